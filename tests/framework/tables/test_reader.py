"""Ordinary forms of a file give the same values as a clean one; doubtful forms are refused."""

import subprocess
import sys

import pytest

from koura.errors import InputError
from koura.framework.tables import decode_text, fold, parse_table, read_table, reader

pytestmark = pytest.mark.quick

CLEAN = "year,catch\n1996,1234.5\n1997,20\n"
SAME = {
    "clean": CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": "year   catch\n1996  1234.5\n1997      20\n",
    "aligned, decimal comma": "year catch\n1996 1234,5\n1997 20,0\n",
    "aligned, title and note": "Catch data\nyear catch\n1996 1234.5\n1997 20\nFrom the 2003 report\n",
    "aligned, spaces in labels": "area        year  catch\nEast Cape   1996  1234.5\nGisborne    1997  20\n",
    "semicolons": "year;catch\n1996;1234,5\n1997;20,0\n",
    "declared separator": "sep=;\nyear;catch\n1996;1.234,5\n1997;20\n",
    "thousands commas": 'year,catch\n1996,"1,234.5"\n1997,20\n',
    "thousands spaces": "year;catch\n1996;1\u202f234,5\n1997;20\n",
    "title": "Catch (t),\n\n" + CLEAN,
    "title with a comma": "Catch by year, in tonnes\n" + CLEAN,
    "metadata": "Source:,MPI\nUnits:,tonnes\n" + CLEAN,
    "comments": '# a,"quote\nyear,catch\n1996,1234.5\n#1996,5\n1997,20\n# end\n',
    "comment quoted by a spreadsheet": '"# one, two",\n' + CLEAN,
    "header as a comment": "# year catch\n1996 1234.5\n1997 20\n",
    "footnote": CLEAN + "\nSource: MPI,\n",
    "empty rows and columns": ",,,,\n,year,,catch,\n,1996,,1234.5,\n,,,,\n,1997,,20,\n",
    "unnamed remarks": "year,catch,\n1996,1234.5,revised\n1997,20,\n",
    "case and spaces": ' YEAR , "Catch" \n 1996 ,\xa01234.5\n1997, 20 \n',
    "write.csv": '"","year","catch"\n"1",1996,1234.5\n"2",1997,20\n',
    "write.table": '"year" "catch"\n"4" 1996 1234.5\n"7" 1997 20\n',
    "printed by R": "  year  catch\n1 1996  1234.5\n2 1997    20.0\n",
    "line break in a cell": 'year,note,catch\n1996,"a\n# b",1234.5\n1997,,20\n',
    "fishing years": "year,catch\n1996-97,1.2345e3\n1997\u201398,+20\n",
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_ordinary_forms_give_the_same_values(text):
    table = parse_table(text.encode(), "catch.csv")
    assert table.years("year").tolist() == [1996, 1997]
    assert table.numbers("catch").tolist() == [1234.5, 20]


REFUSED = {
    "": "no table",
    "year,catch\n": "row 1: there are no rows",
    "year\n\u200b\n": "row 1: there are no rows",
    "0.5,1.5,2.5\n0.9,0.1,0\n0,0.8,0.2\n": "row 1: the first row holds numbers",
    "1996,5\n1997,6\n": "row 1: the first row holds numbers",
    "year,catch\n1996,1,234\n1997,5\n": "row 2: 3 cells, but the header has 2",
    "year,catch\n1996,1,5\n1997,2,5\n": "row 3: 3 cells",
    "year,catch,\n1996,1,234\n": "row 2, column 3: '234' is in a column with no name",
    "year catch se\n1996 5 0.1\n1997 0.1\n1998 5 0.1\n": "row 3: 2 cells.*Write NA",
    "year,catch,Catch\n1996,1,2\n": "'catch' and 'Catch' have the same name",
    'year,catch,note\n1996,1,"\n1997,2,\n': "row 2: a quotation mark",
    'year,catch,note\n1996,1,"\n1997,2,"\n': "row 2: a quotation mark",
    "tag,year,catch\nA1,1996,1\n#12,1997,2\n": "row 3: '#12' could be a label",
    "year,catch\n1996,1\nrevised\n1997,2\n": "row 3, column year: 'revised'",
    "year,catch\n1996,1\n1997;2\n": "row 3, column year: '1997;2'",
    "year,catch\n1996,1\nTotal,1\n": "row 3, column year: 'Total'",
    "year,catch\nyr,t\n1996,1\n": "row 2, column year: 'yr'",
    "year,catch\n#N/A,1\n1996,1\n": "row 2, column year",
    "Lobster,landings\nyear,catch\n1996,1\n": "no column 'year'.*start it with #",
    "year,catch\n1996,\x001\n": "line 2: holds the control character",
}


@pytest.mark.parametrize(("text", "message"), REFUSED.items())
def test_doubtful_forms_are_refused_with_the_place_and_cause(text, message):
    with pytest.raises(InputError, match=f"catch.csv: .*{message}"):
        parse_table(text.encode(), "catch.csv").years("year")


def test_rows_are_numbered_as_an_editor_shows_them():
    table = parse_table(b'Title\n\nyear,note\n1996,"a\nb"\n# gap\n\n1997,c\n', "t.csv")
    assert table.rows.tolist() == [4, 8]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_are_recognised(encoding):
    assert decode_text("année\r\n1996\u201397\r".encode(encoding), "f") == "année\n1996\u201397\n"


def test_other_code_pages_must_be_named():
    assert decode_text("Kōura".encode("cp1257"), "f", "cp1257") == "Kōura"
    for content in ("area\n大連灣".encode("gbk"), "area\nannée".encode() + b"\xe9", b"area\n\x81"):
        with pytest.raises(InputError, match=r"line 2: .*set encoding"):
            decode_text(content, "f")
    with pytest.raises(InputError, match="cannot read the encoding 'klingon'"):
        decode_text(b"a", "f", "klingon")


def test_fold_joins_spellings_but_not_meanings():
    assert fold(" KŌURA  north") == fold("ko\u0304ura-North") == fold("koura_north")
    assert len({fold(label) for label in ("1", "-1", "1+", "a b", "ab", "-", "")}) == 7


def test_read_table_explains_what_it_cannot_open(tmp_path, monkeypatch):
    (tmp_path / "catch.csv").write_text(CLEAN)
    assert read_table(tmp_path / "catch.csv").columns == ("year", "catch")
    with pytest.raises(InputError, match="not a workbook"):
        read_table(tmp_path / "catch.csv", sheet="data")
    monkeypatch.setattr(reader, "MAX_FILE_BYTES", 10)
    for name, message in {
        "catch.csv": "larger than the limit",
        "no.csv": "no such file",
        "": "a folder",
    }.items():
        with pytest.raises(InputError, match=message):
            read_table(tmp_path / name)


def test_reading_text_loads_no_heavy_library():
    script = (
        "import sys; from koura.framework.tables import parse_table; parse_table(b'a\\n1', 'f').numbers('a');"
        "print({'jax', 'pandas', 'python_calamine'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
