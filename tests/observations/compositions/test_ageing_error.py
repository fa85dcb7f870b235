"""Errors in reading ages, and bad input to the parts that Casal2 models use."""

import numpy as np
import pytest
from support.examples.casal2 import EXAMPLES, TABLES
from support.models import tiny_model

from koura.errors import InputError
from koura.framework.components.grid import Grid
from koura.observations.ageing.errors import NormalReadings, OffByOne


def test_readings_beyond_the_ages_are_pooled_or_dropped():
    grid = Grid(ages=range(1, 4))
    pooled = [[0.8, 0.2, 0], [0.1, 0.7, 0.2], [0, 0.1, 0.9]]
    dropped = [[0.7, 0.2, 0], [0.1, 0.7, 0.2], [0, 0.1, 0.7]]
    np.testing.assert_allclose(OffByOne(younger=0.1, older=0.2).matrix(grid), pooled)
    np.testing.assert_allclose(
        OffByOne(younger=0.1, older=0.2, below="drop", above="drop").matrix(grid), dropped
    )


def test_normal_readings_never_miss_age_zero():
    matrix = NormalReadings(cv=0.25).matrix(Grid(ages=range(4)))
    np.testing.assert_allclose(matrix[0], [1, 0, 0, 0])
    assert matrix[2, 2] == pytest.approx(0.682689492)  # within one sd


@pytest.mark.parametrize(
    ("example", "changes", "cause"),
    [
        ("penalty.average", {"penalty.shape.along": "bin"}, "varies by year"),
        ("penalty.average", {"penalty.shape.range": [2001, 2007]}, "two of the model's years"),
        ("penalty.smoothing", {"penalty.shape.range": [2001, 2002]}, "below the number of values"),
        ("penalty.average", {"process.recruitment.mean_skips": [2006]}, "must lie between"),
        ("curve.switch", {"measure.stock.selectivity.of.al": 1}, "Did you mean 'all'"),
        ("ageing_error.matrix", {"population.bins.to": 6}, "a row and a column for each age"),
        ("ageing_error.off_by_one", {"observation.ages.ageing_error.older": 0.95}, "more than 1"),
        ("likelihood.lognormal_proportions", {"observation.ages.sample_size": 9}, "no use for sample sizes"),
        ("likelihood.lognormal_proportions", {"observation.ages.tails": [2, 3]}, "no `tails`"),
        ("likelihood.lognormal_proportions", {"observation.cpue.q": 1}, "is for a closed-form q"),
        (
            "likelihood.lognormal_proportions",
            {"observation.cpue.likelihood.type": "normal"},
            "no closed form",
        ),
    ],
)
def test_bad_input(tmp_path, example, changes, cause):
    base, given = EXAMPLES[example]
    with pytest.raises(InputError, match=cause):
        tiny_model(tmp_path, base, given | changes, tables=TABLES)
