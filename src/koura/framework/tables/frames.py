"""Result tables as CSV that is safe to open in a spreadsheet and exact when read back.

Text is always quoted and numbers never are, so that the label "007" and the number 7 stay apart.
"""

import math
import re
from typing import TYPE_CHECKING

import numpy as np

from koura.errors import InputError, Problem

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs text that starts like a formula. An apostrophe stops that, so it is escaped too.
_GUARDED = re.compile(r"\s*[=+\-@]|['\t\r\n]")
_FIELD = re.compile(r'(?:"((?:[^"]++|"")*+)"|([^",\r\n]*+))(,|\r?\n|\Z)')
_WORDS = {"": math.nan, "True": True, "False": False}


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def frame_to_csv(frame: "pd.DataFrame") -> str:
    """The columns of a frame as CSV. An index that is more than row numbers becomes the first columns."""
    if any(name is not None for name in frame.index.names) or (len(frame) and frame.index.dtype.kind != "i"):
        frame = frame.reset_index()
    columns = [
        [
            _field(name),
            *("" if absent else _field(value) for value, absent in zip(cells, cells.isna(), strict=True)),
        ]
        for name, cells in frame.items()
    ]
    return "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))


def _field(value: object) -> str:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, bool | int | float):
        return repr(value)
    text = str(value)
    return quoted("'" + text if _GUARDED.match(text) else text)


def csv_to_frame(text: str, file: str = "") -> "pd.DataFrame":
    """The frame that `frame_to_csv` wrote. `file` is the name to show if the text is something else."""
    import pandas as pd

    rows: list[list[object]] = [[]]
    position = 0
    while position < len(text) or rows[-1]:
        match = _FIELD.match(text, position)
        try:
            if match is None:
                raise ValueError("a quotation mark is out of place")
            rows[-1].append(_value(match[1], match[2]))
            if match[3] != ",":
                if len(rows[-1]) != len(rows[0]):
                    raise ValueError(f"{len(rows[-1])} cells, but the header has {len(rows[0])}")
                rows.append([])
        except ValueError as error:
            raise InputError(Problem(file, f"row {len(rows)}", f"not a table of results: {error}.")) from None
        position = match.end()
    return pd.DataFrame(rows[1:-1], columns=rows[0])


def _value(inner: str | None, bare: str) -> object:
    if inner is not None:
        return inner.replace('""', '"').removeprefix("'")
    if bare in _WORDS:
        return _WORDS[bare]
    return int(bare) if bare.lstrip("-").isdigit() else float(bare)
