"""Proportions at age, however their table is laid out."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.models import tiny_model

import koura
from koura.runs.fitting import evaluate


def ages(folder, table, changes=None, **keys):
    written = {
        "type": "proportions_at_age",
        "data": "ages.csv",
        "fleet": "pots",
        "likelihood": {"type": "adjusted_lognormal"},
    }
    return tiny_model(
        folder, changes={**(changes or {}), "observation.ages": written | keys}, tables={"ages.csv": table}
    )


WIDE = "year,1,2,3,4,5\n2001,1,1,2,4,2\n2003,0,5,5,0,10\n"
LONG = "year,age,count\n2003,5+,10\n2003,2,5\n2003,3,5\n2001,1,1\n2001,2,1\n2001,3,2\n2001,4,4\n2001,5+,2\n"


@pytest.mark.parametrize(
    "table", [WIDE, LONG, "year,X1,X2,X3,X4,X5.\n2003,0,.25,.25,0,.5\n2001,.1,.1,.2,.4,.2\n"]
)
def test_wide_and_long_counts_and_proportions_are_the_same_data(tmp_path, table):
    observed = ages(tmp_path, table, tails=[2, 4]).system.observations["ages"].observed
    assert_allclose(observed, [[0.2, 0.2, 0.6], [0.25, 0.25, 0.5]])


def test_predictions_are_pooled_as_the_data_are(tmp_path):
    model = ages(tmp_path, "year,2,3,4+\n2001,1,1,1\n", below="drop")
    survivors = np.exp(-0.3 * np.arange(5)) / [1, 1, 1, 1, 1 - math.exp(-0.3)]
    caught = survivors / (1 + 19 ** ((2 - np.arange(1, 6)) / 1.5))
    expected = np.array([caught[1], caught[2], caught[3:].sum()]) / caught[1:].sum()
    assert_allclose(evaluate(model, model.start)["fits"]["ages"]["expected"], [expected])


BY_SEX = "year,category,1,2,3,4,5\n2001,m,1,1,1,1,1\n2001,f,0,0,5,5,5\n"


def test_proportions_across_categories_or_within_each(tmp_path):
    sexes = {"population.categories": ["m", "f"]}
    across = ages(tmp_path, BY_SEX, sexes, tails={"f": [4, 5]}, sample_size_is="total").system.observations[
        "ages"
    ]
    assert_allclose(across.observed, [[0.05] * 5 + [0.5, 0.25]])
    assert across.size.tolist() == [20]
    within = ages(tmp_path, BY_SEX, sexes, separate=True).system.observations["ages"]
    assert_allclose(within.observed, [[0.2] * 5, [0, 0, 1 / 3, 1 / 3, 1 / 3]])


@pytest.mark.parametrize(
    ("table", "keys", "expected"),
    [
        ("year,1,2,3,4,5,6\n2001,1,1,1,1,1,1\n", {}, "column 6: 6 is not one of the model's bins"),
        ("year,1,2,4,5\n2001,1,1,1,1\n", {}, "has no bin 3"),
        ("year,1,2,3\n2001,1,1,1\n", {}, 'above = "pool"'),
        ("year,1,2,3+,4,5\n2001,1,1,1,1,1\n", {}, "not the last bin"),
        (WIDE + "2004,0,0,0,0,0\n", {}, "row 4: the sample holds no animals"),
        (WIDE + "2004,1,-1,0,0,0\n", {}, "row 4, column 2"),
        (WIDE + "2001,1,1,1,1,1\n", {}, "duplicate of row 2"),
        (WIDE, {"tails": [0, 5]}, "two of the table's bins"),
        (WIDE, {"likelihood": {"type": "multinomial"}}, "needs sample sizes"),
        (BY_SEX, {}, "unknown label 'm'"),
    ],
)
def test_bad_compositions_are_refused(tmp_path, table, keys, expected):
    with pytest.raises(koura.InputError, match=expected):
        ages(tmp_path, table, **keys)


def test_an_objective_that_is_not_finite_names_the_observation_and_the_year(tmp_path):
    none_in_2002 = {"type": "values", "values": {"by": "year", "value": 1, "2002": 0}}
    table = "year,1,2,3,4,5\n2001,1,1,1,1,1\n2002,1,1,1,1,1\n"
    model = ages(tmp_path, table, {"fleet.pots.selectivity": none_in_2002})
    with pytest.raises(koura.InputError, match=r"observation\.ages: cannot be scored in 2002"):
        koura.fit(model)
