"""Solved levels and risks, against a Schaefer stock with process error that numpy simulates afresh."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.models import tiny_model

import koura
from koura.management.advice import checking
from koura.management.advice.solving import Tried, search
from koura.runs.presenting import for_reading

K, R, SD, YEARS, REPLICATES = 600, 0.4, 0.15, 20, 4000
CHANGES = {
    "population.project_to": 2006 + YEARS,
    "season.year.steps": ["production", "fishing", "error"],
    "process.error": {"type": "process_error", "sd": SD},
    "process.production.K": K,
    "process.production.r": R,
    "indicator.lowest": {"measure": "stock", "at": [2007, 2026], "summary": "min"},
    "indicator.below_limit": "lowest < 0.2 * B0",
    "indicator.harvest": {"measure": "catch", "at": [2017, 2026]},
    "indicator.low_years": {
        "type": "years_below",
        "measure": "stock",
        "at": [2017, 2026],
        "relative_to": "B0",
        "level": 0.2,
    },
    "projection.safe": {"rule": {"type": "constant_catch"}, "solve": {"risks": {"below_limit": 0.1}}},
    "projection.best": {
        "rule": {"type": "constant_rate"},
        "solve": {"risks": {"low_years": 0.5}, "maximise": "harvest"},
    },
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    model = tiny_model(tmp_path_factory.mktemp("solved"), "biomass", CHANGES)
    return koura.project(koura.fit(model), replicates=REPLICATES)


def afresh(run, catch=0.0, rate=0.0):
    """Biomass and catch [year, replicate], from the mode."""
    start = run.table("trajectories").query("measure == 'stock' and year == 2007")["value"].item()
    biomass, rows = np.full(100_000, start), []
    for error in np.random.default_rng(7).normal(0, SD, (YEARS, len(biomass))):
        met = biomass + R * biomass * (1 - biomass / K)
        taken = np.minimum(catch + rate * met, 0.9 * met)
        rows.append((biomass, taken))
        biomass = (met - taken) * np.exp(error)
    return np.array(rows).transpose(1, 0, 2)


@pytest.mark.slow
def test_a_solved_catch_meets_its_risk_on_fresh_random_numbers(run):
    solved = run.summary["projections"]["safe"]["solved"]
    assert 0.098 <= solved["risks"]["below_limit"]["reached"] <= 0.1
    risk = np.mean(afresh(run, catch=solved["level"])[0].min(axis=0) < 0.2 * K)
    assert risk == pytest.approx(0.1, abs=3 * np.sqrt(0.1 * 0.9 / REPLICATES))


@pytest.mark.slow
def test_the_rate_with_the_highest_mean_yield(run):
    solved = run.summary["projections"]["best"]["solved"]
    rates = np.linspace(0.12, 0.2, 9)
    curve = np.polynomial.Polynomial.fit(rates, [afresh(run, rate=rate)[1][10:].mean() for rate in rates], 2)
    assert solved["set_by"] == "peak" and solved["level"] == pytest.approx(
        curve.deriv().roots()[0], abs=0.003
    )
    risk = np.mean(afresh(run, rate=solved["level"])[0][10:] < 0.2 * K)
    assert solved["risks"]["low_years"]["reached"] == pytest.approx(risk, abs=0.006)


@pytest.mark.slow
def test_the_decision_table_has_a_row_for_each_projection(run):
    table = for_reading(run, "decisions").set_index("projection")
    assert list(table.index) == ["status_quo", "safe", "best"] and "B0" not in table
    assert table["P(below_limit)"]["safe"] == pytest.approx(0.1, abs=0.002)
    advice = for_reading(run, "advice").set_index("projection")
    assert_allclose(advice["advised_catch"]["safe"], run.summary["projections"]["safe"]["solved"]["level"])


@pytest.mark.slow
def test_a_risk_can_read_the_overfishing_limit(tmp_path):
    """The multiple of FMSY whose catch never passes that at FMSY is 1."""
    changes = {
        "indicator.limit": {"measure": "overfishing_limit", "at": 2007},
        "indicator.taken": {"measure": "catch", "at": 2007},
        "indicator.over": "taken > 1.000001 * limit",
        "projection.most": {"reference": "msy", "solve": {"risks": {"over": 0.1}, "draws": 20}},
        "status.draws": 20,
    }
    run = koura.project(koura.fit(tiny_model(tmp_path, "biomass", changes)))
    assert run.table("solved")["level"].item() == pytest.approx(1, abs=1e-3)
    assert run.summary["status"]["draws"] == 20


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["even at zero", "do not reproduce the fit"])
def test_a_level_that_is_not_found_gives_no_number(tmp_path, monkeypatch, cause):
    if "fit" in cause:
        monkeypatch.setattr(checking, "_MOST_SHIFT", -1)
    changes = {
        "indicator.later": {"measure": "stock", "at": 2009},
        "indicator.low": "later < 0.99 * B0",
        "projection.safe": {"rule": {"type": "constant_catch"}, "solve": {"risks": {"low": 0.1}}},
    }
    run = koura.project(koura.fit(tiny_model(tmp_path, "biomass", changes)))
    assert any(cause in message for message in run.summary["messages"])
    assert run.table("decisions").query("projection == 'safe'")["value"].isna().all()
    assert "advised_catch" not in for_reading(run, "advice")
    assert run.table("risk").query("projection == 'safe' and year > 2007")["below_limit"].isna().all()
    assert "report.html" in koura.report(run).files()


@pytest.mark.parametrize(
    ("risk", "gain", "level", "outcome"),
    [
        (lambda x: x / 70 - 1, None, 70, "risk"),
        (lambda x: x / 0.003 - 1, None, 0.003, "risk"),
        (lambda x: x / 70 - 1, lambda x: x * (100 - x), 50, "peak"),
        (lambda x: x / 30 - 1, lambda x: x * (100 - x), 30, "risk"),
        (lambda x: -1, lambda x: x * (100 - x), 50, "peak"),
        (lambda x: 1, None, np.nan, "unreachable"),
        (lambda x: -1, None, np.nan, "unbounded"),
        (lambda x: np.nan, None, np.nan, "undefined"),
    ],
)
def test_the_search(risk, gain, level, outcome):
    found = search(lambda x: Tried(risk(x), gain(x) if gain else np.nan, {}, 0), 1.0, maximise=bool(gain))
    assert found == (pytest.approx(level, rel=2e-3, nan_ok=True), outcome)
