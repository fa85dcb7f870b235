import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.models import tiny_model

from koura.errors import InputError
from koura.framework.components.arrays import along
from koura.framework.engine.binder import Binder
from koura.processes.curves.flat_top import FlatTop
from koura.processes.curves.log_scale import Spline, Walk
from koura.processes.curves.shared_peak import SharedPeak
from koura.processes.curves.values import Values

DOME = {"peak": 100, "falls_from": 140, "rise": 400, "fall": 100, "span": (60, 160)}


def test_a_flat_top_rises_and_falls_as_two_normals():
    found = FlatTop(**DOME)([30, 60, 80, 120, 150, 160, 200]).ravel()
    e = math.exp
    assert_allclose(found, [e(-4) / 4, e(-4), e(-1), 1, e(-1), e(-4), e(-4)], atol=1e-7)


def test_its_ends_can_be_given():
    found = FlatTop(**DOME, at_first=0.1, at_last=0.3, at_peak=0.8, before_first=0)(
        [30, 60, 80, 120, 160]
    ).ravel()
    between = 0.1 + 0.7 * (math.exp(-1) - math.exp(-4)) / (1 - math.exp(-4))
    assert_allclose(found, [0, 0.1, between, 0.8, 0.3], atol=1e-7)


def test_a_walk_multiplies_its_steps():
    steps = [0, math.log(4), math.log(0.5)]
    assert_allclose(Walk(steps=steps)([1, 2, 3]).ravel(), [0.25, 1, 0.5])
    assert_allclose(
        Walk(steps=steps, normalised_by="geometric_mean", normalised_over=(1, 2))([1, 2, 3]).ravel(),
        [0.5, 2, 1],
    )


def test_a_spline_with_a_cubics_slopes_is_that_cubic():
    spline = Spline(knots={0: 0, 1: -1, 2: -8}, first_slope=0, last_slope=-12, level_from=2.5)
    assert_allclose(
        spline([0, 0.5, 1.5, 2.5, 4]).ravel(), [math.exp(-(x**3)) for x in (0, 0.5, 1.5, 2.5, 2.5)]
    )


def test_a_natural_spline_and_straight_lines():
    knots = {0: -1, 1: 0, 2: -1}
    assert_allclose(Spline(knots=knots)([0.5, 1]).ravel(), [math.exp(-0.3125), 1])
    assert_allclose(
        Spline(knots=knots, joined_by="lines")([-1, 0.5, 1]).ravel(), [1 / math.e, math.exp(-0.5), 1]
    )


def test_categories_share_one_peak():
    curve = SharedPeak(of=(Values(values=[1, 2]), Values(values=along("category", [1.0, 4.0]))))
    assert_allclose(curve([1, 2]).reshape(2, 2), [[0.125, 0.25], [0.5, 1]])


def test_a_formula_is_a_curve(tmp_path):
    written = {"type": "formula", "formula": "top * logistic(x - 55) * (x < 70)", "given": {"top": 0.8}}
    model = tiny_model(tmp_path, "size", {"fleet.pots.selectivity": written})
    curve = model.binder(model.start).bind(model.system.fleets["pots"]).selectivity
    assert_allclose(curve([55, 55 + math.log(3), 75]).ravel(), [0.4, 0.6, 0])


@pytest.mark.parametrize(
    ("formula", "cause"), [("a * y", "names y"), ("x", "no effect"), ("a - x", "must give 0 or more")]
)
def test_a_faulty_formula_is_refused(tmp_path, formula, cause):
    written = {"type": "formula", "formula": formula, "given": {"a": 2}, "over": "age"}
    with pytest.raises(InputError, match=cause):
        tiny_model(tmp_path, "age", {"fleet.pots.selectivity": written})


def test_projected_years_take_a_mean_of_the_curve(tmp_path):
    yearly = {"type": "values", "values": {"by": "year", "value": [1, 2, 3, 4, 5, 6]}}
    written = {"type": "projected_as_mean", "years": [2002, 2005], "of": yearly}
    model = tiny_model(tmp_path, "size", {"fleet.pots.selectivity": written})
    curve = Binder(model.system, model.start, np, "ahead").bind(model.system.fleets["pots"]).selectivity
    assert_allclose(curve([55]).ravel(), [1, 2, 3, 4, 5, 6, 3.5, 3.5, 3.5])
