"""Against Roberts & Webber (2021): the equations of section 5.2, and Table 21."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import koura
from koura.files.library import BUNDLED
from koura.runs.fitting import evaluate


def negative_log_posterior(r, K, z, q, sd, biomass):
    catch, cpue = (pd.read_csv(BUNDLED / "phc" / name) for name in ("catch.csv", "cpue.csv"))
    before = biomass[:-1]
    expected = before + r / z * before * (1 - (before / K) ** z) - catch["commercial"] - catch["recreational"]
    spread = np.hypot(cpue["se"], np.where(cpue["year"] < 2017, 0.1, 0.05)) / 0.3
    return -(
        stats.norm.logpdf(np.log(biomass), np.log([K, *expected]), sd).sum()
        + stats.norm.logpdf(np.log(cpue["cpue"]), np.log(q * biomass[cpue["year"] - 1953]), spread).sum()
        + stats.lognorm.logpdf(z, 0.5, scale=np.exp(0.25))
        + stats.lognorm.logpdf(sd, 0.01, scale=np.exp(-3))
    )


def test_the_objective_and_reference_points_follow_the_printed_equations():
    model, random, offsets = koura.load("phc"), np.random.default_rng(0), []
    for r, K, z, q, sd in [
        (0.4, 650, 0.8, 8e-5, 0.05),
        (0.3, 900, 2.0, 5e-5, 0.0495),
        (0.5, 700, 0.01, 7e-5, 0.05),
    ]:
        states = random.normal(-0.4, 0.05, 67)
        named = {f"process.error.state.{1953 + at}": state for at, state in enumerate(states)}
        named |= {"process.production.r": r, "process.production.K": K, "process.production.shape": z}
        named |= {"observation.cpue.q": q, "process.error.sd": sd}
        found = evaluate(model, [named[estimate.name] for estimate in model.estimates])
        offsets.append(
            sum(found["terms"].values()) - negative_log_posterior(r, K, z, q, sd, K * np.exp(states))
        )
        indicators = dict(zip(model.system.indicators, found["indicators"], strict=True))
        BMSY = K * (1 + z) ** (-1 / z)
        assert indicators["BMSY"] == pytest.approx(BMSY, rel=1e-5)
        assert indicators["MSY"] == pytest.approx(r / z * BMSY * (1 - (BMSY / K) ** z), rel=1e-7)
    assert np.ptp(offsets) < 1e-3  # the file gives the priors' medians to six figures


@pytest.mark.slow
def test_the_posterior_and_decision_table_are_near_the_published():
    run = koura.run("phc")
    assert run.converged
    published = {"K": (650.9, 0.08), "r": (0.391, 0.12), "MSY": (68.4, 0.04), "depletion_2019": (0.793, 0.02)}
    for name, (median, tolerance) in published.items():
        assert run.quantities["median"][name] == pytest.approx(median, rel=tolerance)
    decisions = run.table("decisions").set_index(["name", "projection"])
    for projection, depletion, rises in [
        ("catch_0", 0.950, 0.986),
        ("current", 0.788, 0.467),
        ("phased", 0.636, 0.014),
    ]:
        assert decisions["median"]["depletion_2024", projection] == pytest.approx(depletion, rel=0.02)
        assert decisions["mean"]["rises_by_2024", projection] == pytest.approx(rises, abs=0.04)
