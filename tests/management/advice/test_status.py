"""Status and risks, against a Schaefer stock that numpy works out for the same draws."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.models import tiny_model

import koura
from koura.management.advice import checking
from koura.management.advice.ensemble import ensemble_of
from koura.management.advice.sentence import sentence
from koura.management.advice.status import with_status

CATCHES = [90, 90, 80, 80, 70, 60]
TABLES = {"catch.csv": "year,catch\n" + "".join(f"{2001 + at},{one}\n" for at, one in enumerate(CATCHES))}
TABLES["cpue.csv"] = "year,cpue,se\n2001,1.0,0.1\n2003,0.75,0.1\n2005,0.6,0.1\n2006,0.55,0.1\n"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    changes = {"status": {"limit": 0.45, "catches": [0, 80]}}
    return with_status(
        koura.fit(tiny_model(tmp_path_factory.mktemp("status"), "biomass", changes, tables=TABLES))
    )


def by_hand(values, future=()):
    """Biomass over K, and the harvest rate over that at MSY; each [year, draw]."""
    r, capacity = values.T
    biomass, rows = capacity, []
    for catch in (*CATCHES, *future):
        met = biomass + r * biomass * (1 - biomass / capacity)
        rate = np.minimum(catch / met, 0.9)
        rows.append((biomass / capacity, rate / (r / (2 + r))))
        biomass = met * (1 - rate)
    return np.array(rows).transpose(1, 0, 2)


def test_the_quadrants_and_the_risk_matrix(run):
    draws = ensemble_of(run, 1000, run.summary["seed"]).values
    biomass, fishing = by_hand(draws)
    low, heavy = biomass[-1] < 0.5, fishing[-1] > 1
    quadrants = {"green": ~low & ~heavy, "yellow": low & ~heavy, "orange": ~low & heavy, "red": low & heavy}
    chances = run.summary["status"]["probabilities"]
    assert 0.02 < chances["red"] < 0.98
    assert_allclose([chances[name] for name in quadrants], [one.mean() for one in quadrants.values()])
    for catch in (0, 80):
        biomass, fishing = by_hand(draws, [catch] * 3)[:, 6:]
        rows = run.table("risk").query("catch == @catch")
        assert_allclose(rows["below_limit"], (biomass < 0.45).mean(axis=1))
        assert_allclose(rows["overfishing"], (fishing > 1).mean(axis=1))


def test_the_draws_have_the_fits_spread(run):
    logs, table = np.log(ensemble_of(run, 20_000, 1).values), run.parameters
    assert_allclose(logs.std(axis=0), table["se"] / table["value"], rtol=0.02)
    assert np.corrcoef(logs.T)[0, 1] == pytest.approx(
        run.table("correlations")["correlation"].item(), abs=0.02
    )


def test_the_report_leads_with_the_sentence_and_the_kobe_plot(run):
    (biomass,), (fishing,) = by_hand(run.values[None])[:, -1]
    about = run.summary["status"]
    assert about["sentence"].startswith(f"In 2006, stock was {2 * biomass:.2f} times its level at MSY (90%")
    assert f"Fishing was {fishing:.2f} times" in about["sentence"]
    assert sentence(about | {"converged": False}).startswith("The run did not converge")
    page = koura.report(run)
    assert list(page.plots)[:2] == ["kobe", "risk"]
    labels = [text.get_text() for text in page.figure("kobe").axes[0].texts]
    assert f"Healthy: {about['probabilities']['green']:.0%}" in labels
    assert len(page.figure("risk").axes[0].texts) == 2 * 3


def test_draws_that_fail_their_check_give_way_to_the_delta_method(run, monkeypatch):
    monkeypatch.setattr(checking, "_MOST_SHIFT", -1)
    found = with_status(run)
    about = found.summary["status"]
    assert (run.summary["status"]["from"], about["from"]) == ("covariance", "delta")
    assert "koura sample" in about["notes"][0] and found.table("risk")["below_limit"].isna().all()
    steps = np.log(ensemble_of(run, 1000, run.summary["seed"]).values / run.values)
    up, down = (np.log(by_hand(run.values * np.exp(h * np.eye(2)))[0, -1]) for h in (1e-6, -1e-6))
    wanted = by_hand(run.values[None])[0, -1] * np.exp(steps @ (up - down) / 2e-6)
    assert_allclose(found.table("status_draws")["biomass_over_unfished"], wanted, rtol=0.01)


@pytest.mark.slow
def test_a_heavily_fished_stock_fails_that_check():
    run = with_status(koura.fit("cra3"))
    about = run.summary["status"]
    ratio = about["ratios"]["biomass_over_target"]
    assert about["from"] == "delta" and ratio["median"] == pytest.approx(ratio["value"], rel=0.03)


def test_start_values_have_no_status(run):
    summary = {key: value for key, value in run.summary.items() if key != "status"} | {"at_start": True}
    assert "status" not in with_status(attrs.evolve(run, summary=summary)).summary


@pytest.mark.slow
def test_indicators_can_be_the_target_and_the_limit(tmp_path):
    changes = {
        "indicator.Btrigger": "0.6 * B0",
        "indicator.Blim": "0.3 * B0",
        "status": {"target_biomass": "Btrigger", "limit": 1, "limit_relative_to": "Blim"},
    }
    run = with_status(koura.fit(tiny_model(tmp_path, "biomass", changes, tables=TABLES)))
    about, biomass = run.summary["status"], by_hand(run.values[None])[0, -1, 0]
    ratios = [about["ratios"][f"biomass_over_{name}"]["value"] for name in ("target", "limit")]
    assert_allclose(ratios, [biomass / 0.6, biomass / 0.3])
    assert "times Btrigger" in about["sentence"] and "its limit (Blim)" in about["sentence"]
