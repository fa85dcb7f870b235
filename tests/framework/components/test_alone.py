"""Built-in components with no model around them, against hand calculations."""

import math

import numpy as np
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
            Grid(categories="abcd"),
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
    linear = p.Linear(sizes=(40, 80), first=20, second=0)
    assert_allclose([linear([40, 60]).ravel(), linear([40, 60], years=2).ravel()], [[20, 10], [30, 15]])
    assert_allclose(p.Switch(of={"male": 1, "female": HALF}).on(SEXES)([1]).ravel(), [1, 0.5])


def test_likelihoods_score_given_values():
    scored = o.Lognormal().apply([1, 2], [2, 1.5], sd=[0.3, 0.6])
    assert_allclose(scored.log_density, stats.lognorm([0.3, 0.6], scale=[2, 1.5]).logpdf([1, 2]))
    scored = o.Multinomial().apply([0.25, 0.75], [0.5, 0.5], size=8)
    assert_allclose(scored.log_density, stats.binom(8, 0.5).logpmf(2))


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: p.Switch(of={"male": 1, "female": HALF})([1]), r"curve\.on\(grid\)"),
        (lambda: p.Recruitment(R0=1, categories="femal").apply([1] * 4, SEXES), "Did you mean 'female'"),
        (lambda: p.Recruitment(B0=100).apply([1] * 4, SEXES), "needs `R0`"),
        (lambda: p.Fishing(fleets=[], method="baranof").apply([1] * 4, SEXES), "Did you mean 'baranov'"),
        (lambda: p.Fishing(fleets=["pots"]).apply([1] * 4, SEXES), "must be a fleet object"),
        (lambda: p.NaturalMortality(M="parameter.M").apply([1] * 4, SEXES), "must be a number"),
        (lambda: p.Linear(sizes=(40, 80), first=20)([40]), "either `second` or `drop`"),
        (lambda: o.Normal().apply([1], [2]), "sd: is needed"),
        (lambda: o.Multinomial().apply([0.5, 0.5], [0.5, 0.5]), "size: is needed"),
        (lambda: o.Normal(sd=np.ones(2)).apply([1, 2], [2, 1]), "must be one number"),
    ],
)
def test_what_only_a_model_could_give_is_refused(use, cause):
    with pytest.raises(InputError, match=cause):
        use()
