"""Rows that `sum_over` adds up: decimal years, and totals beside their parts."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.models import tiny_model

from koura import InputError

YEARS = range(2001, 2007)
MONTHLY = pd.DataFrame({"year": [year + month / 12 for year in YEARS for month in range(12)], "catch": 1})
TWO_SEASONS = {
    "season": [
        {"name": "early", "length": 0.25, "steps": ["production", "fishing"]},
        {"name": "late", "length": 0.75, "steps": ["fishing"]},
    ],
    "measure.stock.seasons": "early",
}


def loaded(folder, frame, changes=None, **keys):
    changes = (changes or {}) | {f"fleet.pots.catch.{key}": value for key, value in keys.items()}
    return tiny_model(folder, "biomass", changes, data={"catch.csv": frame})


def catches(model):
    return model.binder().value("fleet.pots.catch").squeeze()


def by_gear(**gears):
    return pd.concat(pd.DataFrame({"year": YEARS, "gear": gear, "catch": one}) for gear, one in gears.items())


def test_decimal_years_are_summed_within_their_seasons(tmp_path):
    assert_allclose(catches(loaded(tmp_path, MONTHLY, sum_over="season")), [12] * 6)
    assert_allclose(catches(loaded(tmp_path, MONTHLY, TWO_SEASONS, sum_over="season")), [[3, 9]] * 6)
    with pytest.raises(InputError, match='give the table `sum_over = "season"`'):
        loaded(tmp_path, MONTHLY)
    with pytest.raises(InputError, match=r"has no row for season 0\.92"):
        loaded(tmp_path, MONTHLY[:-1], sum_over="season")


def test_numbered_quarters_are_not_summed_as_decimal_years(tmp_path):
    quarters = pd.DataFrame({"year": [f"{year}.{at}" for year in YEARS for at in (1, 2, 3, 4)], "catch": 1})
    with pytest.raises(InputError, match="duplicate"):
        loaded(tmp_path, quarters, TWO_SEASONS, sum_over="season", value=0)


def test_a_total_is_not_added_to_its_parts(tmp_path):
    parts = {"pots": [1, 2, 3, 4, 5, 6], "nets": 2}
    with pytest.raises(InputError, match="'Total' looks like the total"):
        loaded(tmp_path, by_gear(**parts, Total=[3, 4, 5, 6, 7, 8]), sum_over="gear")
    (warning,) = loaded(tmp_path, by_gear(**parts, Gesamt=[3, 4, 5, 6, 7, 8]), sum_over="gear").warnings
    assert "gear gesamt equal the sum of the others" in warning.cause
    assert not loaded(tmp_path, by_gear(pots=2, nets=1, lines=1), sum_over="gear").warnings


def test_a_total_may_stand_for_years_that_have_no_parts(tmp_path):
    frame = pd.concat([by_gear(all=9)[:2], by_gear(pots=1, nets=2).query("year > 2002")])
    assert_allclose(catches(loaded(tmp_path, frame, sum_over="gear", value=0)), [9, 9, 3, 3, 3, 3])


def test_a_frame_may_have_remarks_of_several_lines_and_an_index_that_is_also_a_column(tmp_path):
    frame = by_gear(pots=5).assign(note="see\n2007,pots,5,x").set_index(["year", "gear"], drop=False)
    assert_allclose(catches(loaded(tmp_path, frame.drop(columns="year"))), [5] * 6)
