"""Changing any one data cell changes the objective, is refused, or is listed by `check` as unused."""

import math
import random

import pytest
from support.every_table import EVERY_TABLE, write_files

import koura
from koura.errors import InputError
from koura.framework.engine.evaluation import Evaluation
from koura.framework.language.accounts import accounts

OTHER_LABEL = {"AW": "SS", "SS": "AW", "male": "female", "female": "male", "pot": "net", "net": "pot"}


def total(system, values):
    return sum(Evaluation(system, values).terms(data=True).values())


def objective(model):
    value = float(model.compiled(total)(model.start))
    assert math.isfinite(value)
    return value


def cells_of(files):
    """(file, row, column), with rows counted as an editor shows them."""
    for name, text in files.items():
        if name.endswith(".csv"):
            header, *rows = text.splitlines()
            yield from ((name, row + 2, column) for row in range(len(rows)) for column in header.split(","))


def changed(text, row, column, rng):
    lines = [line.split(",") for line in text.splitlines()]
    cells, at = lines[row - 1], lines[0].index(column)
    old = cells[at]
    if column == "year":
        cells[at] = f"{int(old[:4]) + rng.choice([-1, 1])}{old[4:]}"
    elif old[0].isdigit():
        cells[at] = f"{float(old) * rng.uniform(0.9, 0.99) + 0.001:.6f}"
    else:
        cells[at] = OTHER_LABEL.get(old, "0.77")
    return "".join(",".join(line) + "\n" for line in lines)


def is_listed(model, file, row, column):
    (account,) = (one.summary for one in accounts(model.inputs.readings) if one.file == file)
    return (
        column in account["columns_left_out"]
        or any(row in rows for rows in account["rows_left_out"].values())
        or row in account["cells_left_out"].get(column, ())
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERY_TABLE)
@pytest.mark.parametrize("most", [3, pytest.param(None, marks=pytest.mark.slow)], ids=["some", "all"])
def test_no_cell_is_ignored_in_silence(tmp_path, name, most):
    files, rng = EVERY_TABLE[name], random.Random(17)
    model = koura.load(write_files(tmp_path, files))
    before, outcomes = objective(model), set()
    for file in files:
        cells = list(cells_of({file: files[file]}))
        for _, row, column in rng.sample(cells, min(most or len(cells), len(cells))):
            write_files(tmp_path, files | {file: changed(files[file], row, column, rng)})
            try:
                after = koura.load(tmp_path)
            except InputError:
                outcomes.add("refused")
                continue
            moved = objective(after) != before
            # A changed cell may bring its row into use, or take it out.
            listed = [is_listed(one, file, row, column) for one in (model, after)]
            assert listed[0] if not moved else not all(listed), (file, row, column, moved)
            outcomes.add("moved" if moved else "listed")
    assert "moved" in outcomes
    assert most or outcomes >= {"moved", "listed"}
