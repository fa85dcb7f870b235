"""Each diagnostic on the model of support.linear, where K is a weighted mean."""

import importlib
import inspect
import json
import pickle
import tomllib

import numpy as np
import pandas as pd
import pytest
import typer
from scipy import stats
from support.command import koura_command
from support.linear import FIRST, SECOND, linear_model
from support.models import tiny_model

import koura
from koura.cli import app
from koura.diagnostics import jittering, refits, self_testing
from koura.diagnostics.cross_validation import loo
from koura.diagnostics.jittering import jitter
from koura.diagnostics.profiling import profile
from koura.diagnostics.retrospective import retro
from koura.diagnostics.self_testing import bias_and_coverage, selftest
from koura.diagnostics.sensitivities import sensitivity
from koura.diagnostics.variants import variant
from koura.diagnostics.weighting import francis_multiplier, reweight
from koura.estimators.loo import left_out_densities
from koura.framework.compiling import programs
from koura.jobs.executor import Outcome
from koura.reports import assessment, page
from koura.runs.residuals import mean_residuals

K = "process.production.K"
MEAN, SE, Z = 104, (6 / 10**2 + 6 / 20**2) ** -0.5, 1.959964
SCENARIOS = """
[scenario]
even = { about = "Equal errors", observation.second.likelihood.sd = 10 }
broken = { process.production.r = -1 }
"""


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    return koura.fit(linear_model(tmp_path_factory.mktemp("linear"), extra=SCENARIOS))


def rise(k):
    return 0.5 * ((np.asarray(k) - MEAN) / SE) ** 2


def test_a_profile_of_a_parameter_by_component(base):
    run = profile(base)
    found = run.summary["profile"][K]
    assert [found["lower"], found["best"], found["upper"]] == pytest.approx(
        [MEAN - Z * SE, MEAN, MEAN + Z * SE]
    )
    points = run.table("profile_points")
    assert len(points) == 11
    np.testing.assert_allclose(points["change"], rise(points["value"]), atol=1e-8)
    first = run.table("profile_terms").query("term == 'first'")
    np.testing.assert_allclose(first["change"], 0.03 * ((first["value"] - 100) ** 2 - 4**2), atol=1e-8)


@pytest.mark.parametrize(
    "hold", [{}, {"penalty.own": {"type": "hold", "indicator": "squared", "at": 9e3, "sd": 1}}]
)
def test_a_profile_of_an_indicator_holds_it_exactly_and_leaves_out_the_hold(base, hold):
    run = profile(variant(base.model, hold), "squared", between=(8000, 14000), points=4)
    points, found = run.table("profile_points"), run.summary["profile"]["squared"]
    reached = run.table("profile_quantities").query("name == 'squared'")
    np.testing.assert_allclose(reached["estimate"], [8000, 10000, 12000, 14000], rtol=1e-5)
    np.testing.assert_allclose(points["change"], rise(np.sqrt(points["value"])), atol=1e-3)
    assert np.sqrt([found["lower"], found["upper"]]) == pytest.approx(
        [MEAN - Z * SE, MEAN + Z * SE], abs=0.01
    )
    assert not run.table("profile_terms")["term"].str.startswith("penalty").any()


def test_a_profile_of_a_fixed_key_finds_its_best_value(base):
    found = profile(base, "observation.second.q").summary["profile"]["observation.second.q"]
    assert (found["base"], found["best"]) == pytest.approx((1, 1.2), abs=0.002)
    # Fieller's limits for the ratio of the two means.
    ends = np.array([found["lower"], found["upper"]])
    assert (120 - 100 * ends) / np.sqrt((20**2 + (10 * ends) ** 2) / 6) == pytest.approx([Z, -Z], abs=0.005)


def test_a_profile_says_where_its_interval_is_open(base):
    run = profile(base, K, values=[100, 104, 120])
    assert run.summary["profile"][K]["lower"] is None
    assert "no lower limit" in run.summary["messages"][-1]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("process.production.k", {}, "Did you mean 'process.production.K'"),
        (K, {"values": [5, 100]}, "within its bounds"),
        (K, {"between": (120, 100)}, "low to high"),
        (K, {"level": 95}, "between 0 and 1"),
    ],
)
def test_a_bad_profile_is_refused(base, name, options, cause):
    with pytest.raises(koura.InputError, match=cause):
        profile(base, name, **options)


