import pytest
from support.cases import RESULTS

import koura
from koura.runs.fitting import evaluate


def test_under_baranov_during_is_the_mean_and_an_instant_can_be_asked_for():
    model = koura.load(
        RESULTS / "baranov_midway_is_mean", set={"measure.mid_geo.interpolation": "exponential"}
    )
    found = dict(zip(model.system.indicators, evaluate(model, model.start)["indicators"], strict=True))
    assert [found["mid_1"], found["mid_geo_1"]] == pytest.approx([377.147, 366.639], abs=5e-4)


def test_a_shortfall_is_given_in_the_unit_that_labels_it():
    in_numbers = {"measure": {"type": "catch_not_taken", "counted_in": "numbers"}, "at": 2011}
    model = koura.load(RESULTS / "shortfall_numbers_shown_as_tonnes", set={"indicator.animals": in_numbers})
    run = koura.project(koura.fit(model))
    assert run.quantities["value"][["missed", "animals"]].tolist() == pytest.approx([1.651, 2218.8], rel=2e-4)
    assert any("1.65 t a year was not taken" in message for message in run.summary["messages"])
