"""Values that are valid, but in the wrong unit."""

import pytest
from support.cases import RESULTS
from support.models import tiny_model

import koura
from koura.files.library import bundled_models, templates
from koura.runs.copying import init

R0, K = "process.recruitment.R0", "process.production.K"
LIKELIHOOD = "observation.cpue.likelihood"
IN_KG = {"fleet.pots.catch": {"by": "year", "value": 5e6}}


def warnings(model):
    return [f"{found.place}: {found.cause}" for found in model.warnings]


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("cv_in_percent", "write 10% as 0.1"),
        ("prior_outside_bounds", "between 3.12e+05 and 3.2e+06, is outside the bounds 200 to 10000"),
        ("closed_form_sd_with_process_error", "can match the data exactly"),
        ("catch_in_kg", "adds up to 1.23e+06 t"),
    ],
)
def test_each_case_earns_its_warning(case, expected):
    (found,) = warnings(koura.load(RESULTS / case))
    assert expected in found


@pytest.mark.parametrize(
    ("base", "changes", "expected"),
    [
        ("age", {"process.natural.M": 20}, "M: is 20, which is implausible for a rate per year"),
        ("age", {"process.natural.M": {"by": "bin", "value": 0.2, "3": 15}}, "write 15% as 0.15"),
        ("age", {"population.length_at_age.cv": 10}, "cv: is 10"),
        ("size", {"process.growth.cv": 40}, "cv: is 40"),
        ("biomass", {"process.production.r": 30}, "r: is 30"),
        ("age", {"process.recruitment.strength.deviations": {"sd": 60}}, "deviations.sd: is 60"),
        ("biomass", {f"{LIKELIHOOD}.process_error": 20}, "process_error: is 20"),
        ("biomass", {"remove": ["observation.cpue.error_column"], f"{LIKELIHOOD}.sd": 10}, "sd: is 10"),
        ("biomass", {f"{K}.prior.sd": 20}, "the prior's sd of 20"),
        ("biomass", {f"{K}.start": 9000}, "the start, 9000, is far in the tail"),
        ("biomass", {f"{K}.prior": {"type": "normal", "mean": 6.4, "sd": 0.5}}, "outside the bounds"),
        ("biomass", {f"{K}.prior": {"type": "gamma", "shape": 4, "rate": 150}}, "outside the bounds"),
        ("age", IN_KG, f"the largest stock that {R0} allows"),
        ("size", IN_KG | {"fleet.pots.counted_in": "numbers"}, "3e+07 animals"),
        (
            "biomass",
            IN_KG | {"parameter.ln_K": {"start": 7, "bounds": [5, 9]}, K: "exp(parameter.ln_K)"},
            f"the largest stock that {K} allows",
        ),
    ],
)
def test_an_implausible_value_earns_one_warning(tmp_path, base, changes, expected):
    (found,) = implausible(tiny_model(tmp_path, base, changes))
    assert expected in found


@pytest.mark.parametrize(
    ("base", "changes"),
    [
        ("age", {"process.natural.M": 3}),
        ("age", IN_KG | {R0: {"start": 1000, "bounds": [10, 1e9]}}),
        ("biomass", {LIKELIHOOD: {"type": "normal", "process_error": 50}}),
        ("biomass", {f"{K}.prior": {"type": "gamma", "shape": 0.001, "rate": 0.001}}),
        ("biomass", {f"{K}.deviations": {"sd": 50, "scale": "linear"}}),
    ],
)
def test_a_large_value_that_may_be_meant_earns_none(tmp_path, base, changes):
    assert warnings(tiny_model(tmp_path, base, changes)) == []


def implausible(model):
    kinds = ("implausible", "prior", "largest stock", "closed form", "median CV")
    return [found for found in warnings(model) if any(words in found for words in kinds)]


@pytest.mark.slow
@pytest.mark.parametrize("name", [*bundled_models(), *templates()])
def test_no_bundled_model_or_template_earns_one(tmp_path, name):
    assert implausible(koura.load(init(name, tmp_path))) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled_models())
def test_no_scenario_earns_one_but_a_prior_that_is_centred_far_outside_its_bounds(name):
    for scenario in koura.load(name).declared_scenarios:
        found = implausible(koura.load(name, scenario=scenario))
        if (name, scenario) == ("phc", "flat_z"):  # which is how a lognormal is made nearly flat
            assert len(found) == 1 and "is outside the bounds" in found[0]
        else:
            assert found == [], scenario
