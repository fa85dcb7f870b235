"""Growth curves whose values can be worked by hand: k = ln 2 halves the gap to the asymptote each year."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq
from support.models import tiny_model

from koura.errors import InputError
from koura.framework.compiling.rough import roughly
from koura.framework.components.alone import alone
from koura.framework.components.arrays import along
from koura.framework.components.grid import Grid
from koura.processes.cohort_growth import ByCohort
from koura.processes.curves.lorenzen import Lorenzen
from koura.processes.curves.over_lengths import MeanPower
from koura.processes.given_lengths import GivenLengths
from koura.processes.length_switch import LengthSwitch
from koura.processes.staged_growth import Cessation, TwoPoint

AGES = Grid(ages=range(6))
HALVING = {"t1": 2, "L1": 20, "t2": 4, "L2": 80, "k": math.log(2), "at_birth": 4}  # the asymptote is 100


def test_a_line_runs_to_the_first_point_and_a_curve_through_the_second():
    assert_allclose(TwoPoint(**HALVING).mean_in(AGES).ravel(), [4, 12, 20, 60, 80, 90])


def test_the_plus_group_is_further_on_and_goes_on_growing():
    growth = TwoPoint(**HALVING, plus_group_gain=0.6)
    assert_allclose(growth.mean_in(AGES).ravel()[-2:], [80, 96])
    assert_allclose(growth.mean_in(AGES.later(1.0)).ravel()[-2:], [90, 98])


def test_richards_growth_is_von_bertalanffy_in_a_power_of_length():
    growth = TwoPoint(L1=2, L2=10, k=math.log(2), b=2)
    assert_allclose(growth.mean_in(AGES).ravel()[:3] ** 2, [4, 52, 76])


def test_the_spread_runs_between_the_two_points():
    by_length = TwoPoint(**HALVING, cv=0.1, cv_last=0.4)
    assert_allclose(by_length.cv_in(AGES).ravel(), [0.1, 0.1, 0.1, 0.3, 0.4, 0.4])
    by_age = TwoPoint(
        **HALVING, sd=2, sd_last=6, cv_over="age", added_sd=1, shift_in_sds=-1, sd_multiplier=0.5
    )
    assert_allclose(by_age.mean_in(AGES).ravel()[2:5], [17, 55, 73])
    assert_allclose(by_age.at_score(AGES, 2).ravel()[2:5], [20, 60, 80])


def test_cessation_is_the_integral_of_a_logistic_rate():
    def grown(age, midpoint):
        return 10 + quad(lambda t: 8 / (1 + math.exp(0.9 * (t - midpoint))), 0, age)[0]

    midpoint = brentq(lambda at: grown(80, at) - 35, 0, 10)
    growth = Cessation(L1=10, L2=35, rate=8, sharpness=0.9)
    assert_allclose(growth.mean_in(AGES.later(0.25)).ravel(), [grown(a + 0.25, midpoint) for a in range(6)])


def test_a_cohort_grows_from_its_own_length_and_never_shrinks():
    asymptotes = along("year", [100.0, 70.0, 70.0])
    growth = ByCohort(L1=20, L2=asymptotes, k=math.log(2), plus_group_renewal=0.25, changes_from=2)
    lengths = growth.mean_in(Grid(ages=range(4), first_year=1, last_year=3)).reshape(3, 4)
    assert_allclose(lengths, [[20, 60, 80, 90], [20, 60, 80, 90], [20, 45, 65, 0.25 * 80 + 0.75 * 90]])


def test_given_lengths_grow_along_a_line():
    growth = GivenLengths(lengths=[10, 20, 25], increment=[8, 4, 2], growth_elapsed=0.25)
    assert_allclose(growth.mean_in(Grid(ages=(1, 2, 3)).later(0.25)).ravel(), [14, 22, 26])


def test_lorenzen_mortality_is_one_at_its_reference_age():
    grid = Grid(ages=(1, 2, 3), length_at_age=GivenLengths(lengths=[10, 30, 90]))
    found = Lorenzen(gain=30, reference_ages=(2, 2)).profile(grid).by_bin.ravel()
    assert_allclose(found, [2, 1, np.log2(4 / 3)])


def test_a_spread_given_as_an_sd_counts_in_the_mean_weight_of_a_switch():
    forms = {"a": TwoPoint(**HALVING, sd=3), "b": TwoPoint(**HALVING | {"at_birth": 0}, cv=0.5)}
    axes = {"ages": range(3), "categories": ("a", "b")}
    grid = Grid(**axes, length_at_age=alone(LengthSwitch(of=forms), Grid(**axes)))
    squares = roughly(lambda: MeanPower(a=1, b=2).profile(grid).by_bin)[0, 0, 0]  # mean^2 + sd^2
    assert_allclose(squares, [[25, 153, 409], [0, 125, 500]])


TWO_POINT = {"type": "two_point", **HALVING}


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (TWO_POINT | {"shift_in_sds": 1}, "shift_in_sds: needs `cv` or `sd`"),
        (TWO_POINT | {"type": "by_cohort", "sd": {"by": "year", "value": 3, "2004+": 5}}, "the first year's"),
        (
            {
                "type": "switch",
                "of": {"all": TWO_POINT | {"plus_group_gain": 0.5}},
                "plus_group_mortality": 0.3,
            },
            "contradicts the size",
        ),
    ],
)
def test_keys_of_growth_that_could_not_act_are_refused(tmp_path, written, message):
    inherited = [f"population.length_at_age.{key}" for key in ("plus_group_stops_growing", "cv")]
    gone = inherited[:1] if written["type"] == "switch" else inherited
    with pytest.raises(InputError, match=message):
        tiny_model(tmp_path, "age", {"population.length_at_age": written, "remove": gone})


def test_the_youngest_cohort_follows_its_years_curve_even_past_the_first_point():
    growth = ByCohort(L1=20, L2=along("year", [100.0, 180, 180]), k=math.log(2))
    lengths = roughly(lambda: growth.mean_in(Grid(ages=(1, 2, 3), first_year=1, last_year=3)))
    assert_allclose(lengths.reshape(3, 3)[:, :2], [[60, 80], [100, 80], [100, 140]])
