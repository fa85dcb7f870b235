import re
import shutil
from pathlib import Path

import attrs
import jax
import numpy as np
import pandas as pd
import pytest
from support import age_by_length

import koura
from koura.estimators.mode import find_mode
from koura.files.library import BUNDLED
from koura.framework.engine.evaluation import Evaluation
from koura.runs.simulation import simulate_observations

FOLDER = BUNDLED / "gough"
PAGE = Path(__file__).parents[2] / "docs" / "stocks" / "gough.md"
CATCHES = pd.read_csv(FOLDER / "assumed_catch.csv", comment="#")["catch"].to_numpy()
SCENARIOS = ["sen1", "sen2", "sen3", "sen3b", "sen4", "sen5", "sen6", "old_age_mortality", "dead_discards"]
OLD_AGE_M = np.where(np.arange(21) < 10, 0.1, 0.3)
# One model with all that the loop can check: M by age, a spill, and a count of each fate.
ELABORATE = {
    "process.natural.M": {"by": "bin", "0-9": 0.1, "10+": 0.3},
    "season.year.steps": ["recruitment", "oliva", "fishing", "ageing"],
    "process.oliva": {"type": "removal", "share": {"by": ["year", "bin"], "value": 0, "2011": {"1-3": 0.8}}},
    "measure.landed": {"type": "catch", "counted_in": "numbers"},
    "measure.dead_discards": {"type": "catch", "counted_in": "numbers", "part": "dead_discards"},
}


def everything(system, values):
    evaluation = Evaluation(system, values)
    history = evaluation.history
    return {
        "before": history.record.numbers[0, 2][:, 0],
        "after": history.record.numbers[0, 3][:, 0],
        "series": {name: history.series(measure).ravel() for name, measure in system.measures.items()},
        "fates": {
            name: history.binder.bind(system.measures[name]).animals(history, False)[:, 0, 0]
            for name in ("landed", "dead_discards")
        },
        "expected": {name: evaluation.sample(name).expected for name in system.observations},
    }


def by_name(model):
    return {estimate.name: estimate.start for estimate in model.estimates}


@pytest.fixture(scope="module")
def pair():
    """What the engine and the plain loop give."""
    model = koura.load("gough", scenario="generating", set=ELABORATE | {"process.recruitment.B0.start": 600})
    spill = 0.8 * np.isin(np.arange(21), [1, 2, 3])
    loop = age_by_length.run(by_name(model), CATCHES, OLD_AGE_M, spill)
    return jax.device_get(model.compiled(everything)(model.start)), loop


def test_the_engine_matches_a_plain_age_by_length_loop(pair):
    engine, loop = pair
    np.testing.assert_allclose(engine["before"], loop["numbers"], rtol=1e-9)
    np.testing.assert_allclose(engine["after"], loop["survivors"], rtol=1e-9)
    np.testing.assert_allclose(engine["series"]["longline_rate"], loop["F"], rtol=1e-9)
    for name in ("spawning", "exploitable", "surveyed"):
        np.testing.assert_allclose(engine["series"][name], loop[name][:30], rtol=1e-9)


