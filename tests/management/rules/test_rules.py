"""Each rule on series worked by hand, on and either side of every threshold."""

import numpy as np
import pytest

from koura.management.rule import Evidence
from koura.management.rules.constant_catch import ConstantCatch
from koura.management.rules.constant_exploitation import ConstantExploitation
from koura.management.rules.plateau import Plateau
from koura.management.rules.status_gradient import StatusGradient
from koura.management.rules.status_threshold import StatusThreshold


def steps(rule, cpue=(), *, tac=100.0, unchanged=np.inf, last_year=2001, **more):
    years = np.arange(last_year + 1 - len(cpue), last_year + 1)
    return rule.decide(Evidence(np.array(cpue, dtype=float), years, tac, **more), unchanged)


def tac(*arguments, **options):
    return pytest.approx(float(steps(*arguments, **options)["TAC"]), rel=1e-12, abs=1e-12)


def test_constant_catch():
    assert tac(ConstantCatch()) == 100
    assert tac(ConstantCatch(catch=0)) == 0
    assert tac(ConstantCatch(catch=300)) == 300


@pytest.mark.parametrize(
    ("asked", "allowed"),
    [
        (74, 75),
        (75, 75),
        (76, 76),
        (94.9, 94.9),
        (95, 100),
        (105, 100),
        (105.1, 105.1),
        (125, 125),
        (126, 125),
    ],
)
def test_the_smallest_and_largest_changes(asked, allowed):
    assert tac(ConstantCatch(catch=asked, min_change=0.05, max_change=0.25)) == allowed


def test_a_closed_fishery_can_open_again():
    assert tac(ConstantCatch(catch=40, min_change=0.05, max_change=0.25), tac=0.0) == 40


@pytest.mark.parametrize(
    ("latent", "unchanged", "new"), [(0, 1, 50), (1, 1, 100), (1, 2, 50), (2, 2, 100), (2, 3, 50)]
)
def test_latent_years(latent, unchanged, new):
    assert tac(ConstantCatch(catch=50, latent_years=latent), unchanged=unchanged) == new


@pytest.mark.parametrize(
    ("cpue", "new"),
    [
        ([2, 2, 2], 100),
        ([2.4, 2.5, 2.6], 100),  # a mean status of exactly 0.25
        ([2.4, 2.5, 2.61], 120),
        ([1.4, 1.5, 1.6], 100),  # exactly -0.25
        ([1.4, 1.5, 1.59], 80),
        ([0.1, 0.1, 0.1], 80),
        ([50, 2, 2, 2], 100),  # the fourth year back does not count
    ],
)
def test_the_1997_rule(cpue, new):
    assert tac(StatusThreshold(target=2.0, years_averaged=3, threshold=0.25, step=0.2), cpue) == new


def test_a_target_is_a_straight_line_that_is_level_beyond_its_ends():
    rule = StatusThreshold(target={2011: 1.9, 1997: 0.94}, years_averaged=1, threshold=0.25, step=0.2)
    np.testing.assert_allclose(
        rule.target_in(np.array([1990, 1997, 2004, 2011, 2030])), [0.94, 0.94, 1.42, 1.9, 1.9]
    )


def test_status_and_gradient_step_by_step():
    # Targets 1, 1.25 and 1.5 rise by 25% and 20%; CPUE rises by 25% and 35%.
    rule = StatusGradient(target={1999: 1.0, 2001: 1.5}, years_averaged=2, status_weight=0.4, sensitivity=1.5)
    found = steps(rule, [0.8, 1.0, 1.35])
    np.testing.assert_allclose(found["status"], [-0.2, -0.1])
    np.testing.assert_allclose(found["gradient"], [0, 0.15], atol=1e-15)
    assert found["combined"] == pytest.approx(0.4 * -0.15 + 0.6 * 0.075)
    assert found["TAC"] == pytest.approx(97.75)


@pytest.mark.parametrize(
    ("response", "multiplier"),
    [
        *[(-0.9, 0.75), (-0.251, 0.75), (-0.25, 0.75), (-0.249, 0.751), (-0.051, 0.949), (-0.05, 1), (0, 1)],
        *[(0.05, 1), (0.051, 1.051), (0.249, 1.249), (0.25, 1.25), (0.251, 1.25), (3, 1.25)],
    ],
)
def test_the_multiplier_of_section_4_3(response, multiplier):
    rule = StatusGradient(
        target=1.9, years_averaged=1, status_weight=1, sensitivity=1, min_change=0.05, max_change=0.25
    )
    assert tac(rule, [1, 1.9 * (1 + response)], tac=568.0) == 568 * multiplier


def test_with_no_weight_on_status_only_the_trend_counts():
    assert (
        tac(StatusGradient(target=9.0, years_averaged=1, status_weight=0, sensitivity=0.5), [1, 1.2]) == 110
    )


def test_a_tac_is_never_negative():
    assert tac(StatusGradient(target=1.0, years_averaged=1, status_weight=1, sensitivity=5), [1, 0.1]) == 0


def test_constant_exploitation():
    rule = ConstantExploitation(
        catch_per_cpue=229.3, slope=0.868, intercept=0.077, slope_se=0.1, intercept_se=0.05
    )
    assert tac(rule, in_season=0.5) == 229.3 * 0.511
    assert tac(rule, in_season=0.5, normal=np.array([1.0, -1, 0, 0])) == 229.3 * (0.027 + 0.484)
    assert tac(rule, in_season=0.01, normal=np.array([0.0, -3, 0, 0])) == 0


PLATEAU = {"catch": 200, "closed_at": 0.5, "plateau_from": 1, "plateau_to": 1.3}


@pytest.mark.parametrize(
    ("cpue", "new"),
    [
        *[(0.2, 0), (0.5, 0), (0.51, 4), (0.99, 196), (1, 200), (1.3, 200)],
        *[(1.301, 220), (1.4, 220), (1.401, 242), (1.6, 266.2), (1.601, 292.82)],
    ],
)
def test_a_plateau_with_steps(cpue, new):
    assert tac(Plateau(**PLATEAU, step_width=0.1, step_height=0.1), [cpue]) == new


def test_a_plateau_with_a_slope_and_a_mean():
    assert tac(Plateau(**PLATEAU), [9]) == 200
    assert tac(Plateau(**PLATEAU, slope=100, years_averaged=2), [7, 1.4, 2.2]) == 250
