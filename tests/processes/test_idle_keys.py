"""Keys that would not act as they read."""

import jax
import numpy as np
import pytest
from support.models import tiny_model

from koura.errors import InputError
from koura.framework.compiling.rough import roughly
from koura.framework.engine.evaluation import Evaluation

STRENGTH = "process.recruitment.strength"


def test_skipped_years_are_not_resampled(tmp_path):
    deviations = {
        "sd": 1,
        "skip": [2002, 2003, 2004, 2005],
        "future": {"type": "resample", "years": [2001, 2006]},
    }
    model = tiny_model(tmp_path, "age", {f"{STRENGTH}.deviations": deviations})
    future = model.system.parameters[STRENGTH].deviations.future
    drawn = roughly(
        lambda: future.draw(jax.random.key(0), np.array([[5.0], [0], [0], [0], [0], [7]]), 30, None)
    )
    assert set(np.ravel(drawn)) == {5, 7}


def second_stock(**keys):
    return {
        "population.categories": ["east", "west"],
        "process.recruitment.categories": ["east"],
        "process.west": {"type": "recruitment", "R0": 1000, "categories": ["west"]} | keys,
        "season.year.steps": ["recruitment", "west", "fishing", "natural", "ageing"],
        "initial.cohort_strengths": "recruitment",
        f"{STRENGTH}.deviations": {"sd": 1, "years": [1999, 2000], "start": np.log([2, 3]).tolist()},
    }


@pytest.mark.parametrize(("keys", "west"), [({}, [1] * 5), ({"strength": STRENGTH}, [1, 3, 2, 1, 1])])
def test_early_cohorts_are_those_of_one_stock(tmp_path, keys, west):
    model = tiny_model(tmp_path, "age", second_stock(**keys))

    def over_unfished():
        evaluation = Evaluation(model.system, model.start)
        return evaluation.initial[1].numbers / evaluation.unfished[0].numbers

    east, other = roughly(over_unfished)[0]
    np.testing.assert_allclose([east[1:], other[1:]], [[3, 2, 1, 1], west[1:]])


FROM_OUTSIDE = {
    "population.areas": ["north", "south"],
    "fleet.pots.areas": ["north"],
    "observation.cpue.areas": ["north"],
    "process.recruitment": {
        "type": "settlement",
        "R0": {"by": "area"},
        "spawners": "stock",
        "stock_recruit": {"type": "beverton_holt", "steepness": 0.7},
        "dispersal": {"south": {"north": 1}},
        "outside": 0.3,
    },
}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (second_stock(categories=["east", "west"]), "another process adds to east"),
        (FROM_OUTSIDE, "only larvae from outside reach south"),
        ({"process.recruitment.added_spawners": 5}, "no effect without `stock_recruit`"),
    ],
)
def test_what_would_mislead_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        tiny_model(tmp_path, "age", changes)


def test_what_has_no_effect_earns_a_warning(tmp_path):
    changes = {
        "population.categories": ["male", "female", "tagged_male", "tagged_female"],
        "group.sex": {"m": ["male", "tagged_male"], "f": ["female", "tagged_female"]},
        "process.recruitment.categories": ["male", "female"],
        "process.tags": {
            "type": "tagging",
            "untagged": ["male", "female"],
            "tagged": ["tagged_female", "tagged_male"],
            "releases": "releases.csv",
        },
        "process.spill": {"type": "removal", "share": 0.1, "selectivity": {"type": "values", "values": 3}},
        "season.year.steps": ["fishing", "natural", "growth", "recruitment", "spill", "tags"],
        "fleet.pots": {"discard_mortality": 0.2, "growth_elapsed": 0.5},
        "measure.stock.growth_elapsed": 0.5,
        "curve.yearly": {"type": "logistic", "midpoint": 50, "to_95": 5},
        "process.natural.relative": {"type": "projected_as_mean", "years": [2001, 2002], "of": "yearly"},
        "projection.later.curve.yearly.midpoint": 60,
    }
    model = tiny_model(tmp_path, "size", changes, tables={"releases.csv": "year,released\n2002,10\n"})
    warned = "\n".join(map(str, model.warnings))
    for expected in (
        "tags.tagged: turns male into tagged_female",
        "spill.selectivity: reaches 3",
        "pots.discard_mortality: has no effect",
        "pots.growth_elapsed: has no effect",
        "stock.growth_elapsed: has no effect",
        "midpoint: does not reach process.natural.relative",
    ):
        assert expected in warned


def test_releases_may_name_their_bin(tmp_path):
    changes = {
        "population.categories": ["plain", "tagged"],
        "process.recruitment.categories": ["plain"],
        "process.tags": {
            "type": "tagging",
            "untagged": ["plain"],
            "tagged": "tagged",
            "releases": "tags.csv",
        },
        "season.year.steps": ["recruitment", "tags", "fishing", "natural", "ageing"],
    }
    model = tiny_model(tmp_path, "age", changes, tables={"tags.csv": "year,bin,to,released\n2002,3,4,10\n"})
    assert model.system.processes["tags"].table["bins"][1].ravel().tolist() == [0, 0, 1, 1, 0]
