"""The command line, as a user meets it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.command import koura_command
from support.models import write_model

import koura

PLUGIN = '''
import jax.numpy as jnp
from koura.plugin import Curve, Value, component, number


@component("gompertz")
class Gompertz(Curve):
    """Rises from 0 to 1."""

    midpoint: Value = number("Where it is 1/e.")

    def shape(self, x):
        return jnp.exp(-jnp.exp(self.midpoint - x))
'''


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.quick
def test_fit_prints_one_object_and_saves_the_same(tmp_path):
    result = koura_command("fit", write_model(tmp_path / "stock"), "--json")
    summary = json.loads(result.out)
    assert result.status == 0 and summary["converged"] is True and summary["max_gradient"] < 1e-6
    assert summary == json.loads(Path("runs/stock-fit/summary.json").read_text())
    assert summary["objective"]["total"] == pytest.approx(sum(summary["objective"]["terms"].values()))
    assert set(summary["parameters"]["process.natural.M"]) == {"value", "se", "at_bound"}
    assert set(summary["quantities"]["depletion"]) == {"value", "se"}
    assert summary["model"]["inputs_sha256"] == koura.load("stock").fingerprint
    assert {"koura", "jax", "python"} <= set(summary["versions"])


@pytest.mark.slow
def test_a_run_reopens_and_projects_after_it_is_moved_and_its_inputs_are_gone(tmp_path):
    assert koura_command("run", write_model(tmp_path / "stock"), "--out", "first").status == 0
    before = koura.open_run("first")
    shutil.rmtree("stock")
    shutil.move("first", "second")
    after = koura.project("second")
    assert after.model.fingerprint == before.summary["model"]["inputs_sha256"]
    assert after.table("projections")["value"].tolist() == pytest.approx(
        before.table("projections")["value"].tolist()
    )
    assert Path("second/report.html").stat().st_size > 10_000


def test_a_fit_that_does_not_converge_is_saved_marked_and_exits_1(tmp_path):
    kink = """
[parameter]
x = { start = 0.3 }
[penalty.kink]
type = "hold"
indicator = { formula = "1 + abs(parameter.x - 0.123456789) + parameter.x / 3" }
at = 0
sd = 1
"""
    result = koura_command("fit", write_model(tmp_path, "biomass", kink), "--out", "out")
    assert result.status == 1 and "NOT CONVERGED" in result.out and "parameter.x" in result.err
    assert koura.open_run("out").converged is False


def test_bad_input_exits_2_with_every_fault_and_no_traceback():
    result = koura_command(
        "fit", "scrl", "--set", "process.natural.m=1", "--set", "curve.traps.to_95.start=99", "--json"
    )
    assert result.status == 2 and "Traceback" not in result.err
    assert {error["place"] for error in json.loads(result.out)["errors"]} == {
        "process.natural.m",
        "curve.traps.to_95.start",
    }
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (("fit", "scrll"), "Did you mean 'scrl'"),
        (("fit", "scrl", "--scenario", "downweight"), "'downweighted'"),
        (("fit", "scrl", "--data", "nowhere"), "no such folder"),
        (("fit", "scrl", "--set", "M"), "ADDRESS=VALUE"),
        (("run", "scrl", "--set", "run=sampel"), "Did you mean 'sample'"),
        (("check", "scrl", "--plugin", "absent.py"), "failed to load"),
        (("describe", "logistik"), "'logistic'"),
        (("init", "scrll", "x"), "'scrl'"),
    ],
)
def test_slips_get_a_hint(arguments, expected):
    result = koura_command(*arguments)
    assert result.status == 2 and expected in result.err


def test_a_users_own_file_is_never_overwritten():
    Path("out").mkdir()
    Path("out/summary.json").write_text("mine")
    assert koura_command("fit", "scrl", "--out", "out").status == 2
    assert Path("out/summary.json").read_text() == "mine"


@pytest.mark.slow
def test_every_example_can_be_copied_and_checked():
    listed = json.loads(koura_command("examples", "--json").out)
    assert "scrl" in listed["models"]
    for name in listed["models"] | listed["templates"]:
        assert koura_command("init", name, f"my_{name}").status == 0
        copy = koura.load(f"my_{name}")
        assert all(Path.cwd() in path.parents for path in copy.document.files)
        assert copy.warnings == ()
        for scenario in copy.declared_scenarios:
            assert koura.load(f"my_{name}", scenario=scenario).fingerprint != copy.fingerprint
        assert koura_command("init", name, f"my_{name}").status == 2


def test_check_shows_defaults_and_penalties():
    shown = koura_command("check", "scrl").out
    assert "shortfall_weight = 1000" in shown and "normal(mean = 0.95, sd = 0.2)" in shown
    assert len(json.loads(koura_command("check", "scrl", "--json").out)["parameters"]) == 29


def test_a_plugin_adds_a_curve(tmp_path):
    Path("mine.py").write_text(PLUGIN)
    arguments = "check", write_model(tmp_path), "--set", "fleet.pots.selectivity.type=gompertz"
    command = [sys.executable, "-m", "koura", *map(str, arguments)]
    assert subprocess.run(command, capture_output=True).returncode == 2
    assert subprocess.run([*command, "--plugin", "mine.py"], capture_output=True).returncode == 0


@pytest.mark.quick
def test_help_imports_nothing_heavy():
    code = "import sys, koura.cli; print(sorted({'jax', 'pandas', 'matplotlib', 'numpy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "[]"


def test_a_fit_does_not_replace_posterior_draws(tmp_path):
    shutil.copytree(Path(__file__).parent.parent / "fixtures" / "run_format_1", tmp_path / "run")
    ended = koura_command("fit", write_model(tmp_path), "--out", tmp_path / "run")
    assert ended.status == 2 and "holds posterior draws" in ended.err
    assert (tmp_path / "run" / "posterior.nc").exists()
