"""A reference point is found wherever it lies, or has no number and a reason."""

import numpy as np
import pytest
from support.cases import RESULTS
from support.per_recruit import peak

import koura
from koura.files.library import BUNDLED
from koura.runs.cautions import cautions_at
from koura.runs.fitting import evaluate


def solved(case, changes=None):
    model = koura.load(RESULTS / case, set=changes or {})
    found = dict(zip(model.system.indicators, evaluate(model, model.start)["indicators"], strict=True))
    return found, " ".join(cautions_at(model, model.start))


@pytest.mark.parametrize("K", [2500, 1e6, 100, 0.1])
@pytest.mark.parametrize("r", [0.4, 0.001])
def test_msy_under_a_changed_capacity(K, r):
    changes = {"process.production.K.2006+": K, "process.production.r": r, "fleet.a.catch": 1e-4}
    found, said = solved("msy_zero_when_capacity_rises", changes)
    assert (found["MSY"], found["BMSY"], said) == (pytest.approx(r * K / 4), pytest.approx(K / 2), "")


@pytest.mark.parametrize("vulnerability", [0.04, 1, 1e-6, 1e4])
def test_the_scale_of_selectivity_does_not_matter(vulnerability):
    found, _ = solved("msy_search_stops_at_rate_4", {"fleet.a.vulnerability": vulnerability})
    assert found["MSY"] == pytest.approx(145.417, abs=5e-4)
    assert found["BMSY"] == pytest.approx(700.91, abs=5e-3)
    assert found["FMSY"] * vulnerability / 0.04 == pytest.approx(5.1774, abs=5e-5)


def test_a_closed_last_year_takes_the_pattern_of_the_last_fished_one():
    found, said = solved("msy_after_closed_last_year")
    assert (found["MSY"], found["BMSY"]) == (
        pytest.approx(171.026, abs=5e-4),
        pytest.approx(707.14, abs=5e-3),
    )
    assert "pattern of fishing from 2009, the last fished year, since nothing was fished in 2010" in said


def test_a_stock_that_was_never_fished_says_what_was_assumed():
    found, said = solved("msy_after_closed_last_year", {f"fleet.{name}.catch.2001-2009": 0 for name in "ab"})
    assert found["FMSY"] == pytest.approx(found["FMSY_b"])
    assert "no year was fished" in said


LATER = {
    "process.natural.M": {"by": "year", "2001-2009": 0.2, "2010": 0.2},
    "fleet.a.may_keep": {"by": "year", "2001-2009": 1, "2010": 1},
    "fleet.a.vulnerability": 1,
    "indicator.above": "B0 > BMSY",
}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"process.natural.M.2010": 1.5}, "dies out even with no fishing"),
        ({"fleet.a.may_keep.2010": 0}, "no rate of fishing gives a largest yield above zero"),
    ],
)
def test_where_there_is_none_there_is_no_number(changes, cause):
    found, said = solved("msy_search_stops_at_rate_4", LATER | changes)
    assert np.isnan([found[name] for name in ("MSY", "BMSY", "FMSY", "above")]).all()
    assert cause in said and "No value is given for MSY, BMSY, FMSY, above." in said


def test_a_yield_that_never_falls_is_at_the_cap_and_says_so():
    changes = {"fleet.a.selectivity.midpoint": 10, "process.recruitment.stock_recruit.steepness": 1}
    changes |= {"fleet.a.catch": 1, "process.natural.M.2010": 0.5}
    found, said = solved("msy_search_stops_at_rate_4", LATER | changes)
    assert found["FMSY"] * 0.5 == pytest.approx(-np.log(1 - 0.91))
    assert "lies at the exploitation cap" in said


@pytest.mark.parametrize("K", [900, 1300, 1360, 1380, 1500])
def test_the_higher_of_two_peaks_wins(K):
    """One area is fished so much harder that it collapses before the other yields much."""
    changes = {
        "remove": ["fleet.a.catch", "process.production.K"],
        "population.areas": ["far", "near"],
        "process.production.K": {"by": "area", "far": K, "near": 1000},
        "process.production.r": 0.02,
        "fleet.a.harvest_rate": {"by": "area", "far": 0.0001, "near": 0.0015},
    }

    def yields(far):
        odds = 1 / (1 / (far * np.array([1, 15])) - 1)
        return np.sum(odds * np.array([K, 1000]) * (1 - odds / 0.02))

    highest = max(yields(peak(yields, 0.0013)), 0.02 * K / 4)
    assert solved("msy_zero_when_capacity_rises", changes)[0]["MSY"] == pytest.approx(highest)


@pytest.mark.parametrize(("steepness", "habitat"), [(0.25, 30), (3, 30), (3, 0.1)])
def test_a_ricker_stock_is_found_from_above_or_below(steepness, habitat):
    """Unfished, s = 1 + ln(habitat) / (1.25 ln(5 h)) of the first year's spawners."""
    changes = {
        "process.recruitment.stock_recruit": {"type": "ricker", "steepness": steepness},
        "initial.process.recruitment.habitat": habitat,
        "indicator": {"start": {"measure": "ssb", "at": "initial", "relative_to": "B0"}},
        "remove": ["indicator.MSY", "indicator.BMSY", "indicator.FMSY"],
    }
    found, _ = solved("msy_search_stops_at_rate_4", changes)
    assert found["start"] == pytest.approx(1 + np.log(habitat) / (1.25 * np.log(5 * steepness)), rel=1e-9)


def test_a_start_that_has_collapsed_is_named():
    _, said = solved("msy_zero_when_capacity_rises", {"initial.fleet.a.harvest_rate": 0.5})
    assert "The stock starts empty" in said


def test_the_usual_rate_at_msy_is_half_of_r_and_the_fleets_own_is_lower():
    model = koura.load(BUNDLED / "templates/biomass")
    found = dict(zip(model.system.indicators, evaluate(model, model.start)["indicators"], strict=True))
    assert [found["FMSY"], found["UMSY"]] == pytest.approx([0.3 / 2, 0.3 / 2.3])