def test_refits_compile_no_new_objective(base):
    def gradients():
        return {key for key, *_ in programs._programs if isinstance(key, tuple) and key[0] == "gradient"}

    before = gradients()
    profile(base), jitter(base, starts=2), selftest(base, replicates=2), retro(base, peels=2)
    assert before and gradients() == before


def test_jitter_finds_a_better_optimum(base):
    # The stock is 104 only near x = 1; near x = -1 it can get no lower than about 110.
    changes = {
        "parameter.x": {"start": -1, "bounds": [-2, 2]},
        K: "105 + 20 * (parameter.x^2 - 1)^2 - 5 * parameter.x",
    }
    run = jitter(variant(base.model, changes), starts=12, spread=1.5)
    found, stocks = run.summary["jitter"], run.table("jitter_quantities").query("name == 'B0' and fit > 0")
    assert found["beats_base"] and "not the best" in run.summary["messages"][-1]
    assert 0 < found["at_best"] == np.isclose(stocks["value"], MEAN).sum() == 12 - found["at_base"]


def test_jitter_survives_a_failure_and_ignores_the_number_of_cores(base, monkeypatch):
    alone = jitter(base, starts=4, workers=1).table("jitter_parameters")
    pd.testing.assert_frame_equal(alone, jitter(base, starts=4, workers=2).table("jitter_parameters"))
    assert alone["start"].nunique() == 5
    fit = jittering._fit_scattered
    monkeypatch.setattr(
        jittering, "_fit_scattered", lambda shared, seed: fit(shared, seed) if seed.spawn_key[0] else 1 / 0
    )
    found = jitter(base, starts=4).summary["jitter"]
    assert (found["failed"], found["at_best"], found["beats_base"]) == (1, 3, False)


def test_the_francis_weight_by_hand(tmp_path):
    ages = {
        "type": "proportions_at_age",
        "fleet": "pots",
        "data": "ages.csv",
        "sample_size_is": "total",
        "tails": [1, 3],
    }
    table = "year,1,2,3,4,5\n2003,1,1,1,1,1\n2004,1,1,1,1,1\n2005,1,1,1,1,1\n"
    changes = {"observation.ages": ages | {"likelihood": {"type": "multinomial"}}}
    model = tiny_model(tmp_path, "age", changes, tables={"ages.csv": table})
    # The expected mean age is 2, with variance 1/2. Means of 2.2, 1.9 and 2.1 have errors 0.1, 0.1 and 0.05.
    observed = [0.15, 0.5, 0.35, 0.3, 0.5, 0.2, 0.2, 0.5, 0.3]
    fit = pd.DataFrame(
        {"row": np.repeat([0, 1, 2], 3), "observed": observed, "expected": [0.25, 0.5, 0.25] * 3}
    )
    fit = fit.assign(spread=np.repeat([50, 50, 200], 3))
    residuals = mean_residuals(model, "ages", fit, model.start)["residual"]
    assert residuals.tolist() == pytest.approx([2, -1, 2])
    assert francis_multiplier(residuals.to_numpy()) == pytest.approx(1 / 3)


def test_reweighting_gives_a_scenario_whose_sdnr_is_one(base, tmp_path):
    run = reweight(base)
    weights = [10 / np.std(FIRST, ddof=1), 20 / np.std(SECOND, ddof=1)]
    assert run.summary["reweight"]["settled"]
    assert run.table("reweight_weights")["weight"].tolist() == pytest.approx(weights, rel=1e-4)
    text = run.extras["reweighted.toml"].decode()
    assert list(tomllib.loads(text)["scenario"]) == ["reweighted"]
    again = koura.fit(variant(linear_model(tmp_path, extra=text), scenarios=["reweighted"]))
    assert [found["sdnr"] for found in again.summary["data_sets"].values()] == pytest.approx([1, 1], abs=1e-4)
    assert run.table("reweight_quantities")["reweighted"].tolist() == pytest.approx(
        again.quantities["value"].tolist()
    )


