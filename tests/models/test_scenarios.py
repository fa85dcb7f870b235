"""Every scenario of every bundled model reaches its optimum from its own start values."""

import pytest

import koura
from koura.files.library import bundled_models, find_model
from koura.framework.language.document import read_document

pytestmark = pytest.mark.slow

SCENARIOS = [
    pytest.param(name, scenario, id=f"{name}-{scenario or 'base'}")
    for name in bundled_models()
    for scenario in ((), *read_document(find_model(name), (), {}).tree.get("scenario", {}))
]


@pytest.mark.parametrize(("name", "scenario"), SCENARIOS)
def test_no_jitter_finds_a_lower_optimum(name, scenario):
    model = koura.load(name, scenario=scenario)
    run = koura.fit(model)
    assert run.converged, run.summary["messages"]
    if model.target().phase.any():
        run = koura.jitter(run, starts=20, workers=1)
        found = run.summary["jitter"]
        assert not found["beats_base"] and found["at_base"] > 0, run.summary["messages"]


def test_a_selectivity_width_is_not_left_on_its_plateau():
    summary = koura.fit(koura.load("cra3", scenario="fixed_growth")).summary
    assert 1 < summary["parameters"]["curve.pots.left.female.old"]["value"] < 10
    assert not any("singular" in message for message in summary["messages"])
