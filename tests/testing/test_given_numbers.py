"""Built-in observations on given numbers, against hand calculations."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from koura import InputError
from koura import observations as o
from koura import processes as p
from koura.plugin import Grid
from koura.testing import measured, observed

AGES = Grid(ages=(1, 2), first_year=2001, last_year=2002)
FLEET = p.Fleet(harvest_rate=0.5, counted_in="numbers", selectivity=p.Values(values=[0.5, 1]))


def test_an_index_sees_each_years_numbers_in_its_own_area_and_season():
    grid = Grid(areas=("north", "south"), seasons=("wet", "dry"), season_lengths=(0.5, 0.5), last_year=2)
    table = pd.DataFrame(
        {"year": [2, 1], "area": ["north", "south"], "season": ["wet", "dry"], "index": [5, 1]}
    )
    index = o.Index(measure=o.Biomass(), q=0.1, data=table, likelihood=o.Normal(sd=2))
    numbers = [[[[10]], [[20]]], [[[30]], [[40]]]]
    scored = observed(index, numbers, grid, steps=[p.Removal(share=0.25)])
    assert_allclose([scored.expected, scored.residuals], [[3, 1.5], [1, -0.25]])


def test_a_composition_sees_its_fleets_catch():
    table = pd.DataFrame({"year": [2002], 1: [1], 2: [3]})
    ages = o.ProportionsAtAge(fleet=FLEET, data=table, sample_size=4, likelihood=o.Multinomial())
    assert_allclose(observed(ages, [[1, 1], [60, 10]], AGES).expected, [[0.75, 0.25]])


def test_tags_need_no_numbers():
    growth = p.Growth(per="year", increment=p.LinearIncrement(sizes=(40, 80), first=20, second=0), cv=0.1)
    table = pd.DataFrame({"release_size": [40], "recapture_size": [73], "years_at_liberty": [2]})
    scored = observed(o.TagIncrements(growth=growth, data=table), 0, Grid(sizes=(40, 60, 80)))
    assert_allclose([scored.expected, scored.residuals], [[70], [1]])


def test_a_measure_and_numbers_of_the_wrong_shape():
    catch = o.Catch(fleets=[FLEET], counted_in="numbers")
    assert_allclose(measured(catch, [40, 10], AGES).ravel(), [15, 15])
    with pytest.raises(InputError, match=r"is \(2, 1, 1, 2\)"):
        measured(catch, [1, 2, 3], AGES)