def test_reweighting_by_area_gives_each_area_an_sdnr_of_one(tmp_path):
    surveys = {"north": FIRST, "south": SECOND, "west": [100, 90]}
    rows = [f"{2001 + at},{area},{one}" for area, own in surveys.items() for at, one in enumerate(own)]
    (tmp_path / "areas.csv").write_text("\n".join(["year,area,first", *rows]))
    changes = {
        "population.areas": list(surveys),
        f"{K}.by": "area",
        "observation.first.data": "areas.csv",
        "observation.second.areas": ["north"],
        "observation.first.likelihood.sd_divisor": {"by": "area", "value": 1, "west": 3},
    }
    model = variant(linear_model(tmp_path, changes), {"remove": ["observation.second"]})
    with pytest.raises(koura.InputError, match="varies by area, so it needs `--by area`"):
        reweight(model)
    run = reweight(model, by="area")
    found = run.summary["reweight"]
    assert found["settled"] and found["skipped"] == {"first in west": "it has fewer than 3 rows"}
    written = tomllib.loads(found["scenario"])["scenario"]["reweighted"]["observation"]["first"]
    weights = [written["likelihood"]["sd_divisor"][area] for area in surveys]
    assert weights == pytest.approx([10 / np.std(FIRST, ddof=1), 10 / np.std(SECOND, ddof=1), 3], rel=1e-4)


@pytest.mark.parametrize(("key", "written"), [("sd", "closed_form"), ("added_sd", {"start": 0.1})])
def test_an_index_whose_sd_is_estimated_is_not_reweighted(base, key, written):
    model = variant(base.model, {f"observation.first.likelihood.{key}": written})
    with pytest.raises(koura.InputError, match="first is not reweighted: the fit estimates its sd"):
        reweight(model, only=["first"])


def test_bias_and_coverage_by_hand():
    estimates = {"value": [9, 11, 13, 15], "low": [8, 9, 11, np.nan], "high": [11, 12, 15, np.nan]}
    (found,) = bias_and_coverage(pd.DataFrame({"name": "x", "truth": 10} | estimates)).to_dict("records")
    assert (found["median_bias"], found["mean_bias"], found["rmse"]) == pytest.approx((0.2, 0.2, 0.3))
    assert (found["coverage"], found["intervals"]) == pytest.approx((2 / 3, 3))


def test_the_self_test_of_a_weighted_mean_is_unbiased_and_covers(base):
    found = selftest(base, replicates=200).summary["selftest"]["quantities"]["B0"]
    assert found["truth"] == pytest.approx(MEAN)
    assert abs(found["mean_bias"]) < 3 * SE / MEAN / 200**0.5
    assert found["rmse"] == pytest.approx(SE / MEAN, rel=0.15)
    assert found["coverage"] == pytest.approx(0.9, abs=3 * (0.09 / 200) ** 0.5)


def test_scenarios_and_left_out_data_side_by_side(base):
    run = sensitivity(base)
    row = run.table("sensitivity").set_index("name").loc["B0"]
    expected = {
        "base": MEAN,
        "even": 110,
        "broken (failed)": np.nan,
        "without first": 120,
        "without second": 100,
    }
    assert row.to_dict() == pytest.approx(expected, nan_ok=True)
    assert "process.production.r" in run.summary["sensitivity"]["runs"]["broken"]["message"]


@pytest.mark.parametrize("weight", [1.0, 0.5])
def test_loo_against_the_exact_answer_for_a_normal_mean(weight):
    data, random = np.array([-1.2, 0.3, 0.8, -0.4, 1.5, 0.1, -0.7, 0.6]), np.random.default_rng(0)
    means = random.normal(data.mean(), (8 * weight) ** -0.5, (20_000, 1))
    density, k = left_out_densities(stats.norm.logpdf(data, means), weight)
    exact = stats.norm.logpdf(data, (data.sum() - data) / 7, np.sqrt(1 + 1 / (7 * weight)))
    np.testing.assert_allclose(density, exact, atol=0.02)
    assert k.max() < 0.7


