"""An evaluation as compiled code sees it. The rules' levels are data, so new levels compile nothing."""

from collections import Counter
from typing import Any

import attrs
import numpy as np
import pandas as pd

from koura.framework.components.conditions import Projection
from koura.framework.engine.system import System
from koura.framework.language.model import Model
from koura.management.mse.strategy import Strategy, Tac
from koura.management.mse.study import Study


@attrs.frozen(eq=False)
class Trial:
    """One strategy, with all the combinations of its rules' levels."""

    name: str
    tacs: tuple[Tac, ...]
    levels: tuple[dict[str, np.ndarray], ...]  # for each TAC, its rule's keys [situation]
    years_read: tuple[int, ...]  # for each TAC, the most that any of its rules reads
    longest_lag: tuple[int, ...]


@attrs.frozen(eq=False)
class Plan:
    system: System  # with each strategy's changes as a projection
    study: Study
    trials: tuple[Trial, ...]


def study_of(model: Model) -> Study:
    study = model.components.get("mse")
    if not isinstance(study, Study):
        cause = (
            "the model has no such table. Add [mse] with its regions, rules and strategies, or give a file"
        )
        raise model.document.error("mse", f"{cause} that holds them.")
    return study


def plan_of(model: Model) -> Plan:
    study = study_of(model)
    trials = tuple(_trial(strategy) for strategy in study.strategies)
    projections = {found.name: Projection(changes=found.changes) for found in study.strategies}
    system = attrs.evolve(model.system, projections=projections, others={}, indicators={})
    return Plan(
        system,
        attrs.evolve(study, strategies=(), draws=0, criteria={}, from_posterior=None, tune=None),
        trials,
    )


def situation_table(study: Study) -> pd.DataFrame:
    """A row for each situation, with a column for each key that has several levels."""
    frames = []
    for strategy in study.strategies:
        varied = {name: values for name, values in strategy.grid().items() if np.ptp(values) > 0}
        varied |= strategy.tuned or {}
        uses = Counter(key for _, key in varied)
        columns = {
            key if uses[key] == 1 else f"{address.removesuffix('.rule').rpartition('.')[2]}.{key}": values
            for (address, key), values in varied.items()
        }
        labels = [
            ", ".join(f"{key}={values[row]:g}" for key, values in columns.items())
            for row in range(strategy.size)
        ]
        rule = labels if columns else [", ".join(_rule_name(tac) for tac in strategy.tac)]
        frames.append(pd.DataFrame({"strategy": strategy.name, "rule": rule, **columns}))
    table = pd.concat(frames, ignore_index=True)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="situation"))


def _rule_name(tac: Tac) -> str:
    return tac.rule.name if tac.rule.address.startswith("rule.") else tac.rule.type_name


def _trial(strategy: Strategy) -> Trial:
    grid = strategy.grid()
    levels: tuple[dict[str, Any], ...] = tuple(
        {key: found for (at, key), found in grid.items() if at == tac.rule.address} for tac in strategy.tac
    )
    pairs = list(zip(strategy.tac, levels, strict=True))
    return Trial(
        name=strategy.name,
        tacs=tuple(attrs.evolve(tac, rule=attrs.evolve(tac.rule, **_blank(own))) for tac, own in pairs),
        levels=levels,
        years_read=tuple(
            max(int(np.max(attrs.evolve(tac.rule, **own).years_needed())), 1) for tac, own in pairs
        ),
        longest_lag=tuple(int(own["lag"].max()) for own in levels),
    )


def _blank(levels: dict[str, Any]) -> dict[str, Any]:
    return dict.fromkeys(levels)
