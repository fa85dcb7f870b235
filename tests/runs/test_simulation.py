import json

import numpy as np
import pytest
from support.command import koura_command
from support.linear import linear_model
from support.models import tiny_model, write_model
from typer.testing import CliRunner

import koura
from koura.cli import app
from koura.errors import InputError
from koura.preparation.result import SIMULATED
from koura.runs.simulated_data import simulate
from koura.runs.simulation import draw_deviations, predict, simulate_observations
from koura.runs.states import state_errors

# One table, long and without its zeros, read as sizes within each sex and as a sex ratio.
COUNTS = "year;sex;size;count\n2003;M;50;300\n2003;F;60;500\n2003;M;60;200\n2005;F;50;400\n2005;M;80;100\n"
SAMPLED = {
    "fleet": "pots",
    "data": {
        "table": "counts.csv",
        "columns": {"category": "sex"},
        "map": {"category": {"M": "m", "F": "f"}},
    },
    "sample_size": 200,
    "likelihood": {"type": "multinomial"},
}
CHANGES = {
    "population.categories": ["m", "f"],
    "process.recruitment.share": {"by": "category", "m": 1, "f": 3},
    "observation.sizes": SAMPLED | {"type": "proportions_at_size", "separate": True, "tails": [50, 80]},
    "observation.sexes": SAMPLED | {"type": "sex_ratio"},
    "observation.cpue.data": {"table": "cpue.csv", "decimal": ",", "missing": [-999]},
    "observation.cpue.error_is": "natural_sd",
    "observation.cpue.likelihood.bias_correction": True,
    "observation.cpue.q": 0.002,
}
TABLES = {
    "counts.csv": COUNTS,
    "cpue.csv": "year;cpue;se\n2001;1,0;0,1\n2002;-999;0,2\n2004;0,8;0,3\n2006;0,85;0,1\n",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("model")


@pytest.fixture(scope="module")
def model(folder):
    return tiny_model(folder, "size", CHANGES, tables=TABLES)


def observed(model, name):
    return model.system.observations[name].observed


def test_simulating_keeps_the_structure_and_says_so(model):
    first, again, other = (
        simulate_observations(model, model.start, np.random.default_rng(s)) for s in (1, 1, 2)
    )
    assert first.packed[0] == model.packed[0]
    assert "simulated" in first.notes[-1]
    assert np.array_equal(first.packed[1][0], again.packed[1][0])
    assert not np.any(observed(first, "cpue") == observed(other, "cpue"))
    alone = simulate_observations(model, model.start, np.random.default_rng(1), only=["sexes"])
    assert np.array_equal(observed(alone, "sexes"), observed(first, "sexes"))
    assert np.array_equal(observed(alone, "cpue"), observed(model, "cpue"))


def test_noise_free_data_leave_no_residual(model):
    exact = simulate_observations(model, model.start, np.random.default_rng(), noise=False)
    variance = np.log1p(np.array([0.1, 0.3 / 0.8, 0.1 / 0.85]) ** 2)
    expected = predict(model, model.start)["samples"]["cpue"]["expected"]
    assert np.log(observed(exact, "cpue") / expected) == pytest.approx(-variance / 2)
    assert observed(exact, "sexes") == pytest.approx(np.array([[0.25, 0.75]] * 2))


@pytest.mark.parametrize("noise", [True, False])
def test_tables_read_back_to_what_was_drawn(model, folder, tmp_path, noise):
    simulate(model, seed=5, noise_free=not noise).save(tmp_path)
    drawn = simulate_observations(model, model.start, np.random.default_rng(5), noise)
    loaded = koura.load(folder, set=CHANGES, data=tmp_path)
    for name in ("cpue", "sizes", "sexes"):
        assert observed(loaded, name) == pytest.approx(observed(drawn, name), rel=1e-12)
    assert loaded.system.observations["cpue"].sd == pytest.approx(model.system.observations["cpue"].sd)
    assert "simulated data: counts.csv, cpue.csv" in loaded.notes[-1]
    assert (folder / "counts.csv").read_text() == COUNTS


def test_counts_stay_whole_and_keep_their_total(tmp_path):
    sizes = SAMPLED | {"type": "proportions_at_size", "sample_size_is": "total", "sample_size": 1}
    changes = {"population.categories": ["m", "f"], "observation.sizes": sizes}
    table = "year,sex,size,count\n2003,M,50,307\n2003,F,60,504\n2005,F,50,1234\n"
    result = simulate(tiny_model(tmp_path, "size", changes, tables={"counts.csv": table}), only=["sizes"])
    rows = [line.split(",") for line in result.files["counts.csv"].decode().splitlines()[2:]]
    assert [sum(int(row[3]) for row in rows if row[0] == year) for year in ("2003", "2005")] == [811, 1234]
    assert any(row[:2] == ["2005", "M"] for row in rows)


def test_a_workbook_is_replaced_sheet_by_sheet(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in (
        ("catch", [(y, 30) for y in range(2001, 2007)]),
        ("cpue", [(2001, 1, 0.1), (2004, 0.8, 0.2)]),
    ):
        sheet = book.create_sheet(name)
        for row in [("year", name, "se")[: len(rows[0])], *rows]:
            sheet.append(row)
    (tmp_path / "given").mkdir()
    book.save(tmp_path / "given/book.xlsx")
    changes = {
        "observation.cpue.data": {"table": "book.xlsx", "sheet": "cpue"},
        "fleet.pots.catch": {"table": "book.xlsx", "sheet": "catch"},
    }
    model = tiny_model(tmp_path, "biomass", changes, data=tmp_path / "given")
    simulate(model, seed=1).save(tmp_path / "new")
    drawn = simulate_observations(model, model.start, np.random.default_rng(1))
    loaded = koura.load(tmp_path, set=changes, data=tmp_path / "new")
    assert observed(loaded, "cpue") == pytest.approx(observed(drawn, "cpue"), rel=1e-13)


def test_two_observations_of_one_column_are_refused(tmp_path):
    twin = {"type": "index", "measure": "stock", "data": "cpue.csv", "column": "cpue"}
    model = tiny_model(
        tmp_path, "biomass", {"observation.twin": twin | {"likelihood": {"type": "lognormal", "sd": 0.2}}}
    )
    with pytest.raises(InputError, match=r"shares cells of cpue\.csv"):
        simulate(model)
    with pytest.raises(InputError, match="no observation 'cpeu'"):
        simulate(model, only=["cpeu"])


def test_new_deviations_have_their_declared_distribution(tmp_path):
    changes = {"process.recruitment.strength.deviations": {"type": "ar1", "sd": 0.5, "rho": 0.6}}
    model, random = tiny_model(tmp_path, "size", changes), np.random.default_rng(0)
    drawn = np.array([draw_deviations(model, model.start, random) for _ in range(600)])
    varying = np.array(["deviations" in estimate.name for estimate in model.estimates])
    assert np.all(drawn[:, ~varying] == model.start[~varying])
    series = drawn[:, varying]
    assert series.std(axis=0) == pytest.approx(0.5, rel=0.1)
    assert np.corrcoef(series[:, 1:].ravel(), series[:, :-1].ravel())[0, 1] == pytest.approx(0.6, abs=0.05)


def test_the_command(tmp_path):
    path = write_model(tmp_path, "biomass")
    result = CliRunner().invoke(
        app, ["simulate", str(path), "--out", str(tmp_path / "out"), "--digits", "2", "--json"]
    )
    assert json.loads(result.stdout)["tables"] == ["cpue.csv"]
    lines = (tmp_path / "out/cpue.csv").read_text().splitlines()
    assert lines[0].startswith("# Simulated")
    assert all(len(line.split(",")[1].replace(".", "").strip("0")) <= 2 for line in lines[2:])


K = "process.production.K"


def test_the_parameters_come_from_a_run_a_fit_or_names(tmp_path):
    """Nothing is fished, so each survey is K: 150 at the start, and their weighted mean at the mode."""
    model = linear_model(tmp_path / "model")
    run = koura.fit(model)
    run.save(tmp_path / "run")
    for given, options, wanted in [
        (model, {}, 150),
        (model, {"fitted": True}, 104),
        (run, {}, 104),
        (tmp_path / "run", {}, 104),
        (run, {"values": {K: 70}}, 70),
    ]:
        result = koura.simulate(given, noise_free=True, **options)
        assert observed(result.model, "first") == pytest.approx([wanted] * 6)
        assert result.parameters.loc[K, "value"] == pytest.approx(wanted)
    assert run.parameters.loc[K, "value"] == pytest.approx(104)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"values": {"process.production.k": 500}}, "Did you mean 'process.production.K'"),
        ({"values": {K: 5}}, "from 100 to 10000, not 5"),
        ({"values": {K: "500"}}, "must be a number"),
        ({"values": np.array([500, 0.3])}, "must map the names"),
        ({"digits": 0}, "^digits: must be"),
        ({"only": "cpeu"}, "^only: there is no"),
    ],
)
def test_bad_arguments_are_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        koura.simulate(write_model(tmp_path, "biomass"), **options)


