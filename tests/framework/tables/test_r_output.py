"""Tables as R's write.table and write.csv leave them."""

import numpy as np
import pytest
from support.cases import INPUTS
from support.every_table import EVERY_TABLE, write_files

import koura
from koura.errors import InputError
from koura.framework.tables import parse_table


def test_sorted_rows_and_a_matrix_give_the_data_of_the_plain_files():
    changes = {"observation.cpue.data": "cpue.Rsorted_tab.txt", "observation.ages.data": "ages.Rmatrix.csv"}
    same_series = {"observation.cpue.data": INPUTS / "workbook_errors" / "cpue.csv"}
    plain, from_r = (
        koura.load(INPUTS / "r_output", set=one).system.observations for one in (same_series, changes)
    )
    for name, found in from_r.items():
        order = np.argsort(found.places.year)
        assert found.places.year[order].tolist() == plain[name].places.year.tolist()
        assert found.observed[order].tolist() == plain[name].observed.tolist()


@pytest.mark.parametrize(
    "text",
    [
        '"1" "2" "3+"\n"2004" 5 0 7\n"2006" 8 9 1\n',
        "1 2 3+\n2004 5 0 7\n2006 8 9 1\n",
        "1\t2\t3\n2004\t5\t0\t7\n2006\t8\t9\t1\n",
        "1,2,3\n2004,5,0,7\n2006,8,9,1\n",
        "1,2,3,\n2004,5,0,7\n2006,8,9,1\n",
        "1,2,3+,\n2004,5,0,7,\n2006,8,9,1,\n",
        "Ages read\n1,2,3\n2004,5,0,7\n2006,8,9,1\n",
        "Ages read;;;\n1;2;3;\n2004;5;0;7\n2006;8;9;1\n",
        "1,2,3\n2004,5,0,7\n2006,8,9,1\nSource: the survey\n",
        "32.5,37.5,42.5\n2004,5,0,7\n2006,8,9,1\n",
        "32,5;37,5;42,5\n2004;5;0;7\n2006;8;9;1\n",
        ",1,2,3\n2004,5,0,7\n2006,8,9,1\n",
        '"";"X1";"X2";"X3."\n"2004";5;0;7\n"2006";8;9;1\n',
        '"year","1","2","3"\n"1207",2004,5,0,7\n"15",2006,8,9,1\n',
    ],
)
def test_a_matrix_has_its_years_in_its_row_names(text):
    table = parse_table(text.encode(), "m.txt")
    for one in (table, parse_table(table.to_csv().encode(), "copy.csv")):
        assert one.years("year").tolist() == [2004, 2006]
        assert [one.numbers(found.column).tolist() for found in one.bin_columns()] == [[5, 8], [0, 9], [7, 1]]


def test_the_first_row_of_a_matrix_may_lack_its_last_cell():
    table = parse_table(b"1,2,3\n2004,5,0,\n2006,8,9,1\n", "m.csv")
    np.testing.assert_array_equal(table.numbers("3", allow_missing=True), [np.nan, 1])


def test_a_column_of_large_numbers_is_no_matrix():
    assert parse_table(b"catch\n1,234,567\n2,345,678\n", "c.csv").numbers("catch").tolist() == [
        1234567,
        2345678,
    ]


def test_unquoted_thousands_are_not_taken_for_row_names():
    with pytest.raises(InputError, match="3 cells, but the header has 2"):
        parse_table(b"year,catch\n2001,1,234\n2002,2,345\n", "c.csv")


def test_ageing_error_takes_true_ages_from_row_names(tmp_path):
    matrix = '"1" "2" "3"\n"3" 0 0.2 0.8\n"1" 0.9 0.1 0\n"2" 0.15 0.7 0.15\n'
    model = koura.load(write_files(tmp_path, EVERY_TABLE["age"] | {"misread.csv": matrix}))
    shares = model.components["ageing_error.reader"].shares
    assert shares.tolist() == [[0.9, 0.1, 0], [0.15, 0.7, 0.15], [0, 0.2, 0.8]]
    assert model.warnings == ()
