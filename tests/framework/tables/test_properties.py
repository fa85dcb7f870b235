"""Seeded searches for input that gives a traceback or a wrong value."""

import csv
import io
from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st

from koura.errors import InputError
from koura.framework.tables import parse_table

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)

PIECES = [
    *',,;\t |""#\n\n\r-+.\x0c\xa0\u200b²',
    "year",
    "a b",
    "NA",
    "1",
    "1996",
    "1996-97",
    "1,234",
    "0.5",
    "X2.",
]
TABLE_LIKE = st.lists(st.sampled_from(PIECES), max_size=40).map("".join)
CONTENT = st.binary() | TABLE_LIKE.map(str.encode) | TABLE_LIKE.map(lambda text: f"a,b\n{text}".encode())


@seeded
@given(CONTENT, st.sampled_from(["t.csv"] * 5 + ["t.xlsx"]))
def test_any_bytes_give_a_table_or_a_clear_error(content, file):
    try:
        table = parse_table(content, file)
    except InputError as error:
        assert str(error).startswith(file)
        return
    assert table.to_csv()
    for whole in (table.bin_columns, table.to_frame):
        with suppress(InputError):
            whole()
    for name in table.columns:
        assert len(table.text(name)) == len(table) > 0
        for read in (table.numbers, table.years, table.bins):
            with suppress(InputError):
                read(name)
        with suppress(InputError):
            table.where({name: [1, "year"]})
        with suppress(InputError):
            table.labels(name, ["year"], {"1": "year"})


@seeded
@given(
    st.lists(st.integers(0, 10**10), min_size=1, max_size=5),
    st.integers(0, 4),
    st.sampled_from(",;\t"),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " ")]),
)
def test_numbers_in_any_notation_are_read_right_or_called_ambiguous(digits, places, separator, marks):
    values = [float(f"{number}e-{places}") for number in digits]
    written = [f"{value:,.{places}f}".translate({ord("."): marks[0], ord(","): marks[1]}) for value in values]
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator).writerows([("year", "catch"), *enumerate(written, 1990)])
    content = stream.getvalue().encode()
    assert parse_table(content, "t.csv", decimal=marks[0]).numbers("catch").tolist() == values
    if marks == (",", ".") and separator != ";" and places == 0:
        return  # Here, as documented, a bare 1.234 has a decimal point.
    try:
        assert parse_table(content, "t.csv").numbers("catch").tolist() == values
    except InputError as error:
        assert "ambiguous" in str(error)


# A label with both commas and line breaks can look like rows between stray quotes, which are refused.
LABEL = (st.text('ab ō,;"#|=\t', min_size=1) | st.text('a;"#\n', min_size=1)).map(str.strip).filter(bool)


@seeded
@given(st.lists(st.tuples(LABEL, st.floats(0, allow_infinity=False)), min_size=1, max_size=5), LABEL)
def test_a_written_table_reads_back_the_same(rows, comment):
    labels, values = map(list, zip(*rows, strict=True))
    table = parse_table(b"label,value\n" + b"a,1\n" * len(rows), "t.csv")
    text = table.replaced("label", table.rows, labels).replaced("value", table.rows, values).to_csv(comment)
    back = parse_table(text.encode(), "t.csv")
    assert back.text("label") == labels
    assert back.numbers("value").tolist() == values
