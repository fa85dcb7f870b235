"""Modes that are no answer, and starts from which no fit can begin."""

import json

import numpy as np
import pytest
from support.cases import CASES, RESULTS
from support.command import koura_command
from support.models import tiny_model

import koura
from koura.diagnostics.refits import with_held
from koura.errors import ranges
from koura.estimators.mode import find_mode
from koura.runs.soundness import unsupplied

KILOGRAMS, COLLAPSES = RESULTS / "catch_in_kg", RESULTS / "process_sd_collapses"
SD = "observation.cpue.likelihood.sd"


def first_message(run):
    return run.summary["messages"][0]


def test_years_are_all_listed_as_ranges():
    assert ranges([2007, 2001, 2002, 2003, 2002, 2009, 2010]) == "2001-2003, 2007, 2009-2010"


def test_a_stock_that_cannot_supply_its_catch_is_no_answer(tmp_path):
    done = koura_command("fit", KILOGRAMS, "--out", tmp_path, "--json")
    summary = json.loads(done.out)
    assert done.status == 1 and not summary["converged"] and summary["quantities"]["K"]["se"] is None
    for words in ("no answer", "2001-2012", "must be in t", "process.production.K"):
        assert words in summary["messages"][0]


def test_the_verdict_does_not_rest_on_a_measure_that_the_model_calls_catch():
    in_grams = {"measure.catch": {"type": "catch", "weight": {"type": "values", "values": 1e6}}}
    model = koura.load(KILOGRAMS, set=in_grams)
    assert "no answer" in unsupplied(model, model.start)[0]


def test_a_small_shortfall_is_an_answer():
    catch = {"by": "year", "value": 60, "2012": 300}
    changes = {"fleet.boats.catch": catch, "process.production.K": {"start": 300, "bounds": [200, 310]}}
    run = koura.fit(koura.load(KILOGRAMS, set=changes | {"process.production.r.start": 1}))
    assert run.converged and "recorded catch in 2012:" in " ".join(run.summary["messages"])


def test_refits_are_judged_as_the_fit_is():
    run = koura.fit(KILOGRAMS)
    fits = koura.jitter(run, starts=2, workers=1).table("jitter_fits")
    assert set(fits["status"]) == {"not converged"} and fits["message"].str.contains("no answer").all()


@pytest.mark.slow
def test_peels_profiles_and_self_tests_are_judged_as_the_fit_is():
    run = koura.fit(COLLAPSES)
    for job, options in (
        (koura.retro, {"peels": 1}),
        (koura.profile, {}),
        (koura.selftest, {"replicates": 2}),
    ):
        added = job(run, workers=1, **options).summary["messages"][len(run.summary["messages"]) :]
        assert "has collapsed" in " ".join(added)


@pytest.mark.parametrize(
    ("bounds", "how"), [([0.001, 1], "0.001, its bound"), ([1e-9, 1], "below its prior")]
)
def test_a_collapsed_process_sd_is_no_answer(bounds, how):
    run = koura.fit(koura.load(COLLAPSES, set={"process.error.sd.bounds": bounds}))
    assert not run.converged and "process.error.sd has collapsed" in first_message(run)
    assert how in first_message(run) and "Widen" not in " ".join(run.summary["messages"])


def test_an_sd_that_its_prior_holds_up_is_an_answer():
    assert koura.fit(koura.load(COLLAPSES, set={"process.error.sd.prior.sd": 0.1})).converged


@pytest.mark.slow
def test_a_deviations_sd_collapses_through_a_formula(tmp_path):
    changes = {
        "parameter.precision": {"start": 4, "bounds": [1, 400]},
        "process.production.r.deviations": {"sd": "1 / sqrt(parameter.precision)"},
    }
    run = koura.fit(tiny_model(tmp_path, "biomass", changes))
    assert not run.converged
    assert "r.deviations.sd has collapsed to 0.05, at the bound of parameter.precision" in first_message(run)


@pytest.mark.slow
def test_a_closed_form_sd_collapses_under_process_error():
    run = koura.fit(RESULTS / "closed_form_sd_with_process_error")
    assert not run.converged and "the sd of observation.cpue has collapsed" in first_message(run)


@pytest.mark.parametrize(("process_sd", "floor", "sound"), [(0.3, 0.03, False), (0.001, 0.3, True)])
def test_a_likelihoods_sd_on_its_bound_has_collapsed_only_if_the_errors_follow_it(process_sd, floor, sound):
    changes = {"process.error.sd": process_sd, SD: {"start": 0.4, "bounds": [floor, 1]}}
    run = koura.fit(koura.load(COLLAPSES, set=changes))
    assert run.summary["parameters"][SD]["value"] == floor
    assert run.converged == sound and ("At a bound" if sound else "has collapsed") in first_message(run)


@pytest.mark.slow
def test_sampling_is_a_remedy_for_a_collapsed_sd_but_not_for_a_shortfall():
    run = koura.sample(COLLAPSES, workers=1)
    assert run.converged and not run.summary["mode_converged"]
    assert 0.01 < run.summary["quantities"]["sd"]["median"] < 0.1
    assert "no answer" not in " ".join(run.summary["messages"])
    run = koura.sample(KILOGRAMS, draws=50, warmup=50, workers=1)
    assert not run.converged and "no answer" in first_message(run)


@pytest.mark.slow
def test_jitter_scatters_a_parameter_beside_its_bound_by_its_standard_error():
    run = koura.jitter(RESULTS / "jitter_stuck_near_bound", starts=40, workers=1)
    starts = (
        run.table("jitter_parameters").query("fit > 0").pivot(index="fit", columns="name", values="start")
    )
    r = starts["process.production.r"]
    assert r.between(0.05, 0.3307).all()
    assert np.sqrt(np.mean((r - 0.3307) ** 2)) == pytest.approx(0.062, rel=0.3)
    assert starts["parameter.lnK"].std() < 3  # not the 15 of a logit between -99 and 99
    assert run.summary["jitter"]["at_base"] >= 20 and not run.summary["jitter"]["beats_base"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"observation.cpue.measure": "catch_not_taken"}, "cannot be scored in 2001"),
        (
            {"parameter.x": {"start": 0}, "process.production.shape": "1 + sqrt(parameter.x)"},
            "gradient for parameter.x is not finite",
        ),
    ],
)
def test_check_refuses_what_fit_does(tmp_path, changes, words):
    model = tiny_model(tmp_path, "biomass", changes)
    (tmp_path / "model.toml").write_bytes(model.files["model.toml"])
    checked, fitted = (
        koura_command("check", tmp_path),
        koura_command("fit", tmp_path, "--out", tmp_path / "run"),
    )
    assert checked.status == fitted.status == 2 and words in checked.err and checked.err in fitted.err


@pytest.mark.slow
def test_a_mode_on_a_sharp_cap_has_standard_errors(tmp_path):
    koura_command("import", "casal2", CASES / "casal2" / "cap_hessian" / "config.csl2", tmp_path / "model")
    run = koura.fit(tmp_path / "model")
    assert run.converged and "kink" in first_message(run)
    # The independent value is the second difference of the objective's profile.
    name = "curve.gear.midpoint"
    found, model = run.summary["parameters"][name], run.model
    ends = [
        find_mode(with_held(model.target(), {model.target().names.index(name): found["value"] + step}))
        for step in (-0.02, 0.02)
    ]
    rise = sum(end.objective for end in ends) - 2 * run.summary["objective"]["total"]
    assert found["se"] == pytest.approx(0.02 / np.sqrt(rise), rel=0.01)
