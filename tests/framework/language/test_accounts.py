"""Nothing in a table, and no key that describes one, is dropped unannounced."""

import json

import pytest
from support.cases import INPUTS
from support.command import koura_command
from support.every_table import EVERY_TABLE, write_files
from support.models import tiny_model

import koura
from koura.errors import InputError

AGES = {
    "type": "proportions_at_age",
    "fleet": "pots",
    "data": "ages.csv",
    "sample_size": 50,
    "likelihood": {"type": "multinomial"},
}


def with_ages(folder, table, **keys):
    return tiny_model(folder, "age", {"observation.ages": AGES | keys}, tables={"ages.csv": table})


def of_tables(model):
    return [warning for warning in model.warnings if ".csv" in warning.cause]


def with_data(folder, **keys):
    return tiny_model(folder, "biomass", {"observation.cpue.data": {"table": "cpue.csv", **keys}})


def test_a_plus_group_as_r_spells_it_is_refused_by_name():
    with pytest.raises(InputError, match=r"ages_from_r\.csv: column X\.12: looks like R's spelling"):
        koura.load(INPUTS / "dropped_bin", set={"observation.ages.data": "ages_from_r.csv"})


def test_any_other_column_of_numbers_in_a_wide_table_is_named(tmp_path):
    (warning,) = of_tables(with_ages(tmp_path, "year,1,2,3,4,5,older,port,spare\n2003,1,2,3,4,5,6,Bluff,\n"))
    assert "the numbers in column 'older' of" in warning.cause


def test_unless_it_is_ignored(tmp_path):
    data = {"table": "ages.csv", "ignore": ["Trips", "99"]}
    assert of_tables(with_ages(tmp_path, "year,1,2,3,4,5,99,trips\n2003,1,2,3,4,5,6,7\n", data=data)) == []


def test_a_spare_column_beside_those_of_levels_is_named(tmp_path):
    changes = {"population.categories": ["m", "f"], "process.natural.M": {"table": "m.csv", "by": "category"}}
    (warning,) = of_tables(
        tiny_model(tmp_path, "age", changes, tables={"m.csv": "m,f,berried\n0.2,0.3,0.4\n"})
    )
    assert "'berried'" in warning.cause


def test_a_column_that_another_reader_uses_is_not_spare(tmp_path):
    changes = {"observation.ages": AGES, "observation.cpue.data": "ages.csv"}
    tables = {"ages.csv": "year,cpue,se,1,2,3,4,5\n2003,1.5,0.1,1,2,3,4,5\n"}
    assert of_tables(tiny_model(tmp_path, "age", changes, tables=tables)) == []


@pytest.mark.slow
def test_check_lists_what_is_used_and_left_out(tmp_path):
    files = EVERY_TABLE["age"]
    folder = write_files(tmp_path, files | {"cpue.csv": f"# Invented\n{files['cpue.csv']}Source: none\n"})
    tables = {one["file"]: one for one in json.loads(koura_command("check", folder, "--json").out)["tables"]}
    assert tables.keys() == files.keys() - {"model.toml"}
    assert tables["cpue.csv"]["rows_used"] == [3, 4, 6]
    assert tables["cpue.csv"]["rows_left_out"] == {
        "a title, comment or note": [1, 8],
        "no value": [5],
        "`where`": [7],
    }
    assert (
        "catch.csv, read by fleet.pots.catch\n"
        "  columns used: year, gear, landed, illegal\n"
        "  columns left out: value\n"
        "  rows used: 3-6, 9-12\n"
        "  rows left out: 2 (`years`); 7-8 (the model file gives another value)\n"
        "  year holds a year and a season\n"
    ) in koura_command("check", folder).out


@pytest.mark.slow
def test_check_lists_the_cells_that_readers_of_one_table_leave_between_them(tmp_path):
    tiny_model(tmp_path, "biomass", tables={"both.csv": "year,catch,cpue,se\n2001,5,1,0.1\n2002,6,,0.1\n"})
    changes = ['fleet.pots.catch={ table = "both.csv", value = 0 }', "observation.cpue.data=both.csv"]
    printed = koura_command("check", tmp_path, "--json", "--set", changes[0], "--set", changes[1]).out
    (table,) = json.loads(printed)["tables"]
    assert table["cells_left_out"] == {"cpue": [3], "se": [3]}


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"map": {"yeer": {"1": 2001}}}, r"map\.yeer: has no effect.*Did you mean 'year'"),
        ({"map": {"category": {"1": "all"}}}, r"map\.category: has no effect"),
        ({"columns": {"sex": "s"}, "table": "other.csv"}, r"columns\.sex: has no effect"),
        ({"sum_over": "se"}, "sum_over: these rows cannot be added up"),
    ],
)
def test_a_key_that_its_reader_cannot_use_is_refused(tmp_path, keys, place):
    changes = {"observation.cpue.data": {"table": "cpue.csv", **keys}}
    with pytest.raises(InputError, match=place):
        tiny_model(tmp_path, "biomass", changes, tables={"other.csv": "year,cpue,se,s\n2001,1,0.1,m\n"})


def test_a_saved_run_with_such_a_key_still_opens(tmp_path):
    (tmp_path / "koura-manifest.json").write_text("{}")
    (warning,) = with_data(tmp_path / "inputs", map={"category": {"1": "all"}}).warnings
    assert "has no effect" in warning.cause


def test_a_map_for_a_column_that_the_table_lacks_earns_a_warning(tmp_path):
    (warning,) = with_data(tmp_path, map={"area": {"1": "all"}}).warnings
    assert "no area labels are read" in warning.cause


def test_columns_can_name_the_values_of_a_series(tmp_path):
    model = with_data(tmp_path, columns={"cpue": "se"})
    assert model.system.observations["cpue"].observed.tolist() == [0.1, 0.2, 0.1, 0.3, 0.1]


def test_bins_can_be_mapped(tmp_path):
    data = {"table": "ages.csv", "map": {"age": {"older": 5}}}
    model = with_ages(tmp_path, "year,age,count\n2003,1,1\n2003,2,2\n2003,Older,5\n", data=data)
    assert model.system.observations["ages"].observed.tolist() == [[1 / 8, 2 / 8, 0, 0, 5 / 8]]


def test_the_counts_of_a_composition_are_summed_on_request(tmp_path):
    table = "year,season,1,2,3,4,5\n2003,AW,1,0,0,2,1\n2003,SS,1,2,0,0,1\n"
    model = with_ages(tmp_path, table, data={"table": "ages.csv", "sum_over": "season"})
    assert model.system.observations["ages"].observed.tolist() == [[0.25, 0.25, 0, 0.25, 0.25]]
