"""The one reader for every table, and the writer of result tables. See docs/tables.md."""

from koura.framework.tables.bins import BinColumn
from koura.framework.tables.cells import fold_label
from koura.framework.tables.frames import csv_to_frame, frame_to_csv
from koura.framework.tables.reader import MAX_FILE_BYTES, parse_table, read_file, read_table
from koura.framework.tables.table import Table
from koura.framework.tables.text import decode_text, fold

__all__ = [
    "MAX_FILE_BYTES",
    "BinColumn",
    "Table",
    "csv_to_frame",
    "decode_text",
    "fold",
    "fold_label",
    "frame_to_csv",
    "parse_table",
    "read_file",
    "read_table",
]
