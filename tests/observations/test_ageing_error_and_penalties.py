"""Ageing error, vector penalties, the curves that came with them, and what they refuse."""

import jax
import numpy as np
import pytest
from support.examples.casal2 import EXAMPLES, TABLES
from support.models import tiny_model

from koura.errors import InputError
from koura.framework.components.arrays import along
from koura.framework.components.grid import Grid
from koura.observations.compositions.ageing_error import NormalReadings, OffByOne
from koura.penalties.vectors import Average, Smoothing
from koura.processes.curves.increasing import Increasing
from koura.processes.schnute import Schnute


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


def test_schnute_holds_von_bertalanffy_and_is_smooth_at_its_limits():
    ages = np.arange(0.0, 12)

    def von_bertalanffy(age):
        return np.maximum(90 * (1 - np.exp(-0.25 * (age - 0.5))), 0)

    @jax.jit
    def mean(a, b):
        return Schnute(L1=von_bertalanffy(2), L2=von_bertalanffy(9), t1=2, t2=9, a=a, b=b).mean(
            along("bin", ages)
        )

    np.testing.assert_allclose(mean(0.25, 1.0).ravel(), von_bertalanffy(ages))
    first, last = von_bertalanffy(2), von_bertalanffy(9)
    np.testing.assert_allclose(mean(0.0, 0.0).ravel(), first * (last / first) ** ((ages - 2) / 7))
    slopes = jax.jit(jax.grad(lambda both: mean(*both).sum()))(np.zeros(2))
    differences = [(mean(*step).sum() - mean(*-step).sum()) / 2e-5 for step in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(slopes, differences, rtol=1e-6)


def test_an_increasing_curve_closes_a_share_of_the_gap():
    np.testing.assert_allclose(Increasing(steps=[0, 0.2, 0.5, 0])(np.arange(4.0)).ravel(), [0, 0.2, 0.6, 0.6])


def test_vector_penalties_leave_out_the_years_beyond_their_span():
    of = along("year", [1.0, 2, 4, 9, 100])
    assert Smoothing(of=of, span=(0, 4), weight=2).score(None) == 2 * (1 + 9)
    assert Average(of=of, span=(0, 4), at=1).score(None) == 9
    assert Average(of=of, span=(0, 4), at=1, scale="log_of_mean").score(None) == pytest.approx(
        (np.log(4) - 1) ** 2
    )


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
