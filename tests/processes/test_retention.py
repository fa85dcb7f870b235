"""Retention and discard mortality by size, with 100 animals in each of the bins 40-50 and 50-60 mm."""

import math

import pytest
from numpy.testing import assert_allclose
from support.models import tiny_model

import koura
from koura.errors import InputError
from koura.framework.components.fleet import Fleet
from koura.framework.components.grid import Grid
from koura.processes.curves.piecewise import Piecewise
from koura.processes.curves.values import Values
from koura.processes.fishing import Fishing
from koura.processes.given_lengths import GivenLengths

SIZES = Grid(sizes=(40, 50, 60))


def kept_and_dead(**more):
    return {
        "retention": Piecewise(points={45: 0.2, 55: 0.8}, **more),
        "discard_mortality_curve": Piecewise(points={45: 0.5, 55: 0.25}, **more),
    }


def test_the_catch_is_what_is_kept_and_some_of_the_rest_die():
    fleet = Fleet(catch=30, counted_in="numbers", **kept_and_dead())
    left, found = Fishing(fleets=(fleet,)).apply([100, 100], SIZES)
    assert found["rate"].item() == pytest.approx(0.3)
    assert_allclose(left.ravel(), [100 - 30 * (0.2 + 0.8 * 0.5), 100 - 30 * (0.8 + 0.2 * 0.25)])


def test_a_size_limit_and_a_plain_mortality_multiply_the_curves():
    fleet = Fleet(harvest_rate=0.5, size_limit=50, discard_mortality=0.4, **kept_and_dead())
    left, _ = Fishing(fleets=(fleet,)).apply([100, 100], SIZES)
    assert_allclose(left.ravel(), [100 - 50 * 0.5 * 0.4, 100 - 50 * (0.8 + 0.2 * 0.25 * 0.4)])


def test_an_age_is_kept_by_the_lengths_that_it_has():
    grid = Grid(ages=(1,), lengths=(40, 50, 60), length_at_age=GivenLengths(lengths=50, cv=0.1))
    fleet = Fleet(harvest_rate=0.4, counted_in="numbers", **kept_and_dead(over="length"))
    left, found = Fishing(fleets=(fleet,), method="baranov").apply([200], grid)
    total = 0.4 * (0.6 + 0.85) / 2
    assert left.item() == pytest.approx(200 * math.exp(-total))
    assert found["taken"].item() == pytest.approx(200 * 0.4 * 0.5 / total * (1 - math.exp(-total)))


def test_a_fleet_weighs_its_catch_by_its_own_weights():
    fleet = Fleet(catch=120, weight=Values(values=[1, 3]))
    _, found = Fishing(fleets=(fleet,)).apply([100, 100], SIZES)
    assert found["rate"].item() == pytest.approx(120 / 400)


def test_the_parts_of_a_catch_are_measured_in_the_fleets_weights(tmp_path):
    changes = {
        "fleet.pots.retention": {"type": "values", "values": 0.8},
        "fleet.pots.discard_mortality_curve": {"type": "values", "values": 0.5},
        "fleet.pots.weight": {"type": "values", "values": 2},
        **{
            f"indicator.{part}_{unit}": {
                "measure": {"type": "catch", "part": part, "counted_in": unit},
                "at": 2001,
            }
            for part in ("kept", "dead", "discarded")
            for unit in ("weight", "numbers")
        },
    }
    found = koura.fit(tiny_model(tmp_path, "size", changes), at_start=True).quantities["value"]
    assert_allclose(
        found[["kept_weight", "kept_numbers", "discarded_weight", "dead_weight"]], [40, 20, 10, 45]
    )


def test_a_share_above_one_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"retention.*reaches 1\.2"):
        tiny_model(tmp_path, "size", {"fleet.pots.retention": {"type": "values", "values": 1.2}})
