"""Johnston & Butterworth (2007), Tables 4a and 5a, and an independent implementation of its equations."""

import functools

import numpy as np
import pytest

import koura
from koura.runs.fitting import model_mode
from koura.runs.simulation import predict, simulate_observations

NAMES = ("K", "h", "M", "MSY", "depletion_2006", "depletion_2016")
PUBLISHED = {
    "base": (8465, 0.877, 0.098, 359, 0.331, 0.327),
    "effort_saturation": (7917, 0.866, 0.122, 402, 0.372, 0.397),
    "downweighted": (7344, 0.920, 0.134, 440, 0.438, 0.486),
    "tvs_maram": (8270, 0.877, 0.122, 433, 0.373, 0.441),
    "tvs_olrac": (8203, 0.913, 0.101, 371, 0.342, 0.345),
}
INDEPENDENT = {
    "base": (8504, 0.872, 0.099, 361.5, 0.334, 0.334),
    "effort_saturation": (7911, 0.864, 0.123, 404.2, 0.375, 0.403),
    "downweighted": (7347, 0.918, 0.134, 440.1, 0.438, 0.487),
    "tvs_maram": (8250, 0.872, 0.126, 442.4, 0.383, 0.457),
    "tvs_olrac": (8349, 0.880, 0.103, 371.4, 0.339, 0.349),
}
TOLERANCES = {"K": 0.03, "MSY": 0.03, "M": 0.05, "depletion_2006": 0.04}


@functools.cache
def fitted(scenario):
    return koura.fit(koura.load("scrl", scenario=() if scenario == "base" else scenario))


@pytest.mark.slow
@pytest.mark.parametrize("scenario", PUBLISHED)
def test_the_scenario_reproduces_the_paper(scenario):
    run = fitted(scenario)
    found = run.quantities["value"]
    assert run.converged and run.summary["max_gradient"] < 1e-6
    for name, published, independent in zip(NAMES, PUBLISHED[scenario], INDEPENDENT[scenario], strict=True):
        assert found[name] == pytest.approx(independent, rel=3e-4, abs=6e-4), name
        if name in TOLERANCES:
            assert found[name] == pytest.approx(published, rel=TOLERANCES[name]), name


@pytest.mark.quick
def test_the_base_objective_matches_the_independent_terms():
    terms = fitted("base").summary["objective"]["terms"]
    found = [terms[label] for label in ("cpue", "catch_at_age", "deviations.process.recruitment.strength")]
    assert found == pytest.approx([-32.09, -104.13, 4.04], abs=0.01)


def test_an_indicator_that_is_a_parameter_has_its_standard_error():
    run = fitted("base")
    assert run.quantities["se"]["K"] == pytest.approx(
        run.parameters["se"]["process.recruitment.B0"], rel=1e-5
    )


@pytest.mark.slow
def test_constant_catches_lower_the_stock_as_in_table_5a():
    decisions = koura.project(fitted("base")).table("decisions")
    found = decisions[decisions["name"] == "depletion_2016"]["value"].tolist()
    assert found == pytest.approx([0.327, 0.299, 0.270, 0.242, 0.213], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["tvs_olrac_1", "tvs_olrac_2", "tvs_olrac_3"])
def test_the_variants_of_table_4b_converge(scenario):
    assert fitted(scenario).converged


@pytest.mark.slow
def test_cpue_that_is_simulated_under_saturation_returns_its_sd():
    model = koura.load("scrl", scenario="effort_saturation")
    values, random = model_mode(model).values, np.random.default_rng(0)
    copies = [model, *(simulate_observations(model, values, random, only=["cpue"]) for _ in range(60))]
    generating, *found = (predict(one, values)["samples"]["cpue"]["spread"][0] for one in copies)
    count = len(model.system.observations["cpue"].observed)  # q takes one degree of freedom
    assert np.mean(np.square(found)) == pytest.approx(generating**2 * (count - 1) / count, rel=0.1)


@pytest.mark.slow
def test_a_shape_of_one_gives_the_independent_base_fit():
    run = koura.fit(koura.load("scrl", scenario="domed", set={"process.recruitment.stock_recruit.shape": 1}))
    assert run.quantities["value"][list(NAMES)].tolist() == pytest.approx(
        INDEPENDENT["base"], rel=3e-4, abs=6e-4
    )
