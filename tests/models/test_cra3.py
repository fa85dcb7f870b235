from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from support.earlier_draws import draw_as_bundled
from support.plain_lobster import SEASONS, SIZE, WEIGHT, PlainLobster

import koura
from koura.files.library import BUNDLED
from koura.framework.engine.evaluation import Evaluation
from koura.runs.fitting import fit_model, model_mode
from koura.runs.simulated_data import simulate
from koura.runs.simulation import predict, sample_in_use, simulate_observations

FOLDER = BUNDLED / "cra3"
REAL = Path(__file__).parents[2] / "validation/cra3_2019.toml"
SIMULATED = ["later_cpue", "pri", "sizes", "tags", "market"]


@pytest.fixture(scope="module")
def model():
    return koura.load("cra3")


@pytest.fixture(scope="module")
def generating():
    return koura.load("cra3", scenario="generating")


def _trace(system, values):
    evaluation = Evaluation(system, values)
    history = evaluation.history
    return {
        "terms": evaluation.terms(),
        "numbers": history.by_season({season: history.record.numbers[season, 0] for season in (0, 1)}),
        "asked": history.output("fishing", "asked"),
        "rate": history.output("fishing", "rate"),
        **{name: history.series(system.measures[name]) for name in ("index", "production", "catch")},
    }


def trace(model, values):
    return jax.device_get(model.compiled(_trace)(values))


def somewhere(model, seed, ln_r0=15.3):
    """Values near the start, with every deviation and every key moved."""
    random = np.random.default_rng(seed)
    values = np.where(model.start, model.start * random.uniform(0.9, 1.1, len(model.start)), 0.0)
    values += (model.start == 0) * random.normal(0, 0.3, len(values))
    values[[estimate.name for estimate in model.estimates].index("parameter.ln_R0")] = ln_r0
    return values


def test_a_plain_loop_gives_the_same_trajectory_and_objective(model):
    values = somewhere(model, 1)
    plain = PlainLobster(FOLDER, {e.name: value for e, value in zip(model.estimates, values, strict=True)})
    found, periods = trace(model, values), list(plain.starts)
    numbers = found["numbers"].reshape(len(periods), 3, -1)
    np.testing.assert_allclose(numbers, list(plain.starts.values()), rtol=1e-9, atol=1e-7)
    np.testing.assert_allclose(found["index"].ravel(), list(map(plain.index_biomass, periods)), rtol=1e-9)
    assert found["terms"] == pytest.approx(plain.terms(), rel=1e-9, abs=1e-9)
    above = WEIGHT * np.array([SIZE > 54, SIZE > 60, SIZE > 60])
    recruited = [np.sum(n * above) for n in (*list(plain.starts.values())[:: len(SEASONS)], plain.final)]
    catch = plain.tables["catch"].groupby("year")[["sl", "nsl"]].sum().sum(axis=1)
    np.testing.assert_allclose(found["production"][:, 0, 0], np.diff(recruited) + catch, rtol=1e-8)


@pytest.mark.parametrize(("seed", "ln_r0"), list(enumerate(np.linspace(12, 17, 21))))
def test_the_catch_is_taken_below_the_cap_and_penalised_above_it(model, seed, ln_r0):
    found = trace(model, somewhere(model, seed, ln_r0))
    asked, rate = found["asked"].sum(axis=2), found["rate"].sum(axis=2)
    assert found["numbers"].min() > -1e-6
    assert rate.max() <= 0.96 + 1e-12  # the cap and its band, to rounding
    np.testing.assert_allclose(found["catch"][rate < 0.95], asked[rate < 0.95], rtol=1e-10)
    assert np.all(found["catch"] <= asked * (1 + 1e-10))
    assert rate.max() < 0.955 or found["terms"]["shortfall.fishing"] > 1e-6


@pytest.mark.slow
def test_the_simulated_tables_are_labelled_and_come_from_the_documented_command(
    model, generating, monkeypatch
):
    draw_as_bundled(monkeypatch)
    assert "simulated" in model.title
    assert len(model.system.observations["tags"].observed) == 4202
    made = simulate(generating, seed=2004, digits=3, only=SIMULATED)
    assert not made.summary["messages"]
    assert sorted(made.files) == sorted(path.name for path in FOLDER.glob("*_simulated.csv"))
    for name, content in made.files.items():
        assert content.decode().splitlines() == (FOLDER / name).read_text().splitlines()
        assert name in model.notes[-1]


def test_simulated_sizes_have_residuals_of_sd_one_and_are_labelled(generating):
    made = simulate(generating, only="sizes")
    sizes = made.model.system.observations["sizes"]
    sample = sample_in_use(sizes, predict(generating, generating.start)["samples"]["sizes"])
    assert np.nanstd(sizes.likelihood.residuals(sample)) == pytest.approx(1, abs=0.12)
    assert "weighted_normal is not a density" in made.summary["messages"][0]
    assert b"Not drawn exactly as scored: sizes." in made.files["sizes_simulated.csv"]


@pytest.mark.slow
def test_every_scenario_loads(model):
    for name in model.declared_scenarios.keys() - {"flat_priors"}:
        assert not koura.load("cra3", scenario=name).warnings


@pytest.mark.slow
def test_it_converges_near_the_generating_values(model, generating):
    run, truth = fit_model(model), {estimate.name: estimate.start for estimate in generating.estimates}
    assert run.converged
    growth = run.parameters[run.parameters.index.str.match(r"process\.growth|curve\.pots")]
    assert np.all(np.abs(growth["value"] - growth.index.map(truth)) < 4 * growth["se"])


@pytest.mark.slow
def test_noise_free_data_return_the_generating_values(generating):
    flat = koura.load("cra3", scenario="flat_priors")
    mode = model_mode(simulate_observations(flat, generating.start, np.random.default_rng(), noise=False))
    assert mode.converged
    assert mode.values == pytest.approx(generating.start, abs=1e-6)


@pytest.mark.slow
def test_the_real_two_region_data_are_fitted(external):
    run = fit_model(koura.load(REAL, data=external / "nz_cra3_2019"))
    rows = {name: len(found.observed) for name, found in run.model.system.observations.items()}
    sizes = rows.pop("sizes_1") + rows.pop("sizes_2")
    assert (sizes, rows.pop("tags"), sum(rows.values())) == (144, 1334, 167)
    assert run.converged
    assert run.summary["max_gradient"] < 1e-4
    assert np.all(run.quantities["se"] < 0.3 * run.quantities["value"])
    assert not run.parameters["at_bound"].any()
    assert np.all(run.parameters["se"] > 0)
    for name in rows:
        assert 0.8 < run.summary["data_sets"][name]["sdnr"] < 1.2
    # One growth for all tags leaves these means more than 0.5 from zero.
    tags = pd.read_csv(external / "nz_cra3_2019/tags.csv")
    for group in (tags["release_year"] < 1990, tags["release_area"] == 911):
        assert run.table("fit_tags")["residual"].groupby(group).mean().abs().max() < 0.25


@pytest.mark.slow
def test_each_scenario_of_the_real_model_loads_without_a_warning(external):
    data = external / "nz_cra3_2019"
    scenarios = koura.load(REAL, data=data).declared_scenarios
    assert scenarios
    for name in scenarios:
        assert not koura.load(REAL, data=data, scenario=name).warnings
