"""One closed-form catchability for several indices."""

from collections.abc import Sequence
from typing import Any

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.history import History
from koura.framework.components.keys import as_cells
from koura.framework.components.sample import Places, Sample
from koura.likelihoods.student_t import StudentT


def indices_sharing(history: History, leader: str) -> list[Any]:
    """An index and those that take its q, with their values and data as they now are."""
    binder: Any = history.binder
    observations = binder.system.observations
    followers = [one for one in observations.values() if getattr(one, "q_shared_with", None) == leader]
    return [binder.bind(one) for one in (observations[leader], *followers)]


def joined(likelihoods: Sequence[Any], samples: Sequence[Sample]) -> tuple[Any, Sample]:
    """Likelihoods of one type, and their settled samples, as one of each. Every row keeps its own `df`."""
    observed, expected, used, spread = (
        jnp.concatenate([getattr(sample, key) for sample in samples])
        for key in ("observed", "expected", "used", "spread")
    )
    likelihood = likelihoods[0]
    if isinstance(likelihood, StudentT):
        df = [
            jnp.broadcast_to(sample.places.pick(own.df), sample.observed.shape)
            for own, sample in zip(likelihoods, samples, strict=True)
        ]
        likelihood = attrs.evolve(likelihood, df=as_cells(jnp.concatenate(df)))
    return likelihood, Sample(observed, expected, used, Places(bin=np.arange(len(observed))), spread=spread)
