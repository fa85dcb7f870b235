"""Numeric keys read from tables: sums, defaults, and the ways to write a time."""

import numpy as np
import pytest
from support.cases import INPUTS
from support.every_table import EVERY_TABLE, write_files
from support.models import tiny_model

import koura
from koura.diagnostics.cutting import cut_model
from koura.errors import InputError

CATCHES = [40, 70, 110, 150, 170, 160, 130, 100, 80, 70, 70, 80]
SEASONS = """
[population]
structure = "biomass"
years = [2000, 2001]
[[season]]
name = "AW"
length = 0.3333333333
steps = ["production", "fishing"]
[[season]]
name = "SS"
length = 0.6666666667
steps = ["fishing"]
[process]
production = { type = "production", r = 0.3, K = 1000 }
fishing = { type = "fishing", fleets = ["boats"] }
[fleet.boats]
catch = { table = "catch.csv" }
"""
NUMBERED = {"map": {"season": {"1": "AW", "2": "SS"}}}


def catches(model):
    value = np.asarray(model.binder().value("fleet.boats.catch"))
    return value[: model.grid.year_count].ravel().tolist()


def seasonal(folder, table, **keys):
    write_files(folder, {"model.toml": f"format = 1\n{SEASONS}", "catch.csv": table})
    return catches(koura.load(folder, set={"fleet.boats.catch": {"table": "catch.csv", **keys}}))


def timed(times):
    return "year,catch\n" + "".join(f"{time},{n + 1}\n" for n, time in enumerate(times.split(";")))


def test_a_default_fills_only_the_missing_cell():
    expected = [catch + (5 if year != 2005 else 0) for year, catch in enumerate(CATCHES, 2001)]
    assert catches(koura.load(INPUTS / "summed_blank_drops_catch")) == expected


def test_a_blank_in_a_sum_is_named_unless_the_model_file_gives_that_year(tmp_path):
    table, keys = "year,a,b\n2000_AW,1,\n2000_SS,1,1\n2001_AW,1,2\n2001_SS,2,2\n", {"column": ["a", "b"]}
    with pytest.raises(InputError, match="row 2, column b: has no value to add"):
        seasonal(tmp_path, table, **keys)
    assert seasonal(tmp_path, table, **keys, by="year", **{"2000": 9}) == [9, 9, 3, 4]


def test_a_sum_with_no_number_at_all_takes_the_default_once(tmp_path):
    table = "year,a,b\n2000_AW,1,\n2000_SS,,\n2001_AW,1,2\n"
    assert seasonal(tmp_path, table, column=["a", "b"], value=5) == [6, 5, 3, 5]


def test_seasons_are_summed_on_request():
    case = INPUTS / "seasonal_catch_annual_model"
    with pytest.raises(InputError, match=r'written 1 and 2.*`sum_over = "season"`'):
        koura.load(case)
    assert catches(koura.load(case, set={"fleet.boats.catch.sum_over": "season"})) == CATCHES
    unmapped = {"fleet.boats.catch": {"table": "catch.csv", "sum_over": "season"}}
    assert catches(koura.load(case, set=unmapped)) == CATCHES


def test_months_are_summed_into_seasons_and_none_may_be_absent_or_repeated(tmp_path):
    keys = {"columns": {"season": "month"}, "map": {"season": {"4": "AW", "5": "AW", "9": "SS"}}}
    keys["sum_over"] = "month"
    table = "year,month,catch\n2000,4,1\n2000,5,2\n2000,9,4\n2001,04,8\n2001,9,16\n"
    assert seasonal(tmp_path, table + "2001,5,32\n", **keys) == [3, 4, 40, 16]
    assert seasonal(tmp_path, table, **keys, value=0.5) == [3, 4, 8.5, 16]
    with pytest.raises(InputError, match="row 5: has no row for month 5"):
        seasonal(tmp_path, table, **keys)
    with pytest.raises(InputError, match="row 7: duplicate of row 5"):
        seasonal(tmp_path, table + "2001,4,32\n", **keys)


