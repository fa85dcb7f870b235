"""Each process alone, against numbers worked by hand."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from koura.framework.components.arrays import along
from koura.framework.components.grid import Grid
from koura.measures.animals import Biomass
from koura.processes.ageing import Ageing
from koura.processes.curves.knife_edge import KnifeEdge
from koura.processes.curves.values import Values
from koura.processes.natural_mortality import NaturalMortality
from koura.processes.recruitment import Recruitment
from koura.processes.removal import Removal
from koura.processes.stock_recruit import BevertonHolt, Ricker

pytestmark = pytest.mark.quick
AGES = Grid(ages=(1, 2, 3))
HALVES = Grid(ages=(1, 2, 3), categories=("male", "female"), seasons=("a", "b"), season_lengths=(0.25, 0.75))


def test_ageing_keeps_the_oldest_in_a_plus_group():
    numbers, _ = Ageing().apply([100, 50, 20], AGES)
    assert_allclose(numbers.ravel(), [0, 100, 70])


def test_ageing_without_a_plus_group_loses_the_oldest():
    numbers, _ = Ageing(plus_group=False).apply([100, 50, 20], AGES)
    assert_allclose(numbers.ravel(), [0, 100, 50])


def test_natural_mortality_by_age():
    numbers, _ = NaturalMortality(M=[0, math.log(2), math.log(4)]).apply([100, 100, 100], AGES)
    assert_allclose(numbers.ravel(), [100, 50, 25])


@pytest.mark.parametrize(("season", "left"), [(0, 50), (1, 12.5)])
def test_natural_mortality_acts_for_the_length_of_the_season(season, left):
    numbers, _ = NaturalMortality(M=math.log(16)).apply(np.full(6, 100), HALVES, season=season)
    assert_allclose(numbers, left)


def test_natural_mortality_scaled_by_a_curve_and_a_duration():
    process = NaturalMortality(M=math.log(2), relative=Values(values=[2, 1, 0]), duration=2)
    assert_allclose(process.apply([160, 160, 160], AGES)[0].ravel(), [10, 40, 160])


def test_removal_takes_a_share_of_the_exposed():
    numbers, _ = Removal(share=0.8, selectivity=KnifeEdge(edge=2)).apply([100, 100, 50], AGES)
    assert_allclose(numbers.ravel(), [100, 20, 10])


def test_constant_recruits_enter_the_first_bin():
    numbers, outputs = Recruitment(R0=1000, strength=1.5, habitat=0.9).apply([1, 2, 3], AGES)
    assert_allclose(numbers.ravel(), [1351, 2, 3])
    assert_allclose(outputs["recruits"], [1350])


def test_recruits_are_spread_over_seasons_categories_and_bins():
    process = Recruitment(R0=1600, share=along("season", [3.0, 1.0]), sizes=Values(values=[3, 1, 0]))
    assert_allclose(process.apply(np.zeros(6), HALVES, season=0)[0][0], [[450, 150, 0], [450, 150, 0]])
    assert_allclose(process.apply(np.zeros(6), HALVES, season=1)[0][0], [[150, 50, 0], [150, 50, 0]])


def test_recruits_go_only_to_the_named_categories():
    numbers, _ = Recruitment(R0=100, categories=("female",)).apply(np.zeros(6), HALVES)
    assert_allclose(numbers[0], [[0, 0, 0], [50, 0, 0]])


@pytest.mark.parametrize(
    ("curve", "spawners", "recruits"),
    [
        (BevertonHolt(steepness=0.75), 100, 1000),
        (BevertonHolt(steepness=0.75), 20, 750),  # the definition of steepness
        (BevertonHolt(steepness=0.75), 50, 1500 / 1.625),
        (BevertonHolt(steepness=1), 1, 1000),
        (BevertonHolt(steepness=1), 0, 0),
        (Ricker(steepness=0.8), 100, 1000),
        (Ricker(steepness=0.8), 20, 800),
        (Ricker(steepness=0.8), 60, 1200),  # 0.6 x 4^0.5
    ],
)
def test_stock_recruit_curves(curve, spawners, recruits):
    process = Recruitment(R0=1000, stock_recruit=curve, spawners=Biomass())
    numbers, _ = process.apply([0, 0, 0], AGES, spawners=[spawners], unfished=[100])
    assert_allclose(numbers.ravel(), [recruits, 0, 0])
