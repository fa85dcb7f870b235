"""Tunes a rule's key in all its situations at once, by halving, on the same draws at every value."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from koura.framework.language.model import Model
from koura.management.mse.plan import situation_table, study_of
from koura.management.mse.tables import criteria_met

_HALVINGS = 10


def tuned(
    model: Model, results_of: Callable[[Model], np.ndarray]
) -> tuple[Model, list[dict[str, Any]], list[str]]:
    """The model with its tuned values, an entry for each situation that has one, and any messages."""
    study = study_of(model)
    assert study.tune
    tune, sizes = study.tune, [strategy.size for strategy in study.strategies]
    uses = np.repeat([tune.tuned[0] in strategy.rules for strategy in study.strategies], sizes)

    def at(values: np.ndarray) -> Model:
        strategies = tuple(
            attrs.evolve(strategy, tuned={tune.tuned: own}) if tune.tuned[0] in strategy.rules else strategy
            for strategy, own in zip(study.strategies, np.split(values, np.cumsum(sizes)[:-1]), strict=True)
        )
        return attrs.evolve(
            model, components=model.components | {"mse": attrs.evolve(study, strategies=strategies)}
        )

    def chance(values: np.ndarray) -> np.ndarray:
        return criteria_met(study, results_of(at(values)))[tune.criterion].mean(axis=0)

    ends = np.outer(tune.between, np.ones(len(uses)))
    chances = np.array([chance(end) for end in ends])
    safe, risky = np.take_along_axis(ends, np.argsort(-chances, axis=0, kind="stable"), axis=0)
    reached, least = chances.max(axis=0), chances.min(axis=0)
    crosses = (reached >= tune.probability) & (least < tune.probability)
    # Where both ends meet it, the one that comes nearer to it is taken.
    ample = least >= tune.probability
    safe, reached = np.where(ample, risky, safe), np.where(ample, least, reached)
    for _ in range(_HALVINGS if (crosses & uses).any() else 0):
        middle = np.where(crosses, (safe + risky) / 2, safe)
        met = (found := chance(middle)) >= tune.probability
        safe, risky, reached = (
            np.where(met, middle, safe),
            np.where(met, risky, middle),
            np.where(met, found, reached),
        )

    model = at(safe)
    table = situation_table(study_of(model))[["strategy", "rule"]].reset_index()
    table = table.assign(
        key=tune.key, value=safe, criterion=tune.criterion, probability=reached, tuned=crosses
    )[uses]
    messages = [
        f"Strategy {row.strategy} ({row.rule}) is not tuned: the probability of {tune.criterion} is "
        f"{'at least' if ample[row.situation - 1] else 'below'} {tune.probability:g} at both ends of "
        f"`mse.tune.between`. It is shown at the nearer end, where that is {row.probability:.3g}."
        for row in table[~table["tuned"]].itertuples()
    ]
    return model, table.to_dict("records"), messages
