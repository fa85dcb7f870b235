"""Performance indicators of each run, after Table 1 of Bentley, Breen & Starr (2003)."""

from collections.abc import Mapping, Sequence

import numpy as np

_ROUNDING = 1e-9  # a catch that equals another on paper is not below it

_TITLES = {
    "mean_catch": "Mean catch",
    "catch_below_start": "Share of years with catch below that of the model's last year",
    "mean_cpue": "Mean CPUE",
    "tac_changes": "Share of years in which the TAC changes",
    "aav": "Average annual variation in TAC",
    "cpue_below_limit": "Share of years with CPUE below the limit",
    "cpue_below_start": "Share of years with CPUE below that of the model's last year",
    "large_share": "Share of the animals landed that are large",
    "cpue_growth": "Mean annual increase in CPUE",
    "rebuilt": "Whether CPUE reaches the target",
    "rebuild_years": "Years to rebuild",
    "rebuild_catch": "Mean catch before rebuilding",
    "shortfall": "Share of years in which the stock cannot supply the catch",
}
_OF_MEASURES = {"mean": "Mean", "lowest": "Lowest", "final": "Final"}


def indicator_titles(
    measures: Sequence[str] = (), *, large: bool = True, over: str = "unfished"
) -> dict[str, str]:
    return {name: title for name, title in _TITLES.items() if large or name != "large_share"} | {
        f"{measure}_{name}": f"{title} {measure} over {over}"
        for measure in measures
        for name, title in _OF_MEASURES.items()
    }


def performance(
    series: Mapping[str, np.ndarray], start: Mapping[str, np.ndarray], measures: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Each indicator [situation, region].

    `series` and `measures` are [year, situation, region] over the projected years, and `start` holds the
    model's last year, [situation, region] or [region].
    """
    catch, cpue, tac = series["catch"], series["cpue"], series["tac"]
    years = len(catch)
    change = np.abs(np.diff(tac, axis=0, prepend=start["tac"][None]))
    # A run that never reaches the target counts as one year more than were simulated.
    waiting = np.logical_and.accumulate(cpue < start["target"] * (1 - _ROUNDING), axis=0)
    waited = waiting.sum(axis=0)
    has_target = np.where(np.isnan(start["target"]), np.nan, 1.0)
    found = {
        "mean_catch": catch.mean(axis=0),
        "catch_below_start": _share_below(catch, start["catch"]),
        "mean_cpue": cpue.mean(axis=0),
        "tac_changes": (change > _ROUNDING * tac).sum(axis=0) / years,
        "aav": _ratio(change.sum(axis=0), tac.sum(axis=0)),
        "cpue_below_limit": _share_below(cpue, start["limit"]),
        "cpue_below_start": _share_below(cpue, start["cpue"]),
        "cpue_growth": _ratio(cpue[-1], start["cpue"]) ** (1 / years) - 1,
        "rebuilt": (waited < years) * has_target,
        "rebuild_years": (waited + 1) * has_target,
        "rebuild_catch": np.where(waited > 0, _ratio((catch * waiting).sum(axis=0), waited), catch[0])
        * has_target,
        "shortfall": _share_below(catch, series["asked"]),
    }
    if "large" in series:
        found["large_share"] = _ratio(series["large"].sum(axis=0), series["landed"].sum(axis=0))
    for name, values in measures.items():
        summaries = values.mean(axis=0), values.min(axis=0), values[-1]
        found |= {f"{name}_{kind}": value for kind, value in zip(_OF_MEASURES, summaries, strict=True)}
    return found


def _share_below(values: np.ndarray, level: np.ndarray) -> np.ndarray:
    return (values < level * (1 - _ROUNDING)).sum(axis=0) / len(values)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Zero where there is nothing to divide by, as in a fishery that stays closed."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), 0.0)
