"""ICES (Lowestoft) files. The numbers are made up."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from koura.errors import InputError
from koura.framework.tables import parse_table

pytestmark = pytest.mark.quick

HEAD = "Catch in numbers\n1 2\n2001 2002\n0 2\n"
STOCK = HEAD + "1\n1.5 20 300\n4 5.25 6\n"
SURVEYS = (
    "Tuning\n102\nSpring trawl\n2001 2002\n1 1 0.2 0.3\n1 2\n1 10 20\n2 30 -1\n"
    "Acoustic\n2002 2002\n1 1 0.5 0.75\n2 3\n1 7 8\n"
)
SAME = {
    "clean": STOCK,
    "windows": "\ufeff" + STOCK.replace("\n", "\r\n"),
    "old mac": STOCK.replace("\n", "\r"),
    "tabs": STOCK.replace(" ", "\t"),
    "commas": STOCK.replace(" ", ","),
    "from a spreadsheet": "Catch;;\n1;2;\n2001;2002;\n0;2;\n1;;\n1,5;20;300\n4;5,25;6\n",
    "no title": STOCK.replace("Catch in numbers", ""),
    "remarks": STOCK.replace("2002\n", "2002 years\n").replace("300", "300 # revised")
    + "\nFrom the report\n",
    "fortran": STOCK.replace("300", ".3D+03"),
    "rows that run on": HEAD + "1\n1.5 20\n300\n4 5.25\n6\n",
}


def read(text, **options):
    return parse_table(text.encode(), "cn.dat", **options)


def cells(table):
    return np.column_stack(
        [table.numbers(name, allow_missing=True) for name in table.columns if name != "fleet"]
    )


@pytest.mark.parametrize("form", SAME)
def test_a_table_by_year_and_age(form):
    table = read(SAME[form])
    assert table.columns == ("year", "0", "1", "2")
    assert_array_equal(cells(table), [[2001, 1.5, 20, 300], [2002, 4, 5.25, 6]])


@pytest.mark.parametrize(
    ("body", "columns", "expected"),
    [
        ("2\n0.1 0.2 0.3\n", ("0", "1", "2"), [[0.1, 0.2, 0.3]]),
        ("3\n0.2\n", ("value",), [[0.2]]),
        ("5\n70\n80\n", ("year", "value"), [[2001, 70], [2002, 80]]),
    ],
)
def test_the_other_formats(body, columns, expected):
    table = read(HEAD + body)
    assert table.columns == columns
    assert_array_equal(cells(table), expected)


def test_surveys_with_their_own_years_ages_and_times():
    table = read(SURVEYS)
    assert table.columns == ("fleet", "start", "end", "year", "effort", "1", "2", "3")
    assert table.text("fleet") == ["Spring trawl", "Spring trawl", "Acoustic"]
    expected = [
        [0.2, 0.3, 2001, 1, 10, 20, np.nan],
        [0.2, 0.3, 2002, 2, 30, -1, np.nan],
        [0.5, 0.75, 2002, 1, np.nan, 7, 8],
    ]
    assert_array_equal(cells(table), expected)


def test_a_survey_of_all_ages_together_is_an_index_per_unit_of_effort():
    table = read("Tuning\n101\nEggs\n2001 2002\n1 1 0 0\n-1 -1\n2 10\n4 -1\n")
    assert_array_equal(table.numbers("index", allow_missing=True), [5, np.nan])


@pytest.mark.parametrize(
    ("text", "place", "cause"),
    [
        (STOCK + "7 8 9\n", "line 8", "more rows than its header says"),
        (STOCK.replace("4 5.25 6\n", ""), "line 6", "ends here, before the row for 2002"),
        (STOCK.replace(" 5.25", ""), "line 7", "has 2 values, but the header calls for 3"),
        (STOCK.replace("5.25", "5.2x"), "line 7", "'5.2x' is not a number"),
        (STOCK.replace("\n1\n", "\n4\n"), "line 5", "the data format is 4"),
        (STOCK.replace("2001 2002", "2002 2001"), "line 3", "the first and last year"),
        (SURVEYS.replace("Acoustic", "Spring trawl"), "line 9", "Rename one"),
        (SURVEYS.replace("0.5 0.75", "0.75 0.5"), "line 11", "rising shares of the year"),
        (SURVEYS.replace("Acoustic", "3 4 5\nAcoustic"), "line 9", "more rows than years"),
    ],
)
def test_damage_is_named(text, place, cause):
    with pytest.raises(InputError, match=rf"(?s)cn\.dat.*{place}.*{cause}"):
        read(text)