def test_the_function_agrees_with_the_command(tmp_path):
    path = write_model(tmp_path, "biomass")
    result = koura_command("simulate", path, "--fitted", "--seed", 3, "--out", tmp_path / "out", "--json")
    assert result.status == 0 and json.loads(result.out)["converged"]
    made = koura.simulate(str(path), fitted=True, seed=3)
    assert made.files["cpue.csv"] == (tmp_path / "out/cpue.csv").read_bytes()


def test_new_deviations_draw_process_errors_too(tmp_path):
    changes = {
        "season.year.steps": ["error", "production", "fishing"],
        "process.error": {"type": "process_error", "sd": 0.2},
    }
    model = tiny_model(tmp_path, "biomass", changes)
    values = simulate(model, new_deviations=True, seed=5).parameters["value"].to_numpy()
    errors = model.compiled(state_errors)(values)["error"].reshape(6, 1)
    np.testing.assert_allclose(errors, 0.2 * np.random.default_rng(5).standard_normal((6, 1)), atol=1e-12)


def test_proportions_that_count_as_written_keep_their_drawn_sums(tmp_path):
    ages = {"type": "proportions_at_age", "fleet": "pots", "data": "ages.csv", "error_column": "cv"}
    ages |= {"column": "share", "rescale": False, "likelihood": {"type": "lognormal_proportions"}}
    table = "year,age,share,cv\n" + "".join(f"2003,{age},0.2,0.5\n" for age in range(1, 6))
    model = tiny_model(tmp_path, "age", {"observation.ages": ages}, tables={"ages.csv": table})
    made = simulate(model, noise_free=True, only="ages").model.system.observations["ages"]
    assert made.row_sums == pytest.approx([1.25**-0.5])  # exp(-s^2 / 2), with s^2 = ln(1 + 0.5^2)


def test_noise_free_data_warn_of_a_spread_that_a_fit_would_shrink(tmp_path):
    changes = {"observation.cpue.likelihood.process_error": {"start": 0.1, "bounds": [0, 1]}}
    (message,) = simulate(tiny_model(tmp_path, "biomass", changes), noise_free=True).summary["messages"]
    assert "fix the spread of cpue" in message
    assert not simulate(tiny_model(tmp_path, "biomass"), noise_free=True).summary["messages"]


def test_an_index_prepared_from_simulated_records_stays_labelled(tmp_path):
    table = f"# {SIMULATED}\nyear,cpue,se\n2001,1.0,0.2\n2002,0.9,0.2\n"
    model = tiny_model(tmp_path, "biomass", tables={"cpue.csv": table})
    assert "These tables hold simulated data: cpue.csv." in model.notes
