"""Built-in components with no model around them, against hand calculations."""

import math

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from koura import Estimated, InputError
from koura import observations as o
from koura import processes as p
from koura.plugin import Grid

SEXES = Grid(ages=(1, 2), categories=("male", "female"))
AREAS = Grid(ages=(1, 2), areas=("north", "south"))
HALF = p.Values(values=0.5)


@pytest.mark.parametrize(
    ("process", "grid", "read", "expected"),
    [
        (p.NaturalMortality(M=Estimated(math.log(2))), SEXES, {}, [5, 10, 15, 20]),
        (p.Migration(rate={"north": {"south": 0.1}}), AREAS, {}, [9, 18, 31, 42]),
        (p.Maturation(immature="female", mature="male", probability=HALF), SEXES, {}, [25, 40, 15, 20]),
        (p.SurvivalError(sd=1, state=np.log([[1, 2], [3, 4]])), SEXES, {}, [1, 2, 3, 4]),
        (
            p.ProcessError(sd=1, state=math.log(0.5)),
            Grid(categories=("a", "b", "c", "d")),
            {"biomass": [100], "unfished": [400]},
            [20, 40, 60, 80],
        ),
        (
            p.Settlement(
                R0=10,
                stock_recruit=p.BevertonHolt(steepness=0.6),
                dispersal={"south": {"north": 0.8, "south": 0.2}},
            ),
            AREAS,
            {"spawners": [20, 100], "unfished": [100, 100]},
            [20, 20, 36, 40],
        ),
        (p.Recruitment(R0=8, categories="female"), SEXES, {}, [10, 20, 38, 40]),
        (
            p.Recruitment(R0=10, stock_recruit=p.BevertonHolt(steepness=0.6)),
            SEXES,
            {"spawners": 20, "unfished": 100},
            [13, 20, 33, 40],
        ),
        (
            p.Fishing(
                fleets=p.Fleet(
                    catch=25, counted_in="numbers", selectivity=p.Switch(of={"male": 0, "female": HALF})
                )
            ),
            SEXES,
            {},
            [10, 20, 30 * 45 / 70, 40 * 45 / 70],
        ),
    ],
    ids=lambda item: getattr(item, "type_name", ""),
)
def test_a_process_is_applied(process, grid, read, expected):
    numbers, _ = process.apply([10, 20, 30, 40], grid, **read)
    assert numbers.dtype == "float64"
    assert_allclose(numbers.ravel(), expected)


def test_a_grid_may_have_growth_that_differs_by_sex():
    forms = {
        "male": p.VonBertalanffy(Linf=8, k=math.log(2)),
        "female": p.VonBertalanffy(Linf=4, k=math.log(2)),
    }
    grid = Grid(
        ages=(1, 2), categories=forms, length_at_age=p.LengthSwitch(of=forms), weight=p.Power(a=1, b=1)
    )
    _, made = p.Fishing(fleets=[p.Fleet(harvest_rate=0.5)]).apply([1, 1, 1, 1], grid)
    assert_allclose(made["taken"], (4 + 6 + 2 + 3) / 2)


def test_curves_and_increments_are_called():
    assert_allclose(p.Ricker(steepness=0.6)([0.2, 1]).ravel(), [0.6, 1])
    linear = p.LinearIncrement(sizes=(40, 80), first=20, second=0)
    assert_allclose([linear([40, 60]).ravel(), linear([40, 60], years=2).ravel()], [[20, 10], [30, 15]])
    assert_allclose(p.Switch(of={"male": 1, "female": HALF}).on(SEXES)([1]).ravel(), [1, 0.5])


def test_likelihoods_score_given_values():
    scored = o.Lognormal().apply([1, 2], [2, 1.5], sd=[0.3, 0.6])
    assert_allclose(scored.log_density, stats.lognorm([0.3, 0.6], scale=[2, 1.5]).logpdf([1, 2]))
    scored = o.Multinomial().apply([0.25, 0.75], [0.5, 0.5], size=8)
    assert_allclose(scored.log_density, stats.binom(8, 0.5).logpmf(2))


def test_counts_need_no_sd():
    assert_allclose(o.Poisson().apply([2, 4], [3, 3]).log_density, stats.poisson(3).logpmf([2, 4]))
    assert_allclose(o.NegativeBinomial(shape=1).apply([2], [3]).log_density, stats.nbinom(1, 0.25).logpmf(2))
    assert_allclose(o.Binomial().apply([0.2], [0.3], size=10).log_density, stats.binom(10, 0.3).logpmf(2))


def test_a_grids_seasons_share_the_year_and_a_text_is_one_label():
    grid = Grid(ages=(1, 2), seasons=("AW", "SS"), areas="north")
    assert_allclose(p.NaturalMortality(M=math.log(4)).apply([10, 20], grid)[0].ravel(), [5, 10])


