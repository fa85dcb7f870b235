import attrs
import numpy as np
import pytest
from support.models import tiny_model
from support.reports import table_with, tables_of, texts_of, unconverged

import koura
from koura.reports.writing import open_runs, report


@pytest.fixture(scope="module")
def heavier(tmp_path_factory):
    scenario = "[scenario.heavier]\nprocess.production.K.prior.median = 900\n"
    folder = tmp_path_factory.mktemp("heavier")
    return koura.fit(tiny_model(folder, "biomass", extra=scenario, scenario="heavier"))


def named(run, name):
    return run.adding({"model": run.summary["model"] | {"name": name}})


def test_runs_are_labelled_by_what_tells_them_apart(biomass_run, heavier, tmp_path):
    base = named(biomass_run, "a")
    assert list(open_runs([base, named(heavier, "a")])) == ["base", "heavier"]
    assert list(open_runs([base, named(heavier, "b")])) == ["a", "b heavier"]
    assert list(open_runs([attrs.evolve(base, folder=tmp_path / name) for name in "xy"])) == ["x", "y"]
    assert list(open_runs([base, base])) == ["1: a", "2: a"]
    with pytest.raises(koura.InputError, match="at least one run"):
        report([])


def test_each_run_keeps_its_own_column_and_line(biomass_run, heavier):
    runs = {"light": named(biomass_run, "a"), "heavy": named(heavier, "a")}
    page = report(runs)
    lines = {line.get_label(): line.get_ydata() for line in page.figure("trajectories").axes[0].lines}
    for label, run in runs.items():
        capacity = run.parameters["value"]["process.production.K"]
        assert table_with(page, "B0 (t)")[label]["B0 (t)"].startswith(f"{capacity:.0f}\n(")
        assert table_with(page, "Total")[label]["Total"] == run.summary["objective"]["total"]
        assert lines[label][0] == pytest.approx(capacity)
    changes = tables_of(page)[-1].frame.to_numpy().tolist()
    assert changes == [["heavy", "process.production.K.prior.median", "600", "900"]]


def test_different_models_compare_and_each_caution_names_its_run(age_run, biomass_run):
    page = report({"ages": age_run, "lumped": unconverged(biomass_run)})
    assert page.notices[0].text.startswith("lumped: The fit did not converge")
    assert any(notice.text.startswith("ages: These tables hold simulated") for notice in page.notices)
    assert np.isnan(table_with(page, "MSY (t)")["lumped"]["MSY (t)"])
    assert "SOME RUNS: PARTLY SIMULATED DATA\nSOME RUNS: NOT CONVERGED" in texts_of(page.figure("indicators"))
