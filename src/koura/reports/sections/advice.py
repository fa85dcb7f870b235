"""The overfishing limit and the advised catch, and the levels that were solved for."""

import pandas as pd

from koura.reports.cells import format_value
from koura.reports.intervals import is_sampled, with_intervals
from koura.reports.page import Block, Section, Table
from koura.runs.presenting import first_advice
from koura.runs.run import Run

ORDER = 15
_YEARS_SHOWN = 3  # from each rule's first


def sections(run: Run) -> list[Section]:
    blocks: list[Block] = []
    if len(table := run.tables.get("advice", ())):
        blocks.append(_catches(run, pd.DataFrame(table)))
    for entry in run.summary.get("projections", {}).values():
        if (solved := entry.get("solved")) and pd.notna(solved["level"]):
            risks = "; ".join(
                f"{name} is {risk['reached']:.3f}, and may be {risk['most']:g}"
                for name, risk in solved["risks"].items()
            )
            aim = (
                f"has the highest mean {next(iter(solved['maximised']))}"
                if "maximised" in solved
                else "is the largest"
            )
            blocks.append(
                f"{entry['title']}: a {solved['key']} of {format_value(solved['level'])} {aim} within "
                f"the risks ({risks}), over {solved['uncertainty']}."
            )
    return [Section("Catch advice", blocks)]


def _catches(run: Run, table: pd.DataFrame) -> Table:
    projections, sampled = run.model.system.projections, is_sampled(table)
    table = with_intervals(first_advice(table, _YEARS_SHOWN))
    cells = [
        format_value(row.centre, 3)
        + f" ({format_value(row.low, 3)} to {format_value(row.high, 3)})"
        * bool(row.high > row.low * (1 + 1e-6))
        + f" {row.unit}"
        for row in table.itertuples()
    ]
    titles = [projections[name].title or name for name in table["projection"]]
    rows = ["Projection", "Year", *(["Fleet"] if table["fleet"].nunique() > 1 else [])]
    shown = table.assign(Projection=titles, Year=table["year"], Fleet=table["fleet"], cell=cells).pivot_table(
        "cell", rows, "measure", aggfunc="first", sort=False
    )
    shown = shown.rename(columns=lambda name: name.replace("_", " ").capitalize()).rename_axis(columns=None)
    caption = f"The first years of each rule: {'medians' if sampled else 'estimates'} and 90% intervals."
    return Table(shown, caption)
