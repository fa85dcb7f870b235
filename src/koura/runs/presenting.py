"""A run's wide tables, cut down to what a reader needs on a screen or a page."""

import numpy as np
import pandas as pd

from koura.runs.run import Run

_RANGE = ["q05", "median", "q95"]


def for_reading(run: Run, name: str) -> pd.DataFrame:
    """Where there are draws, quantiles stand in for the mode, and a condition shows its probability."""
    table = run.table(name)
    if name == "mse_ranking":
        return table.head(len(run.summary["mse"]["best"])).drop(columns="situation").round(3)
    if name == "decisions":
        return _side_by_side(run)
    if name == "advice":
        shown = first_advice(table, 1)
        rows = ["projection", "year", *(["fleet"] if shown["fleet"].nunique() > 1 else []), "unit"]
        centre = "median" if "median" in shown else "value"
        wide = shown.pivot_table(centre, rows, "measure", sort=False).reset_index()
        return wide[[*wide.columns.drop("unit"), "unit"]].rename_axis(columns=None)
    if name != "quantities" or "median" not in table:
        return table
    conditions = table["name"].map(lambda one: run.model.system.indicators[one].is_condition).astype(bool)
    table = table.assign(**{column: table[column].mask(conditions) for column in _RANGE})
    if conditions.any():
        table["probability"] = np.where(conditions, table["mean"], np.nan)
    columns = ["name", *_RANGE, "probability", "rhat", "ess", "unit", "title"]
    return table[[column for column in columns if column in table]]


def first_advice(table: pd.DataFrame, years: int) -> pd.DataFrame:
    """Each projection's first years of advice, or else of a limit."""
    advised = table[table["measure"] == "advised_catch"].groupby("projection")["year"].min()
    first = table["projection"].map(advised).fillna(table["year"].min())
    return table[table["year"].between(first, first + years - 1)]


def _side_by_side(run: Run) -> pd.DataFrame:
    """A row for each projection, with the mean catch and the indicators that tell them apart."""
    table, system = run.table("decisions"), run.model.system
    catches = run.table("projected_catch").set_index("projection").drop(columns="probability_short")
    columns = {f"mean {name.replace('_', ' ')}": catches[name] for name in catches if catches[name].any()}
    for name, rows in table.set_index("projection").groupby("name", sort=False):
        if not system.indicators[str(name)].is_condition:
            columns[str(name)] = rows["median" if "median" in rows else "value"]
        elif "mean" in rows:
            columns[f"P({name})"] = rows["mean"].round(3)
        else:
            columns[str(name)] = rows["value"].map({0: "no", 1: "yes"})
    wide = pd.DataFrame(columns, index=pd.Index(list(system.projections), name="projection"))
    differs = [name for name, column in wide.items() if len(wide) == 1 or _differs(column)]
    return wide[differs].reset_index()


def _differs(column: pd.Series) -> bool:
    if not pd.api.types.is_float_dtype(column):
        return column.nunique(dropna=False) > 1
    return not np.allclose(column, column.iloc[0], rtol=1e-9, atol=1e-12, equal_nan=True)