def test_predictions_match_the_plain_loop(pair):
    engine, loop = pair
    surveys = [year - 1990 for year in range(2006, 2020) if year != 2008]
    expected = {
        "cpue": 0.02 * loop["exploitable"][7:],
        "survey": 0.01 * loop["surveyed"][surveys],
        "discards": (100 * loop["discarded"] / (loop["discarded"] + CATCHES))[13:],
        "longline_lengths": age_by_length.proportions(loop["longline_lengths"][7:], [(65, 120), (65, 115)]),
        "survey_lengths": age_by_length.proportions(loop["survey_lengths"][surveys], [(55, 120), (65, 115)]),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(engine["expected"][name], values, rtol=1e-9, err_msg=name)


def test_landings_dead_discards_natural_deaths_and_survivors_add_up_to_the_start(pair):
    engine, _ = pair
    start, survivors = engine["before"], engine["after"]
    half = np.exp(-OLD_AGE_M / 2)
    natural = start * (1 - half) + survivors * (1 / half - 1)  # before fishing, and after it
    landed, discards = engine["fates"]["landed"], engine["fates"]["dead_discards"]
    assert (discards.sum(axis=(1, 2)) > 1).all()
    np.testing.assert_allclose(landed + discards + natural + survivors, start, rtol=1e-12)


def test_no_array_with_lengths_enters_the_time_loop():
    target = koura.load("gough").target()
    equations = jax.make_jaxpr(target.function)(target.start, target.data).eqns
    (loop,) = [found for found in equations if found.primitive.name == "scan"]
    shapes = {variable.aval.shape for variable in (*loop.invars, *loop.outvars)}
    assert any(21 in shape for shape in shapes)
    assert not any(180 in shape for shape in shapes)


def test_the_generating_values_give_the_documented_figures():
    values = by_name(koura.load("gough", scenario="generating"))
    loop = age_by_length.run(values, CATCHES)
    assert [values[name] for name in ("process.recruitment.B0", "parameter.h", "initial.scale")] == [
        331,
        0.86,
        0.603,
    ]
    assert loop["F"][2009 - 1990] == pytest.approx(0.221707, abs=1e-6)
    assert loop["spawning"][-1] / 331 == pytest.approx(0.818, abs=0.0005)


def test_it_has_the_papers_113_parameters_and_says_that_it_is_simulated():
    model = koura.load("gough")
    assert len(model.estimates) == 113
    assert not model.warnings
    assert "SIMULATED" in model.title
    assert "Do not use it on real catches" in " ".join(model.notes)
    assert all(observation.data.simulated for observation in model.system.observations.values())


@pytest.mark.slow
def test_the_documented_command_gives_the_bundled_tables():
    command = "koura simulate gough --scenario generating --seed 2021 --digits 4"
    assert command in PAGE.read_text(encoding="utf-8")
    model = koura.load("gough", scenario="generating")
    drawn = simulate_observations(model, model.start, np.random.default_rng(2021)).system.observations
    for name, bundled in model.system.observations.items():
        np.testing.assert_allclose(bundled.observed, drawn[name].observed, rtol=1e-3, err_msg=name)


def check_fit(run, may_reach_bounds=False):
    assert run.converged
    at_bound = run.parameters["at_bound"]
    assert may_reach_bounds or not at_bound.any()
    assert (run.parameters["se"][~at_bound] > 0).all()
    assert np.isfinite(run.quantities["se"]).all()


@pytest.mark.slow
def test_the_fit_converges_near_the_generating_values():
    run = koura.fit("gough")
    check_fit(run)
    for name, value in {"K": 331, "theta": 0.603, "depletion_2020": 0.818, "F2009": 0.2}.items():
        assert abs(run.quantities["value"][name] - value) < 2 * run.quantities["se"][name]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_each_scenario_converges(scenario):
    # The data were simulated with far more old males than a high M at old ages leaves.
    check_fit(koura.fit(koura.load("gough", scenario=scenario)), scenario == "old_age_mortality")


@pytest.mark.slow
def test_noise_free_data_and_flat_priors_give_back_the_generating_values():
    """Variances are held fixed, and the deviations' priors are made too wide to matter."""
    deviating = ("process.recruitment.strength", "parameter.P", "curve.longline_dome.of.fall.decline")
    flat = {f"{key}.deviations.sd": 1e3 for key in deviating} | {
        "remove": "parameter.h.prior",
        "observation.survey.likelihood.process_error": 0.28,
        "observation.cpue.q": "closed_form",
        "observation.survey.q": "closed_form",
    }
    truth = koura.load("gough", scenario="generating", set=flat)
    target = simulate_observations(truth, truth.start, np.random.default_rng(0), noise=False).target()
    usual_start = by_name(koura.load("gough"))
    mode = find_mode(attrs.evolve(target, start=np.array([usual_start[name] for name in target.names])))
    assert mode.converged
    np.testing.assert_allclose(mode.values, truth.start, rtol=1e-3, atol=1e-3)


@pytest.fixture
def islands(tmp_path):
    """The files on the manual's page, with Gough's simulated tables standing in for the user's own."""
    for text, name in re.findall(r"```toml\n(# (\w+\.toml)\n.*?)```", PAGE.read_text(encoding="utf-8"), re.S):
        (tmp_path / name).write_text(text, encoding="utf-8")
    for table in FOLDER.glob("*.csv"):
        shutil.copy(table, tmp_path / table.name.partition("_")[2])
    return tmp_path


@pytest.mark.parametrize(
    ("island", "survival", "male_at_10"),
    [
        ("nightingale", [1, 0.2, 0.2, 0.2, *[1] * 17], 150 * (1 - np.exp(-0.66 * 71.5 / 65))),
        ("inaccessible", [0.65] * 21, 125 * (1 - np.exp(-1.1 * 47.4 / 40))),
    ],
)
def test_another_island_is_a_short_file(islands, island, survival, male_at_10):
    model = koura.load(islands / f"{island}.toml")
    assert len(model.estimates) == 112  # Gough's, less its notch
    assert not model.warnings
    binder = model.binder()
    strength = binder.value("process.recruitment.strength").ravel()
    np.testing.assert_allclose(strength[1:], [1, *[np.exp(-0.08)] * 25, 1, 1, 1])
    grid, oliva = binder.grid, binder.bind(model.system.processes["oliva"])
    assert grid.length_at_age.mean_in(grid)[0, 0, 0, 0, 10] == pytest.approx(male_at_10)
    for year, expected in ((2010, 1), (2011, survival), (2012, 1)):
        left, _ = oliva.apply(np.ones(grid.shape), grid, year=year - 1990)
        np.testing.assert_allclose(left[0], np.ones((2, 21)) * expected)
