import math

import numpy as np
import pytest
from support.models import tiny_model

from koura.errors import InputError
from koura.framework.engine.evaluation import Evaluation

# Two ages, of 1,000 and 1,000 animals when fished, that lie wholly in bins with midpoints of 50 and 70 mm.
# An animal weighs its length. Only the larger are legal.
STOCK = {
    "population.bins": {"from": 1, "to": 2},
    "population.lengths": [40, 60, 80],
    "population.length_at_age": {"Linf": 100, "k": math.log(2), "cv": 0.01, "truncate_at": 3},
    "population.weight": {"a": 1, "b": 1},
    "process.natural.M": math.log(2),
    "process.recruitment.R0": 1000,
    "fleet.pots.size_limit": 60,
    "fleet.pots.discard_mortality": 0.1,
    "observation.discards": {
        "type": "discard_fraction",
        "fleet": "pots",
        "data": "discards.csv",
        "likelihood": {"type": "lognormal", "sd": 0.5},
    },
}
SMALL = 1 / (1 + 19 ** (1 / 1.5))  # the selectivity of age 1; that of age 2 is 0.5


def load(folder, rows="2001,0.2", changes=None, **keys):
    given = STOCK | {"observation.discards": STOCK["observation.discards"] | keys} | (changes or {})
    return tiny_model(folder, "age", given, tables={"discards.csv": f"year,discards\n{rows}\n"})


def predicted(system, values):
    evaluation = Evaluation(system, values)
    return evaluation.sample("discards").expected, evaluation.terms()["discards"]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, 50 * SMALL / (50 * SMALL + 70 * 0.5)),
        (
            {"part": "dead_discards", "counted_in": "numbers", "unit": "percent"},
            10 * SMALL / (0.1 * SMALL + 0.5),
        ),
    ],
)
def test_discards_over_discards_and_landings(tmp_path, keys, expected):
    model = load(tmp_path, **keys)
    found, term = model.compiled(predicted)(model.start)
    assert found.item() == pytest.approx(expected)
    assert term == pytest.approx(math.log(0.5) + math.log(0.2 / expected) ** 2 / (2 * 0.5**2))


@pytest.mark.parametrize(
    ("rows", "changes", "keys", "message"),
    [
        ("2001,20", {}, {}, r'discards.csv.*20 is more than the whole haul.*unit = "percent"'),
        ("2001,120", {}, {"unit": "percent"}, "120 is more than the whole haul"),
        ("2001,0.2", {"remove": "fleet.pots.size_limit"}, {}, "pots discards nothing"),
        (
            "2001,0.2",
            {"remove": "fleet.pots.discard_mortality"},
            {"part": "dead_discards"},
            "no discard of pots",
        ),
    ],
)
def test_bad_input_is_refused(tmp_path, rows, changes, keys, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, rows, changes, **keys)


def test_fractions_that_are_called_percentages_earn_a_warning(tmp_path):
    assert any("are they fractions" in str(found) for found in load(tmp_path, unit="percent").warnings)


def test_simulated_values_stay_within_the_haul(tmp_path):
    observation = load(tmp_path, "2001,0.2\n2003,0.3").system.observations["discards"]
    assert observation.with_observed(np.array([0.4, 1.7])).observed.tolist() == [0.4, 1.0]
