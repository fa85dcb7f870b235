"""Fishing in an age model with lengths: 1,000 animals of one age, half below 50 mm and half above."""

import math

import pytest

from koura.framework.components.fleet import Fleet
from koura.framework.components.grid import Grid
from koura.processes.fishing import Fishing
from koura.processes.length_at_age import VonBertalanffy

GRID = Grid(ages=(1,), lengths=(40, 50, 60), length_at_age=VonBertalanffy(Linf=100, k=math.log(2), cv=0.1))


def fish(catch):
    fleet = Fleet(catch=catch, counted_in="numbers", size_limit=50, discard_mortality=0.1)
    return Fishing(fleets=(fleet,)).apply([1000], GRID)


def test_legal_animals_are_landed_and_some_of_the_others_die():
    left, found = fish(200)
    assert found["rate"].item() == pytest.approx(0.4)
    assert left.item() == pytest.approx(1000 - 200 - 0.1 * 0.4 * 500)


def test_no_more_are_taken_at_a_length_than_there_are():
    _, found = fish(700)
    assert found["taken"].item() == pytest.approx(0.91 * 500)  # the cap and its band
