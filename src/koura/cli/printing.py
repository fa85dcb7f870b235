"""Tables and results as text on standard output."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    import pandas as pd

    from koura.runs.run import Run

_CAPTIONS = {"decisions": "Where the projections differ", "advice": "Each rule's first year"}


def say(text: Any = "", style: str | None = None) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    console.print(text, style=style, soft_wrap=isinstance(text, str))


def print_rows(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for column, name in enumerate(header):
        numeric = any(
            isinstance(row[column], int | float) and not isinstance(row[column], bool) for row in rows
        )
        table.add_column(str(name), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(_cell, row))
    say(table)


def print_frame(frame: "pd.DataFrame") -> None:
    print_rows(list(frame.columns), frame.astype(object).to_numpy().tolist())


def print_run(run: "Run", tables: Sequence[str]) -> None:
    from koura.runs.presenting import for_reading

    summary = run.summary
    say(run.title, "bold")
    for note in summary["model"]["notes"]:
        say(note)
    verdict = "Converged" if run.converged else "NOT CONVERGED"
    if "sampler" in summary:
        verdict += (
            f": {summary['draws']:,} draws, {summary['divergences']:,} divergences, "
            f"{summary['gradient_evaluations']:,} gradient evaluations"
        )
    elif summary.get("at_start"):
        verdict = f"NOT FITTED: objective {_cell(summary['objective']['total'], 7)} at the start values"
    elif "objective" in summary:
        gradient = summary["max_gradient"]
        verdict += (
            f": objective {_cell(summary['objective']['total'], 7)}, largest gradient {_cell(gradient, 2)}"
        )
    elif "mse" in summary:
        verdict = ("Done" if run.converged else "NOT RELIABLE") + f": {summary['runs']:,} runs"
    say(verdict, "green" if run.converged else "bold red")
    if status := summary.get("status"):
        unsaid = [note for note in status["notes"] if not any(note in said for said in summary["messages"])]
        say()
        say(" ".join([status["sentence"], *unsaid]))
    for name in tables:
        if len(run.tables.get(name, ())) or (name == "decisions" and name in run.tables):
            say()
            if name in _CAPTIONS:
                at_mode = summary["projected"]["from"] == "mode"
                shown = "estimates. Standard errors" if at_mode else "medians. Intervals"
                say(f"{_CAPTIONS[name]}: {shown} are in tables/{name}.csv.")
            print_frame(for_reading(run, name))


def _cell(value: Any, digits: int = 4) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"
    return str(value)