@pytest.mark.parametrize(
    ("times", "keys"),
    [
        ("2000_AW;2000_SS;2001_AW;2001_SS", {}),
        ("2000 aw;2000-SS;2001AW;SS 2001", {}),
        ("2000-01 AW;2000/01_SS;2001-02 AW;2001-2002 SS", {}),
        ("2000_AW;2000_SS;2001_AW;2001_SS", {"columns": {"season": "year"}}),
        ("2000-1;2000-2;2001-1;2001-2", NUMBERED),
        ("2000-01;2000-02;2001-01;2001-02;1999-01", NUMBERED | {"years": [2000, 2001]}),
        ("2000;2000.5;2001.25;2001.99", {}),
        ("2000.00;2000.33;2001.32;2001.334", {}),
        ("a;b;c;d", {"map": {"year": {"a": "2000 AW", "b": "2000 SS", "c": "2001 AW", "d": "2001 SS"}}}),
    ],
)
def test_one_cell_may_hold_year_and_season(tmp_path, times, keys):
    assert seasonal(tmp_path, timed(times), **keys) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (timed("2000.1;2000.2"), "row 3, column year: '2000.2' is ambiguous"),
        (timed("2000-1;2000-2"), r"row 2, column year: unknown label '1'.*map\.season"),
        (timed("2000_AW;2001"), "row 3, column year: a label is needed"),
        (timed("2000-01;2001-03"), "not one fishing year"),
        (timed("2000-01-05;2001-02-01"), "is a date"),
        ("year,season,catch\n2000_AW,AW,1\n2000.5,AW,2\n", "row 3, column year: is in another season"),
    ],
)
def test_a_doubtful_time_is_refused(tmp_path, table, cause):
    with pytest.raises(InputError, match=cause):
        seasonal(tmp_path, table)


@pytest.mark.parametrize(
    ("where", "expected"),
    [({"season": "ss"}, [0, 2, 0, 4]), ({"year": 2001}, [0, 0, 3, 4]), ({"year": "2001 AW"}, [0, 0, 3, 0])],
)
def test_filters_see_both_parts_of_a_time(tmp_path, where, expected):
    assert seasonal(tmp_path, timed("2000_AW;2000_SS;2001_AW;2001_SS"), where=where, value=0) == expected


@pytest.mark.parametrize(("case", "years"), [("year_season_label", 2), ("decimal_time", 12)])
def test_an_annual_model_places_such_times_in_their_years(case, years):
    assert koura.load(INPUTS / case).system.observations["cpue"].places.year.tolist() == list(range(years))


def test_a_peel_keeps_the_times_of_its_tables(tmp_path):
    peel = cut_model(koura.load(write_files(tmp_path, EVERY_TABLE["age"])), 1)
    places = peel.system.observations["survey"].places
    assert (places.year.tolist(), places.season.tolist()) == ([0, 1], [0, 1])


def test_a_size_column_places_rows():
    model = koura.load(INPUTS / "size_column")
    assert np.ravel(model.binder().value("population.weight.values")).tolist() == [1, 2]


def test_a_plus_group_must_be_the_last_bin(tmp_path):
    changes = {"process.natural.M": {"table": "m.csv", "value": 0.1}}
    with pytest.raises(InputError, match=r"2\+ is not the model's last bin"):
        tiny_model(tmp_path, "age", changes, tables={"m.csv": "age,M\n1,0.5\n2+,0.3\n"})


def test_the_seasons_of_tags_may_share_a_cell_with_their_years(tmp_path):
    seasons = "".join(f'[[season]]\nname = "{name}"\nlength = 0.5\nsteps = []\n' for name in ("AW", "SS"))
    files = {
        "model.toml": EVERY_TABLE["growth"]["model.toml"] + seasons,
        "tags.csv": "category,release_year,recapture_year,release_size,recapture_size\n"
        "male,2001_SS,2003-1,50,60\n",
    }
    data = {"table": "tags.csv", "map": {"recapture_season": {"1": "AW"}}}
    model = koura.load(write_files(tmp_path, files), set={"observation.tags.data": data})
    assert model.system.observations["tags"].years.tolist() == [1.5]
