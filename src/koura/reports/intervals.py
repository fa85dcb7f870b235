"""Estimates with their intervals, from any of a run's tables that has `value` and `se` or quantiles."""

import functools
from statistics import NormalDist

import numpy as np
import pandas as pd

from koura.framework.components.formula import Node
from koura.framework.components.indicator import FormulaIndicator, Indicator, MeasureAt
from koura.framework.components.measure import Measure, OfAnimals
from koura.measures.animals import Recruits
from koura.measures.rates import HarvestRate, Ratio
from koura.measures.shortfall import CatchNotTaken
from koura.runs.centring import as_used, each_as_used
from koura.runs.correlations import correlation_matrix
from koura.runs.posterior import draws_of, has_posterior
from koura.runs.run import Run
from koura.runs.summarising import quantiles
from koura.runs.wording import indicator_title, indicator_units

# The same coverage after a fit as after sampling, so that the two can be compared.
Z90 = NormalDist().inv_cdf(0.95)
_STEP = 1e-4  # of a standard error


def is_sampled(table: pd.DataFrame) -> bool:
    return "median" in table and bool(table["median"].notna().any())


def is_prior_only(run: Run) -> bool:
    return bool(run.summary.get("sampler", {}).get("prior_only"))


def with_intervals(table: pd.DataFrame, *, positive: bool | np.ndarray = True) -> pd.DataFrame:
    """The table with `centre`, `low` and `high`: the median and quantiles, or else a delta-method interval.

    With `positive`, the delta method is applied to the logarithm of each value that is above zero.
    """
    if is_sampled(table):
        return table.assign(centre=table["median"], low=table["q05"], high=table["q95"])
    value = table["value"].to_numpy(dtype=float)
    reach = Z90 * (table["se"].to_numpy(dtype=float) if "se" in table else np.nan)
    logged = positive & (value > 0)
    with np.errstate(all="ignore"):
        factor = np.exp(reach / value)
        low, high = np.where(logged, (value / factor, value * factor), (value - reach, value + reach))
    return table.assign(centre=value, low=low, high=high)


def interval_words(run: Run, table: pd.DataFrame) -> str:
    """What `with_intervals` gives for this table, for a caption."""
    if is_sampled(table) and is_prior_only(run):
        return "prior medians and 90% prior intervals"
    if is_sampled(table):
        return "posterior medians and 90% credible intervals"
    if "se" in table and table["se"].notna().any():
        return "estimates at the mode and 90% delta-method intervals"
    return "estimates at the mode, which have no standard errors"


def indicator_estimates(run: Run, table: pd.DataFrame | None = None) -> pd.DataFrame:
    """The run's quantities, or others of its indicators, with intervals.

    A `condition` has none, and its centre is its probability.
    """
    table = run.tables.get("quantities") if table is None else table
    if table is None or table.empty:
        return pd.DataFrame(columns=["name", "unit", "title", "centre", "low", "high", "condition"])
    indicators = [run.model.system.indicators[name] for name in table["name"]]
    positive = np.array([_is_positive(found) for found in indicators])
    condition = np.array([found.is_condition for found in indicators])
    table = with_intervals(table, positive=positive).assign(
        condition=condition,
        unit=table["name"].map(indicator_units(run.model.system)),  # an older run's table may lack them
        title=[indicator_title(run.model.system, found) for found in indicators],
    )
    # An indicator that is just a parameter cannot pass that parameter's bounds.
    bounds = {estimate.name: (estimate.lower, estimate.upper) for estimate in run.model.estimates}
    lower, upper = np.array(
        [bounds.get(getattr(found, "formula", ""), (-np.inf, np.inf)) for found in indicators]
    ).T
    table = table.assign(low=np.maximum(table["low"], lower), high=np.minimum(table["high"], upper))
    table.loc[condition, ["low", "high"]] = np.nan
    if is_sampled(table) and "mean" in table:
        table.loc[condition, "centre"] = table["mean"]
    return table


def parameters_as_used(run: Run) -> pd.DataFrame:
    """The table of parameters, with those that `mean_one_over` divides as they are used, and `divided`."""
    table, model = run.table("parameters").copy(), run.model
    if not (at_mode := as_used(model, run.values)):
        return table.assign(divided=False)
    columns, divided = {"value": at_mode["as_used"]}, ~np.isnan(at_mode["as_used"])
    if has_posterior(run) and (used := each_as_used(model, draws_of(run))) is not None:
        columns |= quantiles(used)
    elif (se := np.nan_to_num(table["se"].to_numpy(dtype=float)) * divided).any():
        steps = np.diag(_STEP * se)[divided]
        moved = each_as_used(model, run.values + np.stack([steps, -steps]))
        assert moved is not None
        slopes = (moved[0] - moved[1]) / (2 * _STEP)  # for one se of each that is divided
        variance = np.sum(slopes * (correlation_matrix(run)[np.ix_(divided, divided)] @ slopes), axis=0)
        columns["se"] = np.where(se > 0, np.sqrt(np.maximum(variance, 0)), np.nan)
    shown = {name: np.where(divided, own, table[name]) for name, own in columns.items() if name in table}
    return table.assign(**shown, divided=divided)


def trajectory_estimates(run: Run) -> pd.DataFrame:
    """The table of trajectories with intervals."""
    table, measures = run.table("trajectories"), run.model.system.measures
    positive = [name for name, measure in measures.items() if _keeps_above_zero(measure)]
    return with_intervals(table, positive=table["measure"].isin(positive).to_numpy())


def _keeps_above_zero(measure: Measure) -> bool:
    """False for a difference, such as surplus production, which a small change can take to zero."""
    if isinstance(measure, Ratio):
        return _keeps_above_zero(measure.of) and _keeps_above_zero(measure.to)
    return isinstance(measure, OfAnimals | HarvestRate | Recruits) and not isinstance(measure, CatchNotTaken)


@functools.lru_cache(maxsize=4096)  # indicators may share their inputs
def _is_positive(indicator: Indicator) -> bool:
    """Whether it is a measure, or a multiple, product or ratio of such."""
    if isinstance(indicator, FormulaIndicator):
        return _is_positive_term(indicator.parsed.tree, indicator.others)
    positive = isinstance(indicator, MeasureAt) and _keeps_above_zero(indicator.measure)
    return positive and all(map(_is_positive, indicator.inputs()))


def _is_positive_term(node: Node, indicators: dict[str, Indicator]) -> bool:
    match node:
        case ("divide", top, _) | ("power", top, float()) | ("sqrt", top):  # a divisor never changes sign
            return _is_positive_term(top, indicators)
        case ("multiply", *factors):
            return all(_is_positive_term(factor, indicators) for factor in factors)
        case ("exp", _) | float():
            return True
    return isinstance(node, str) and node in indicators and _is_positive(indicators[node])
