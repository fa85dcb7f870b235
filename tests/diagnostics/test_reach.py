"""A peel keeps no row that draws on a later year. All data are made up, for the years 2001 to 2006."""

import numpy as np
import pandas as pd
import pytest
from support.models import tiny_model

from koura.diagnostics import retrospective
from koura.diagnostics.cutting import cut_model
from koura.diagnostics.masking import masked
from koura.diagnostics.peels import Peel
from koura.runs.outputs import series_names

POOLED = {
    "measure.pooled": {"type": "blend", "of": "stock", "data": "times.csv"},
    "observation.cpue.measure": "pooled",
}
# 2003 stands for 2003 and 2005.
TIMES = {"times.csv": "year,into_year,weight\n2003,2003,1\n2005,2003,1\n"}


def years_of(model, name="cpue"):
    return (model.system.observations[name].places.year + 2001).tolist()


@pytest.fixture(scope="module")
def pooled(tmp_path_factory):
    changes = POOLED | {
        "indicator.mean": {"measure": "pooled", "at": 2003},
        "indicator.single": {"measure": "pooled", "at": 2002},
        "penalty.near": {"type": "hold", "indicator": "mean", "at": 500, "sd": 50},
    }
    return tiny_model(tmp_path_factory.mktemp("pooled"), "biomass", changes, tables=TIMES)


def test_a_blended_row_goes_with_the_last_of_its_years(pooled):
    assert years_of(cut_model(pooled, 1)) == [2001, 2002, 2003, 2004]
    cut = cut_model(pooled, 2)
    assert years_of(cut) == [2001, 2002, 2004]
    assert cut.system.observations["cpue"].observed.tolist() == [1.0, 1.1, 0.8]
    assert masked(pooled, cut).model.system.observations["cpue"].used.tolist() == [1, 1, 0, 1, 0]


def test_so_does_an_indicator_of_the_blend_and_its_hold(pooled):
    assert "near" in cut_model(pooled, 1).system.penalties
    system = cut_model(pooled, 2).system
    assert {"mean", "single"} & set(system.indicators) == {"single"} and not system.penalties


def test_such_a_row_is_no_naive_forecast_and_such_a_mean_no_part_of_a_trajectory(pooled):
    series = np.ones((len(series_names(pooled.system)), 3))
    fitted = {3: Peel({}, np.zeros(0), 0.0, True, {}, series, hindcasts={"cpue": np.ones(5)})}
    ((*_, observed, _, naive),) = retrospective._hindcasts(pooled, {3: cut_model(pooled, 3)}, fitted)
    assert (observed, naive) == (0.8, 1.1)  # 2004, from 2002
    table = pd.concat(retrospective._of_peel(pooled, 3, fitted[3]))
    assert table.query("measure == 'pooled'")["year"].tolist() == [2001, 2002]
    assert table.query("measure == 'stock'")["year"].tolist() == [2001, 2002, 2003]


def test_a_blend_is_followed_through_other_measures_and_may_lose_its_whole_table(tmp_path):
    changes = POOLED | {
        "measure.twice": {"type": "blend", "of": "pooled", "data": "again.csv"},
        "observation.cpue.measure": {"type": "ratio", "of": "stock", "to": "twice"},
    }
    tables = {
        "times.csv": "year,into_year,weight\n2005,2003,1\n",
        "again.csv": "year,into_year,weight\n2003,2001,1\n2002,2003,1\n",
    }
    assert years_of(cut_model(tiny_model(tmp_path, "biomass", changes, tables=tables), 2)) == [
        2002,
        2003,
        2004,
    ]


def test_only_the_blended_season_of_a_composition_goes(tmp_path):
    changes = {
        "season": [
            {"name": "wet", "length": 0.5, "steps": ["recruitment", "fishing", "natural"]},
            {"name": "dry", "length": 0.5, "steps": ["natural", "ageing"]},
        ],
        "remove": ["observation.cpue", "indicator"],
        "observation.ages": {
            "type": "proportions_at_age",
            "measure": {"type": "blend", "of": {"type": "numbers"}, "data": "times.csv"},
            "data": {"table": "ages.csv", "where": {"trip": ["a", "b"]}},
            "sample_size_is": "total",
            "likelihood": {"type": "multinomial"},
        },
    }
    rows = ["2002;dry;b", "2002;wet;a", "2003;wet;c", "2003;dry;a", "2006;dry;a"]
    tables = {
        "times.csv": "year,season,into_year,into_season,weight\n2002,dry,2002,dry,1\n2006,wet,2002,dry,1\n",
        "ages.csv": "# Ages\nyear;season;trip;1;2;3;4;5\n"
        + "".join(f"{row};4,5;2;1;1;1,5\n" for row in rows),
    }
    whole = tiny_model(tmp_path, "age", changes, tables=tables)
    cut = cut_model(whole, 1)
    ages, stand_in = (one.system.observations["ages"] for one in (cut, masked(whole, cut).model))
    for places in (ages.places, stand_in.places.take(stand_in.used > 0)):
        assert list(zip(places.year + 2001, places.season, strict=True)) == [(2002, 0), (2003, 1)]
    np.testing.assert_allclose(ages.observed, [[0.45, 0.2, 0.1, 0.1, 0.15]] * 2)


def test_a_mean_catch_goes_with_the_last_year_that_has_weight(tmp_path):
    mean = {
        "type": "catch",
        "fleet": "pots",
        "data": "mean.csv",
        "year_weights": {"by": "year", "value": 0, "2003-2005": 1},
        "likelihood": {"type": "normal", "sd": 5},
    }
    whole = tiny_model(
        tmp_path, "biomass", {"observation.mean": mean}, tables={"mean.csv": "year,mean\n2003,63\n"}
    )
    assert years_of(cut_model(whole, 1), "mean") == [2003]
    assert "mean" not in cut_model(whole, 2).system.observations


@pytest.mark.parametrize(
    ("column", "released"), [("release_time", (2001.2, 2003.9, 2003.1)), ("release_year", (2001, 2004, 2003))]
)
def test_tags_are_dated_by_their_release_and_time_at_liberty(tmp_path, column, released):
    rows = [f"{size},70,{time},1.25\n" for size, time in zip((50, 55, 60), released, strict=True)]
    changes = {
        "process.growth.per": "year",
        "observation.tags": {"type": "tag_increments", "growth": "growth", "data": "tags.csv"},
    }
    tables = {"tags.csv": f"release_size,recapture_size,{column},years_at_liberty\n" + "".join(rows)}
    cut = cut_model(tiny_model(tmp_path, "size", changes, tables=tables), 2)
    assert cut.system.observations["tags"].release.tolist() == [50, 60]