@pytest.mark.slow
def test_loo_of_sampled_runs_matches_the_exact_answer_and_refuses_other_data(base, tmp_path):
    def exact(second_sd):
        data, sd = np.array(FIRST + SECOND), np.repeat([10, second_sd], 6)
        precision = np.sum(1 / sd**2) - 1 / sd**2
        mean = (np.sum(data / sd**2) - data / sd**2) / precision
        return stats.norm.logpdf(data, mean, np.sqrt(sd**2 + 1 / precision)).sum()

    run = sensitivity(base, only=["even"], sample=True)
    elpd = {label: found["elpd"] for label, found in run.summary["sensitivity"]["loo"].items()}
    assert elpd == pytest.approx({"base": exact(20), "even": exact(10)}, abs=0.3)
    run.save(tmp_path / "a")
    printed = json.loads(koura_command("loo", tmp_path / "a", "--json").out)
    assert printed["loo"]["base"]["elpd"] == pytest.approx(elpd["base"])
    other = koura.sample(variant(base.model, {"observation.first.column": "second"}), draws=100)
    with pytest.raises(koura.InputError, match="differ in first"):
        loo({"a": run, "b": other})


def test_all_that_a_cluster_is_sent_or_returns_survives_the_journey(base, monkeypatch):
    def sent(item):
        return pickle.loads(pickle.dumps(item))

    def far_away(function, jobs, *, shared, workers, scheduler):
        assert scheduler == "elsewhere"
        return [Outcome(at, sent(sent(function)(sent(shared), sent(job)))) for at, job in enumerate(jobs)]

    monkeypatch.setattr(refits, "run_jobs", far_away)
    run = profile(base, K, values=[100], scheduler="elsewhere")
    for function, options in ((jitter, {"starts": 1}), (retro, {"peels": 1}), (selftest, {"replicates": 2})):
        run = function(run, **options, scheduler="elsewhere")
    run = sensitivity(run, only=["even"], leave_out=False, scheduler="elsewhere")
    for table in ("profile_points", "jitter_fits", "retro_peels", "selftest_fits", "sensitivity_runs"):
        assert set(run.table(table)["status"]) == {"converged"}


def test_a_command_whose_refits_all_fail_saves_its_run_and_exits_with_1(base, tmp_path, monkeypatch):
    monkeypatch.setattr(self_testing, "_replicate", lambda shared, seed: 1 / 0)
    monkeypatch.setattr(assessment, "report_of", lambda run: page.Page(run.title))
    for name, content in base.inputs.items():
        (tmp_path / name).write_bytes(content)
    result = koura_command("selftest", tmp_path, "--replicates", 2, "--out", tmp_path / "out")
    assert result.status == 1 and "2 of 2 self-test replicates failed" in result.err
    assert koura.open_run(tmp_path / "out").table("selftest_fits")["status"].tolist() == ["failed"] * 2


def test_a_model_file_can_ask_for_diagnostics(base):
    steps = ["jitter", "reweight", "residuals"]
    assert set(steps) <= set(koura.run(variant(base.model, {"run": steps})).summary)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "printed"),
    [
        (["profile", "--parameter", K, "--between", 90, 120, "--points", 4], "The rise in the objective"),
        (["retro", "--peels", 2], "forecast_rho"),
        (["jitter", "--starts", 2], "2 of 2 jittered fits reached the best optimum"),
        (["reweight"], "[scenario.reweighted]"),
        (["selftest", "--replicates", 3], "coverage"),
        (["residuals"], "expected_runs"),
        (["sensitivity"], "without first"),
    ],
)
def test_each_command_prints_saves_and_has_a_section(base, command, printed, tmp_path, monkeypatch):
    for name, content in base.inputs.items():
        (tmp_path / name).write_bytes(content)
    name, out = command[0], tmp_path / "out"
    with monkeypatch.context() as patch:  # the rest of the report is slow to draw, and tested elsewhere
        patch.setattr(assessment, "report_of", lambda run: page.Page(run.title))
        result = koura_command(name, tmp_path, *command[1:], "--out", out)
        as_json = json.loads(koura_command(name, tmp_path, *command[1:], "--out", out, "--json").out)
    assert result.status == 0 and printed in result.out
    reopened = koura.open_run(out)
    assert as_json[name] == reopened.summary[name]
    module = {
        "retro": "retrospective",
        "reweight": "reweighting",
        "selftest": "self_test",
        "sensitivity": "scenarios",
    }
    sections = importlib.import_module(f"koura.reports.sections.{module.get(name, name)}").sections(reopened)
    assert any(file.endswith(".png") for file in page.Page("", sections=sections).files())


