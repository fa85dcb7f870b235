"""Legal animals that are returned for their size: a `retention` beside a `size_limit`."""

import pytest
from numpy.testing import assert_allclose
from support import two_reefs

from koura.framework.components.fleet import Fleet
from koura.framework.components.grid import Grid
from koura.framework.engine.evaluation import Evaluation
from koura.processes.curves.inverse_logistic import InverseLogistic
from koura.processes.fishing import Fishing

GRADED = {"fleet.pots.size_limit": 41, "fleet.pots.discard_mortality": 0.1}


def test_the_same_landings_take_more_effort_and_kill_some_of_the_large():
    """Of 100 animals at each of 45, 55 and 65 mm, none, 95 and 50 would be kept."""
    retention = InverseLogistic(midpoint=65, to_95=10)
    fleet = Fleet(catch=29, counted_in="numbers", size_limit=50, retention=retention, discard_mortality=0.1)
    left, found = Fishing(fleets=(fleet,)).apply([100, 100, 100], Grid(sizes=(40, 50, 60, 70)))
    assert found["rate"].item() == pytest.approx(0.2)
    assert_allclose(left.ravel(), [100 - 2, 100 - 19 - 0.1, 100 - 10 - 1])


@pytest.mark.slow
def test_grading_may_differ_by_era_area_and_sex_and_cpue_sees_what_is_kept():
    midpoint = {"by": ["era", "area", "category"], "value": 1000, "graded": {"outer": {"male": 56}}}
    cpue = {"type": "cpue", "fleet": "pots", "q": 1, "likelihood": {"type": "lognormal", "sd": 0.1}}
    changes = {
        "epoch.era": {"all_kept": 1991, "graded": 2000},
        "fleet.pots.catch": 0,
        "fleet.pots.retention": {"type": "inverse_logistic", "midpoint": midpoint, "to_95": 15},
        "observation.cpue": cpue | {"data": two_reefs.rows([1999, 2000], cpue=1.0)},
    }
    model = two_reefs.load(GRADED | changes)
    found = model.compiled(lambda system, values: Evaluation(system, values).sample("cpue").expected)(
        model.start
    )
    inner, outer = (
        (two_reefs.PlainReef(at, slowing=0).unfished * two_reefs.SELECTED * two_reefs.WEIGHT)[:, 3:]
        for at in range(2)
    )
    kept = outer[0] @ [1 / (1 + 19**-0.7), 0.5, 0.05] + outer[1].sum()
    assert_allclose(found, [inner.sum(), outer.sum(), inner.sum(), kept], rtol=1e-8)


@pytest.mark.slow
def test_retention_is_recovered_from_the_sizes_caught_and_landed():
    sizes = {"type": "proportions_at_size", "sample_size": 300, "likelihood": {"type": "multinomial"}}
    hauled = two_reefs.rows(**{str(int(edge)): 1.0 for edge in two_reefs.EDGES[3:-1]})
    changes = {
        "fleet.pots.catch": two_reefs.rows(catch=0.6 * two_reefs.CATCH.ravel()),
        "fleet.pots.retention": {
            "type": "inverse_logistic",
            "midpoint": {"start": 80, "bounds": [40, 120]},
            "to_95": {"start": 30, "bounds": [2, 60]},
        },
        "process.recruitment.B0.inner": {"start": 1500, "bounds": [500, 5000]},
    }
    for part, table in (("caught", hauled), ("kept", hauled.assign(**{"41": 2.0}))):
        measure = {"type": "catch", "part": part, "counted_in": "numbers"}
        changes[f"observation.{part}"] = sizes | {"measure": measure, "data": table, "below": "pool"}
    truth = {"fleet.pots.retention.midpoint": 68, "fleet.pots.retention.to_95": 18}
    two_reefs.recovered(two_reefs.load(GRADED | changes), truth | {"process.recruitment.B0.inner": 900})
