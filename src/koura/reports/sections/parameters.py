"""The objective's terms, the estimates, and their strongest correlations."""

from typing import Any

import pandas as pd

from koura.reports.cells import format_value
from koura.reports.intervals import is_sampled, parameters_as_used
from koura.reports.page import Block, Section, Table
from koura.runs.marginal import VOLUME
from koura.runs.run import Run
from koura.runs.sampling import has_joint_prior

ORDER = 90
_MOST_CORRELATIONS = 10


def sections(run: Run) -> list[Section]:
    blocks: list[Block] = []
    if "objective" in run.summary:
        caption = "The objective at the mode: the negative log posterior, less constants."
        if marginal := run.summary.get("marginal"):
            caption += f" The term {VOLUME} integrates {marginal['integrated']:,} parameters out of it."
        blocks.append(Table(objective_terms(run).to_frame("Value"), caption, decimals=3))
        if marginal:
            blocks.append(
                f"The marginal negative log-likelihood is {marginal['negative_log_likelihood']:.3f}, with "
                f"constants and without priors or penalties. The AIC is {marginal['aic']:.2f}."
            )
    if len(run.tables.get("parameters", ())):
        table, yearly = parameters_as_used(run), is_deviation(run)
        for rows, noun in ((table[~yearly], "Parameters"), (table[yearly], "Yearly deviations and states")):
            if len(rows):
                blocks.append(_estimates(rows, noun))
    if len(run.tables.get("correlations", ())):
        pairs = run.table("correlations")
        strongest = pairs.loc[pairs["correlation"].abs().nlargest(_MOST_CORRELATIONS).index]
        caption = "The strongest correlations at the mode. The others are in tables/correlations.csv."
        blocks.append(Table(strongest.rename(columns=str.capitalize), caption, digits=3))
    return [Section("Objective and parameters", blocks)]


def objective_terms(run: Run) -> pd.Series:
    objective = run.summary["objective"]
    terms = pd.Series(objective["terms"], dtype=float)
    total = pd.Series({"Total": objective["total"]}, dtype=float)
    return pd.concat([terms, total]).rename_axis("Term")


def is_deviation(run: Run) -> pd.Series:
    """For each row of the table of parameters: whether it is a yearly deviation or state."""
    return pd.Series([has_joint_prior(run.model, estimate) for estimate in run.model.estimates], dtype=bool)


def _estimates(rows: pd.DataFrame, noun: str) -> Table:
    sampled = is_sampled(rows)
    columns = {"value": "Mode"}
    if sampled:
        columns |= {"median": "Median", "q05": "5%", "q95": "95%", "rhat": "R-hat", "ess": "ESS"}
    else:
        columns["se"] = "SE"
    table = rows[[name for name in columns if name in rows]].round({"ess": 0}).rename(columns=columns)
    limits = rows[["lower", "upper"]].to_numpy(dtype=float)
    words = pd.DataFrame(
        {
            "Bounds": [f"{_short(low)} to {_short(high)}" for low, high in limits],
            "Prior": rows["prior"],
            "Note": [_note(row) for row in rows.itertuples()],
        },
        index=rows.index,
    )
    table = table.join(words.loc[:, (~words.isin(["", "-∞ to ∞"])).any()])
    caption = f"{noun}."
    if rows["divided"].any():
        caption += " One that is divided by the mean is shown as used; its bounds and prior act before that."
    if not sampled and rows["se"].isna().any():
        caption += " One that is held, at a bound or not identified has no standard error."
    return Table(table.set_axis(pd.Index(rows["name"], name="Name")), caption)


def _note(row: Any) -> str:
    notes = "held" if row.phase == 0 else "at a bound" * row.at_bound, "divided" * row.divided
    return ", ".join(filter(None, notes))


def _short(value: float) -> str:
    return f"{value:g}" if 1e-4 <= abs(value) < 1e4 else format_value(value)
