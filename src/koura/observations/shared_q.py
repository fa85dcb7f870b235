"""One closed-form catchability for several indices."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp

from koura.framework.components.history import History
from koura.framework.components.sample import Sample


def indices_sharing(history: History, leader: str) -> list[Any]:
    """An index and those that take its q, with their values and data as they now are."""
    binder: Any = history.binder
    observations = binder.system.observations
    followers = [one for one in observations.values() if getattr(one, "q_shared_with", None) == leader]
    return [binder.bind(one) for one in (observations[leader], *followers)]


def joined(samples: Sequence[Sample]) -> Sample:
    """Settled samples as one."""
    observed, expected, used, spread = (
        jnp.concatenate([getattr(sample, key) for sample in samples])
        for key in ("observed", "expected", "used", "spread")
    )
    return Sample(observed, expected, used, spread=spread)
