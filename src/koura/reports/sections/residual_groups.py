"""Whether the residuals differ by any column of the data."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from koura.framework.language.model import Model
from koura.reports import style
from koura.reports.drawing import MARKERS, in_figures, observation_title, reference_line, shortened, wrapped
from koura.reports.intervals import Z90, is_prior_only
from koura.reports.page import Block, Notice, Plot, Section, Table
from koura.runs.group_findings import GROUPS, TESTS, findings, in_words, warnings_of
from koura.runs.group_residuals import VALUES
from koura.runs.group_statistics import FEWEST, LEAST_DIFFERENCE
from koura.runs.residual_groups import group_tables
from koura.runs.run import Run
from koura.runs.wording import level_name

ORDER = 35
_PANEL = ["data_set", "of", "by", "within", "asked"]
_MOST_PANELS = 4  # of one data set, besides those asked for
_MOST_GROUPS = 12
_FEWEST_SHOWN = 6  # the closest comparisons of other data sets make up this number


def sections(run: Run) -> list[Section]:
    if is_prior_only(run):
        return []
    tables = run.tables if TESTS in run.tables else group_tables(run)
    tests, model = tables[TESTS], run.model
    if (shown := _shown(tests)).empty:
        return []
    told = " ".join(run.summary.get("messages", ()))
    blocks: list[Block] = [Notice(text) for text in warnings_of(tables) if text not in told]
    if not tests["differs"].any():
        blocks.append("No data set's residuals differ by any of its columns, beyond what chance would give.")
    caption = (
        f"Of {tests['p'].count()} comparisons, those that differ or were asked for, and the closest of "
        "some other data sets. p allows for their number, and p alone does not. "
        "Groups differ if p is under 0.05 and their means are at least "
        f"{LEAST_DIFFERENCE} apart. A composition has one residual a sample for each mean or share."
    )
    blocks.append(Table(_readable(model, shown), caption, 2))
    caption = (
        "Mean normalised residuals by group, with 90% intervals. Above zero, more was observed than "
        "expected. Two groups that differ are filled."
    )
    panels = shown.drop_duplicates(_PANEL).groupby(["data_set", "asked"]).cumcount() < _MOST_PANELS
    chosen = shown.loc[panels.index][panels | shown.loc[panels.index, "asked"]]
    for name, keys in in_figures("residual_groups", chosen[_PANEL].to_numpy().tolist(), 12):
        blocks.append(Plot(name, caption, partial(_draw, model, keys, tables[GROUPS], tests)))
    return [Section("Residuals by group", blocks)]


def _shown(tests: pd.DataFrame) -> pd.DataFrame:
    if tests.empty:
        return tests
    chosen = pd.concat([tests[tests["asked"].astype(bool)], findings(tests)])
    rest = tests[~tests["data_set"].isin(chosen["data_set"]) & tests["p"].notna()]
    closest = (
        rest.sort_values("p_alone", kind="stable")
        .drop_duplicates("data_set")
        .head(max(_FEWEST_SHOWN - len(chosen), 0))
    )
    chosen = pd.concat([chosen[~chosen.index.duplicated()], closest])
    order = list(tests["data_set"].unique())
    return chosen.sort_values("data_set", key=lambda names: names.map(order.index), kind="stable")


def _readable(model: Model, tests: pd.DataFrame) -> pd.DataFrame:
    rows = [
        {
            "Data set": observation_title(model, test.data_set),
            "Compared": in_words(test),
            "Differ": test.differs,
            "Lower, higher": ",\n".join(level_name(test.by, one) for one in (test.low, test.high)),
            "Difference": test.difference,
            "p alone": test.p_alone,
            "p": test.p,
        }
        for test in tests.itertuples()
    ]
    return pd.DataFrame(rows).set_index("Data set")


def _draw(model: Model, keys: Sequence[list[Any]], groups: pd.DataFrame, tests: pd.DataFrame) -> Figure:
    columns = 2 if len(keys) in (2, 4) else 3
    figure, made = style.panels(len(keys), y="Mean normalised residual", columns=columns, height=2.3)
    for axes, key in zip(made, keys, strict=True):
        name, of, by, within, _ = key
        own, judged = (table[(table[_PANEL] == key).all(axis=1)] for table in (groups, tests))
        note = _draw_groups(style.dress(axes), own, judged, within, 96 // min(columns, len(keys)))
        axes.set_xlabel(by + note)
        heading = observation_title(model, name) + ("" if of == VALUES else f": {of}")
        style.title(axes, wrapped(heading, 84 // min(columns, len(keys))))
    return figure


def _draw_groups(axes: Axes, rows: pd.DataFrame, tests: pd.DataFrame, within: str, letters: int) -> str:
    """Gives words for the axis if some groups were left out. `letters` fit side by side along it."""
    names, note = _in_order(rows), ""
    if len(names) > _MOST_GROUPS and not all(name[0].isdigit() for name in names):
        sure = (rows["mean"] / rows["se"]).abs().where(rows["count"] >= FEWEST).groupby(rows["group"]).max()
        sure[[*tests["low"][tests["differs"]], *tests["high"][tests["differs"]]]] = np.inf
        note = f" ({_MOST_GROUPS} of {len(names)}, furthest from 0)"
        names = [name for name in names if name in sure.nlargest(_MOST_GROUPS).index]
    levels = list(rows[rows["group"].isin(names)].groupby("level", sort=False))
    headings = [shortened(level_name(within, str(level)), letters) for level, _ in levels]
    across = max(1, letters // (max(map(len, headings)) + 4))  # entries in a line of the legend
    for number, (level, own) in enumerate(levels):
        x = own["group"].map(names.index) + (number - (len(levels) - 1) / 2) * 0.5 / len(levels)
        colour, reach = style.line_style(number)["color"], Z90 * own["se"].astype(float)
        pair = tests.loc[tests["differs"] & (tests["level"] == level), ["low", "high"]].to_numpy().ravel()
        marks = {"color": colour, "marker": MARKERS[number % len(MARKERS)], "markersize": 5, "ls": "none"}
        axes.vlines(x, own["mean"] - reach, own["mean"] + reach, color=colour, linewidth=1.1)
        axes.plot(x, own["mean"], mfc="white", label=headings[number], **marks)
        axes.plot(x[own["group"].isin(pair)], own["mean"][own["group"].isin(pair)], **marks)
    reference_line(axes, 0)
    step = -(-len(names) // _MOST_GROUPS)
    labels = [name.replace(" to ", "\N{EN DASH}\n") for name in names[::step]]
    crowded = len(labels) * (1 + max(len(line) for label in labels for line in label.split("\n"))) > letters
    turned: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    labels = [shortened(label.replace("\n", ""), 18) for label in labels] if crowded else labels
    axes.set_xticks(range(0, len(names), step), labels, fontsize=7.5, **turned)
    limit = max(1.0, *np.abs(axes.get_ylim()))
    axes.set(
        xlim=(-0.6, len(names) - 0.4),
        ylim=(-limit, limit * (1 + 0.35 * bool(within) * -(-len(levels) // across))),
    )
    axes.grid(visible=False)
    options = {"fontsize": 7.5, "handletextpad": 0, "columnspacing": 0.4, "borderaxespad": 0}
    style.legend(axes, loc="upper center", ncols=across, **options)
    return note


def _in_order(rows: pd.DataFrame) -> list[str]:
    """The groups of all levels. A level may lack some, so ranges go by their first number."""
    names = list(rows["group"].unique())
    try:
        return sorted(names, key=lambda name: float(name.partition(" to ")[0].rstrip("+")))
    except ValueError:
        return names
