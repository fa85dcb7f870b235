import numpy as np
import pytest
from numpy.testing import assert_array_equal

from koura.errors import InputError
from koura.framework.tables import BinColumn, parse_table

pytestmark = pytest.mark.quick

CPUE = "Year,Season,area,cpue\n1996-97,AW,1,0.5\n1996-97,ss,2.0,NA\n1997-98,aw,1,1.5\n"


def table(text, **options):
    return parse_table(text.encode(), "t.csv", **options)


def column(*cells, separator=",", **options):
    return table(f"id{separator}x\n" + "".join(f'1{separator}"{cell}"\n' for cell in cells), **options)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1.234", "5"], {}, [1.234, 5]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1.234"], {"decimal": ","}, [1234]),
        (["1,234", "0,853"], {}, [1.234, 0.853]),
        (["1,234", "1,234,567"], {}, [1234, 1234567]),
        (["1.234", "2.345,6"], {"separator": ";"}, [1234, 2345.6]),
        (["1'234", "\u22120.5", ".5", "1E-3"], {}, [1234, -0.5, 0.5, 0.001]),
        (["", "NA", "n/a", "NaN"], {}, [np.nan] * 4),
        (["-999.0", "-", "1"], {"missing": [-999, "-"]}, [np.nan, np.nan, 1]),
        (["-999,0", "999"], {"missing": ["-999"]}, [np.nan, 999]),
    ],
)
def test_numbers(cells, options, expected):
    assert_array_equal(column(*cells, **options).numbers("x", allow_missing=True), expected)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1,234", "5"], {}, "ambiguous: it is 1234 with a decimal point and 1.234 with a decimal comma"),
        (["1,179", "0.853"], {}, "ambiguous"),
        (["1.234", "5"], {"separator": ";"}, "ambiguous"),
        (["1.234", "0,5"], {"separator": ";"}, "ambiguous"),
        (["1,5", "0.5"], {}, "decimal comma, but other numbers"),
        (["0.5"], {"decimal": ","}, "not a number with decimal"),
        (["-999"], {}, r"missing = \[-999\]"),
        (["-99.9"], {"missing": [-999]}, "missing-value marker"),
        (["1e999"], {}, "not a finite number"),
        *(
            ([text], {}, "not a number")
            for text in ("inf", "5 t", "<5", "1_000", "5%", "-", "1 23", "1,23.4")
        ),
    ],
)
def test_numbers_that_are_refused(cells, options, message):
    with pytest.raises(InputError, match=f"t.csv: row 2, column x: .*{message}"):
        column(*cells, **options).numbers("x", allow_missing=True)


def test_another_column_can_settle_the_decimal_mark_and_a_filter_does_not_unsettle_it():
    assert table("cpue;se\n1,179;2\n1,272;0,03\n").take([0]).numbers("cpue").tolist() == [1.179]


def test_all_faults_are_reported_together():
    with pytest.raises(InputError) as caught:
        column("0", "1", "-2", "", "x").numbers("x", positive=True)
    assert [problem.place for problem in caught.value.problems] == [
        f"row {n}, column x" for n in (2, 4, 5, 6)
    ]
    with pytest.raises(InputError, match=r"^t.csv: row 3, column x: cannot be negative, but is -2\.$"):
        column("0", "-2").numbers("x", minimum=0)


def test_faults_in_rows_left_out_do_not_count():
    assert column("x", "2").take([False, True]).numbers("x").tolist() == [2]
    assert len(column("x").take([])) == 0


def test_years():
    written = ["1996", "1996.0", "1996-97", "1996/97", "1996-1997", "1996 \u2013 97", "1999-00"]
    assert column(*written).years("x").tolist() == [1996] * 6 + [1999]


@pytest.mark.parametrize("text", ["1996-98", "1996-1996", "1996.5", "96-97", "1.000", "Feb-01", "-999", ""])
def test_years_that_are_refused(text):
    with pytest.raises(InputError, match="row 2, column x"):
        column(text).years("x")


def test_columns_are_found_in_any_spelling():
    assert table(CPUE).find("year") == "Year"
    assert table(CPUE).has("SEASON")
    assert not table(CPUE).has("se")
    with pytest.raises(InputError, match="Did you mean 'cpue'"):
        table(CPUE).find("cpeu")