def test_a_saved_runs_folder_will_do(base, tmp_path):
    base.save(tmp_path)
    even = sensitivity(tmp_path, only="even", leave_out=False).table("sensitivity").set_index("name")
    assert even.loc["B0", "even"] == pytest.approx(110)
    for name, options in {
        "profile": {"values": [100]},
        "retro": {"peels": 1},
        "jitter": {"starts": 1},
        "reweight": {},
        "selftest": {"replicates": 2},
        "residuals": {},
    }.items():
        run = getattr(koura, name)(str(tmp_path), **options)
        assert name in run.summary and run.quantities.loc["B0", "value"] == pytest.approx(MEAN)


@pytest.mark.parametrize(
    "name", ["profile", "retro", "jitter", "reweight", "selftest", "residuals", "sensitivity", "simulate"]
)
def test_keywords_are_the_commands_flags(name):
    command = typer.main.get_command(app).commands[name]
    flags = {one.opts[0].removeprefix("--").replace("-", "_"): one.default for one in command.params}
    keywords = inspect.signature(getattr(koura, name)).parameters
    assert flags.keys() - keywords.keys() == {"scenario", "set", "data", "plugin", "out", "json"}
    assert keywords.keys() - flags.keys() <= {"progress", "values"}
    for key in flags.keys() & keywords.keys() - {"model"}:
        assert flags[key] == keywords[key].default or (flags[key], keywords[key].default) == (None, ())


def test_a_function_names_its_argument_and_a_command_its_flag(base, tmp_path):
    with pytest.raises(koura.InputError, match=r"^draws: needs `sample`$"):
        retro(base, peels=1, draws=10)
    linear_model(tmp_path)
    result = koura_command("retro", tmp_path, "--peels", 1, "--draws", 10, "--out", tmp_path / "out")
    assert (result.status, result.err.strip()) == (2, "--draws: needs --sample")


def test_reweighting_says_that_a_weight_still_applies(base):
    run = reweight(variant(base.model, {"observation.first.weight": 0.5}))
    (message,) = [message for message in run.summary["messages"] if "`weight`" in message]
    assert message.startswith("first is tuned") and "0.5" in message


def with_cvs(folder):
    rows = [f"{year},{age},{share},0.2" for year, shares in SHARES.items() for age, share in shares.items()]
    ages = {"type": "proportions_at_age", "fleet": "pots", "data": "ages.csv", "error_column": "cv"}
    changes = {"observation.ages": ages | {"above": "pool", "likelihood": {"type": "lognormal_proportions"}}}
    return tiny_model(
        folder, "age", changes, tables={"ages.csv": "\n".join(["year,age,proportion,cv", *rows])}
    )


SHARES = {2003: {1: 0.15, 2: 0.5, 3: 0.35}, 2004: {1: 0.3, 2: 0.5, 3: 0.2}, 2005: {1: 0.2, 2: 0.5, 3: 0.3}}


def test_lognormal_proportions_have_the_error_of_their_cvs(tmp_path):
    # The youngest and oldest classes lie 1 from the mean and have an sd of 0.25 x 0.2 each.
    model, observed = with_cvs(tmp_path), [share for shares in SHARES.values() for share in shares.values()]
    fit = pd.DataFrame(
        {"row": np.repeat([0, 1, 2], 3), "observed": observed, "expected": [0.25, 0.5, 0.25] * 3}
    )
    residuals = mean_residuals(model, "ages", fit.assign(spread=0.198), model.start)["residual"]
    assert residuals.tolist() == pytest.approx(np.array([0.2, -0.1, 0.1]) / (0.05 * 2**0.5))


def test_lognormal_proportions_are_tuned_to_an_sdnr_of_one(tmp_path):
    model = with_cvs(tmp_path)
    found = reweight(model, only=["ages"], tolerance=0.002).summary["reweight"]
    (divisor,) = found["weights"].values()
    fit = koura.fit(variant(model, found["weights"])).table("fit_ages")
    sd = np.log1p((0.2 / divisor) ** 2) ** 0.5
    assert found["settled"]
    assert (np.log(fit["observed"] / fit["expected"]) / sd).std() == pytest.approx(1, abs=0.003)