def test_lengths_at_age_are_called():
    assert_allclose(p.VonBertalanffy(Linf=8, k=math.log(2))([1, 2]).ravel(), [4, 6])


def test_a_process_alone_can_be_differentiated():
    slope = jax.grad(lambda rate: p.NaturalMortality(M=rate).apply([1, 2, 3, 4], SEXES)[0].sum())(math.log(2))
    assert slope == pytest.approx(-5)


BY_YEAR = np.array([0.1, 0.2]).reshape(2, 1, 1, 1, 1)
GROWING = {"increment": p.LinearIncrement(sizes=(40, 80), first=20, second=0), "per": "year", "cv": 0.3}


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: p.NaturalMortality(M=-0.2).apply([1] * 4, SEXES), "at least 0, not -0.2"),
        (lambda: p.BevertonHolt(steepness=70)([0.2]), "at most 1, not 70"),
        (
            lambda: p.NaturalMortality(M=[0.1] * 3).apply([1] * 4, SEXES),
            "3 values by bin, but the grid has 2",
        ),
        (lambda: p.NaturalMortality(M=BY_YEAR).apply([1] * 4, SEXES, year=2001), "counts from 0 to 1"),
        (lambda: p.NaturalMortality(M=0.2).apply([1] * 4, SEXES, season=1), "has no season 1"),
        (lambda: p.NaturalMortality(M=0.2).apply([1] * 4, SEXES, duration=0.5), "reads no 'duration'"),
        (lambda: p.NaturalMortality(M=pd.Series([1, 2], [2, 1])).apply([1] * 4, SEXES), "number or an array"),
        (lambda: p.Recruitment(R0=1).apply([1] * 4, SEXES, spawner=3), "both `spawners` and `unfished`"),
        (
            lambda: p.Ageing().apply(np.ones((3, 2)), Grid(ages=(1, 2, 3), areas=("n", "s"))),
            r"shape \(3, 2\)",
        ),
        (lambda: p.Ageing().apply([1, 1], Grid(ages=(1, 3))), "must rise by one"),
        (lambda: p.Growth(**GROWING).apply([1] * 4, SEXES), "is for size models"),
        (lambda: p.Growth(**GROWING, moult=HALF).apply([1, 1], Grid(sizes=(40, 50, 60))), 'per = "moult"'),
        (lambda: p.Values(values=[0, Estimated(0.5)]), "a list holds plain numbers"),
        (lambda: o.Multinomial().apply([10, 30], [0.5, 0.5], size=40), "observed: must be proportions"),
        (lambda: o.Lognormal(sd=0.2).apply([1], [2], sd=0.5), "would not be used"),
        (lambda: o.Lognormal(sd=0.2).apply([[1], [2]], [2, 1]), r"must be \[row\]"),
        (lambda: o.Lognormal(sd=0.2).apply([1, 2, 3], [2, 1]), "expected: has shape"),
        (lambda: o.Lognormal(sd=0.2).apply([0], [2]), "above zero"),
        (lambda: o.Lognormal(sd="closed_form").apply([np.nan, 1], [2, 1]), "must be finite"),
        (lambda: o.Lognormal().apply([1], [2], sd=-1), "cannot be negative"),
        (lambda: o.NegativeBinomial().apply([1], [2]), "either `shape` or `overdispersion`"),
    ],
)
def test_what_a_model_would_refuse_is_refused(use, cause):
    with pytest.raises(InputError, match=cause):
        use()


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: p.Switch(of={"male": 1, "female": HALF})([1]), r"curve\.on\(grid\)"),
        (lambda: p.Recruitment(R0=1, categories="femal").apply([1] * 4, SEXES), "Did you mean 'female'"),
        (lambda: p.Recruitment(B0=100).apply([1] * 4, SEXES), "needs `R0`"),
        (lambda: p.Fishing(fleets=[], method="baranof").apply([1] * 4, SEXES), "Did you mean 'baranov'"),
        (lambda: p.Fishing(fleets=["pots"]).apply([1] * 4, SEXES), "must be a fleet object"),
        (lambda: p.NaturalMortality(M="parameter.M").apply([1] * 4, SEXES), "must be a number"),
        (lambda: p.LinearIncrement(sizes=(40, 80), first=20)([40]), "either `second` or `drop`"),
        (lambda: o.Normal().apply([1], [2]), "sd: is needed"),
        (lambda: o.Multinomial().apply([0.5, 0.5], [0.5, 0.5]), "size: is needed"),
        (lambda: o.Normal(sd=np.ones(2)).apply([1, 2], [2, 1]), "must be one number"),
    ],
)
def test_what_only_a_model_could_give_is_refused(use, cause):
    with pytest.raises(InputError, match=cause):
        use()