def test_where():
    cpue = table(CPUE)
    assert cpue.where({"season": "AW"}).rows.tolist() == [2, 4]
    assert cpue.where({"area": 2}).rows.tolist() == [3]
    assert cpue.where({"area": [1, "2"], "year": 1996}).rows.tolist() == [2, 3]
    assert cpue.where({"year": "1997/98"}).rows.tolist() == [4]
    with pytest.raises(InputError, match="column area: no row has 3"):
        cpue.where({"area": [1, 3]})
    with pytest.raises(InputError, match="no row has area = 2 and season = 'AW'"):
        cpue.where({"area": 2, "season": "AW"})


def test_labels():
    cpue = table(CPUE)
    assert cpue.labels("season", ["SS", "AW"]).tolist() == [1, 0, 1]
    assert cpue.labels("area", ["south", "north"], {"1": "North", "2": "south"}).tolist() == [1, 0, 1]
    assert cpue.labels("area", ["1", "2"], {"1": "2", "2": "1"}).tolist() == [1, 0, 1]
    assert column("1.10", "1.1", "NA").labels("x", ["1.1", "1.10", "NA"]).tolist() == [1, 0, 2]
    with pytest.raises(InputError, match="row 3, column Season: unknown label 'ss'"):
        cpue.labels("season", ["AW"])
    with pytest.raises(InputError, match="mapped to the unknown label 'nort'"):
        cpue.labels("area", ["north"], {"1": "nort"})


def test_duplicates_name_both_rows():
    cpue = table(CPUE)
    cpue.require_unique({"year": cpue.years("year"), "season": [0, 1, 0]})
    with pytest.raises(InputError, match="row 3: duplicate of row 2: both have year 1996-97"):
        cpue.require_unique({"year": cpue.years("year")})


@pytest.mark.parametrize(
    ("prefix", "names"),
    [("", ["2,5", "10", "20+"]), ("", ["X2.5", "X10", "X20."]), ("age", ["Age 2.5", "age_10", "AGE20 +"])],
)
def test_bin_columns(prefix, names):
    wide = table(f"year;n;{names[2]};{names[0]};f3;{names[1]}\n1996;1;2;3;4;5\n")
    assert wide.bin_columns(prefix) == list(map(BinColumn, names, [2.5, 10, 20], [False, False, True]))


@pytest.mark.parametrize(("name", "message"), [("30+", "same bin"), ("32-34", "not one"), (">32", "not one")])
def test_a_doubtful_bin_is_not_skipped(name, message):
    with pytest.raises(InputError, match=message):
        table(f"year,30,{name}\n1996,1,2\n").bin_columns()


def test_bins_of_a_long_composition():
    values, plus = column("2.5", "20+", "X19", "X20.", "20.").bins("x")
    assert values.tolist() == [2.5, 20, 19, 20, 20]
    assert plus.tolist() == [False, True, False, True, False]
    with pytest.raises(InputError, match="row 2, column x: '30-32'"):
        column("30-32").bins("x")


def test_a_table_is_written_back_clean_with_new_values():
    original = table("year;area;cpue;se\n1996/97;007;0,5;1,25\n1997/98;a, b;0,7;NA\n")
    assert original.replaced("CPUE", [3], [1 / 3]).to_csv("Simulated\nseed 1") == (
        "# Simulated\n# seed 1\nyear,area,cpue,se\n"
        '1996/97,007,0.5,1.25\n1997/98,"a, b",0.3333333333333333,NA\n'
    )
    assert original.numbers("cpue").tolist() == [0.5, 0.7]


def test_to_frame_does_not_turn_a_damaged_number_column_into_labels():
    log = table("vessel,port,catch\n1,Napier ,2.5\n2,NA,\n3b,Napier,4\n")
    assert [log.kind(name) for name in log.columns] == ["mixed", "text", "number"]
    with pytest.raises(InputError, match="row 4, column vessel: '3b' is not a number"):
        log.to_frame()
    assert list(log.to_frame(["Catch"])) == ["catch"]
    frame = log.to_frame(labels=["vessel"])
    assert frame["vessel"].tolist() == ["1", "2", "3b"]
    assert frame["port"].fillna("?").tolist() == ["Napier", "?", "Napier"]
    assert_array_equal(frame["catch"], [2.5, np.nan, 4])


def test_a_row_of_totals_is_not_taken_for_data():
    areas = table("area,catch,cv\nEast,1.5,0.2\nWest,2,0.3\nTotal,3.5,0.1\n")
    with pytest.raises(InputError, match="row 4, column catch: this row is the total"):
        areas.numbers("catch")
    assert areas.where({"area": "total"}).numbers("catch").tolist() == [3.5]
