import datetime
import io
import re
import zipfile
from importlib.metadata import version

import openpyxl
import pytest
from support.cases import INPUTS

from koura.errors import InputError
from koura.framework.tables import parse_table, read_table

pytestmark = pytest.mark.quick

NEWER_ERRORS = pytest.mark.skipif(
    tuple(map(int, version("python-calamine").split(".")[:2])) < (0, 11),
    reason="an older calamine may refuse the whole workbook",
)
CATCH = [["year", "catch"], [1996, 1.234], ["1997-98", 0.1 + 0.7]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def test_a_table_is_found_below_a_title_and_keeps_its_sheet_rows():
    rows = [[], ["Landings"], ["# draft", 1, 2], *([None, *row] for row in CATCH)]
    table = parse_table(workbook(notes=[["Read me"]], data=rows, empty=[]), "book.XLSX")
    assert table.rows.tolist() == [5, 6]
    assert table.years("year").tolist() == [1996, 1997]
    assert table.numbers("catch").tolist() == [1.234, 0.1 + 0.7]


def test_the_decimal_option_applies_only_to_numbers_stored_as_text():
    table = parse_table(workbook(data=[*CATCH[:2], [1997, "1,5"]]), "b.xlsx", decimal=",")
    assert table.numbers("catch").tolist() == [1.234, 1.5]


def test_one_of_several_sheets_of_data_must_be_named():
    content = workbook(Catch=CATCH, Ages=[["year", 1, 2, "3+"], [1996, 5, 6, 7]])
    ages = parse_table(content, "b.xlsx", sheet="ages")
    assert [entry.column for entry in ages.bin_columns()] == ["1", "2", "3+"]
    with pytest.raises(InputError, match="Set sheet to one of: Catch, Ages"):
        parse_table(content, "b.xlsx")
    with pytest.raises(InputError, match="Did you mean 'Ages'"):
        parse_table(content, "b.xlsx", sheet="age")


@pytest.mark.parametrize(
    ("cell", "shown"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "uncalculated"), (True, "TRUE")]
)
def test_a_broken_cell_does_not_pass_for_a_missing_value(cell, shown):
    table = parse_table(workbook(data=[*CATCH, [1998, cell]]), "b.xlsx", sheet="data")
    with pytest.raises(InputError, match=f"sheet data, row 4, column catch: .*{shown}"):
        table.numbers("catch", allow_missing=True)


def test_a_fishing_year_turned_into_a_date_is_explained():
    table = parse_table(workbook(data=[*CATCH, [datetime.date(2001, 2, 1), 3]]), "b.xlsx")
    with pytest.raises(InputError, match="row 4, column year: '2001-02-01' is a date"):
        table.years("year")


def test_a_stray_far_cell_is_refused_before_it_fills_the_memory():
    with pytest.raises(InputError, match="reaches XFD4004"):
        parse_table(workbook(data=[*CATCH, *[[]] * 4000, {"XFD": 1}]), "b.xlsx")


def test_a_damaged_workbook_is_refused():
    content = workbook(data=CATCH)
    for damaged in (b"", b"year,catch\n", content[:-200], content[:200] + content[300:]):
        with pytest.raises(InputError, match="cannot be opened as a workbook"):
            parse_table(damaged, "b.xlsx")


def rewritten(content, part, change):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(stream, "w") as target:
        for name in source.namelist():
            target.writestr(name, change(source.read(name).decode()) if name == part else source.read(name))
    return stream.getvalue()


@pytest.mark.parametrize("name", ["cpue.err.xlsx", "cpue.err_prefixed.xlsx"])
def test_an_error_is_found_however_the_xml_names_its_elements(name):
    with pytest.raises(InputError, match="row 6, column cpue: '#DIV/0!' is not a number"):
        read_table(INPUTS / "workbook_errors" / name).numbers("cpue", allow_missing=True)


@pytest.mark.parametrize(
    "change",
    [lambda xml: xml.replace('"', "'"), lambda xml: re.sub(r' r="\w+"', "", xml)],
    ids=["single quotes", "no addresses"],
)
def test_or_its_attributes(change):
    content = rewritten(workbook(data=[*CATCH, [1998, "#REF!"]]), "xl/worksheets/sheet1.xml", change)
    with pytest.raises(InputError, match="row 4, column catch: '#REF!'"):
        parse_table(content, "b.xlsx").numbers("catch", allow_missing=True)


@pytest.mark.parametrize("error", ["#REF!", pytest.param("#SPILL!", marks=NEWER_ERRORS)])
def test_an_error_of_any_kind_matters_only_where_it_is_read(error):
    content = workbook(data=[["series", *CATCH[0]], [1, 1996, 5], ["#REF!", 1997, 6]])
    table = parse_table(
        rewritten(content, "xl/worksheets/sheet1.xml", lambda xml: xml.replace("#REF!", error)), "b.xlsx"
    )
    assert table.numbers("catch").tolist() == [5, 6]
    assert len(table.where({"series": 1, "year": 1996})) == 1
    with pytest.raises(InputError, match="row 3, column series: holds a spreadsheet's error"):
        table.where({"series": 1})


def test_an_error_in_an_opendocument_sheet_is_found():
    def change(xml):
        error = (
            '<table:table-cell xmlns:c="urn:calc" office:value-type="string" office:string-value="" '
            'c:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>'
        )
        xml = xml[: xml.index('<table:table-row table:number-rows-repeated="900000"')]
        xml = xml[: xml.rindex("<table:table-cell ")] + error + "</table:table-row>"
        return xml + "</table:table></office:spreadsheet></office:body></office:document-content>"

    content = rewritten((INPUTS / "far_cell" / "ods_far.ods").read_bytes(), "content.xml", change)
    with pytest.raises(InputError, match="row 28, column cpue: '#DIV/0!'"):
        parse_table(content, "b.ods").numbers("cpue", allow_missing=True)


@pytest.mark.parametrize(("name", "corner"), [("ods_far.ods", "CV900029"), ("xlsx_within.xlsx", "Z1048576")])
def test_a_sheet_that_is_almost_all_empty_is_refused_before_it_is_loaded(name, corner):
    with pytest.raises(InputError, match=f"reaches {corner}, .*Clear any stray cells"):
        read_table(INPUTS / "far_cell" / name)


def test_a_stray_cell_on_another_sheet_does_no_harm():
    content = workbook(data=CATCH, scraps=[*[[]] * 4000, {"XFD": 1}])
    assert len(parse_table(content, "b.xlsx", sheet="data")) == 2
