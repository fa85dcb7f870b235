"""Likelihoods score data, draw new data and give residuals."""

from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np

from koura.errors import InputError, Problem
from koura.framework.components.alone import alone, known_values
from koura.framework.components.arrays import Array
from koura.framework.components.component import Component, component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import Number, keys_of, numbers_of
from koura.framework.components.sample import Sample

_ROUNDING = 0.05  # how far from 1 rounded proportions may sum


class Scored(NamedTuple):
    """Each array is [row], but for proportions `expected` and `residuals` are [row, class]."""

    expected: Array
    spread: Array  # the sd, or the effective sample size
    residuals: Array
    score: Array  # what the objective gains
    log_density: Array  # with the constants that `score` leaves out


@component(family="likelihood")
class Likelihood(Component):
    """Scores are negative log-likelihoods less the constants that no parameter can change."""

    of_proportions: ClassVar[bool] = False
    of_counts: ClassVar[bool] = False  # its density is that of the counts, proportions x sample size
    needs_positive: ClassVar[bool] = False
    needs_size: ClassVar[bool] = False
    needs_errors: ClassVar[bool] = False  # a CV for each proportion

    def apply(self, observed: Array, expected: Array, *, sd: Array = None, size: Array = None) -> Scored:
        """Scores values [row], or proportions [row, class], with no model around them.

        `sd` stands for a table's errors, and `size` [row] for its sample sizes.
        """
        own, shaped = alone(self, Grid()), jnp.atleast_2d if self.of_proportions else jnp.atleast_1d
        observed, expected = (shaped(jnp.asarray(given, dtype=float)) for given in (observed, expected))
        faults = [
            *own.check(Grid()),
            *_faults_of_keys(own, sd, size),
            *_faults_of_data(own, observed, expected),
        ]
        if faults:
            raise InputError(*(Problem("", f"{own.address}.{key}", cause) for key, cause in faults))
        observed, expected = jnp.broadcast_arrays(observed, expected)
        sd = None if sd is None else jnp.broadcast_to(jnp.asarray(sd, dtype=float), observed.shape)
        size = jnp.broadcast_to(jnp.asarray(1 if size is None else size, dtype=float), observed.shape[:1])
        return own.scored(own.settle(Sample(observed, expected, sd=sd, size=size)))

    def scored(self, sample: Sample) -> Scored:
        score = self.score(sample)
        return Scored(
            sample.expected, sample.spread, self.residuals(sample), score, -score - self.constant(sample)
        )

    def closed_forms(self) -> tuple[str, ...]:
        """The keys that are written as "closed_form", which `settle` puts in `Sample.derived`."""
        numeric = [name for name, key, _ in keys_of(type(self)) if isinstance(key, Number)]
        return tuple(name for name in numeric if isinstance(getattr(self, name), str))

    def settle(self, sample: Sample) -> Sample:
        """The sample with its `spread` filled in. The other methods take a settled sample."""
        raise NotImplementedError

    def score(self, sample: Sample) -> Array:
        """[row]."""
        raise NotImplementedError

    def constant(self, sample: Sample) -> Array:
        """[row]: what `score` leaves out of the full negative log density."""
        raise NotImplementedError

    def residuals(self, sample: Sample) -> Array:
        """Normalised, in the shape of the data; NaN for a cell that is not scored, or is empty."""
        raise NotImplementedError

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        """New data. Called with numpy arrays, outside compiled code."""
        raise NotImplementedError

    def draw_cautions(self, sample: Sample) -> Iterator[str]:
        """Each way in which `draw` is not from the distribution that is scored."""
        yield from ()

    def without_noise(self, sample: Sample) -> np.ndarray:
        """The data that no other prediction would fit better."""
        return sample.expected

    def cell_variance(self, sample: Sample) -> Array:
        """[row, class]: what each proportion adds to the variance of a sample's mean; NaN if not known."""
        return sample.expected / (sample.spread[:, None] if self.needs_size else np.nan)


def _faults_of_keys(own: Likelihood, sd: Array, size: Array) -> Iterator[tuple[str, str]]:
    needs_sd = own.needs_errors or (not own.of_proportions and getattr(own, "sd", 0.0) is None)
    if needs_sd != (sd is not None):
        yield (
            "sd",
            "is needed" if needs_sd else "would not be used, since the likelihood has a spread of its own",
        )
    if own.needs_size and size is None:
        yield "size", "is needed"
    for key, given in (("sd", sd), ("size", size)):
        if given is not None and not np.all(known_values(given) >= 0):
            yield key, "cannot be negative or missing"
    yield from ((key, "must be one number") for key, value in numbers_of(own).items() if value.size > 1)


def _faults_of_data(own: Likelihood, observed: Array, expected: Array) -> Iterator[tuple[str, str]]:
    """A table's reader would have refused them, or turned counts into proportions."""
    axes = ("row", "class") if own.of_proportions else ("row",)
    for key, given in (("observed", observed), ("expected", expected)):
        known = known_values(given)
        if given.ndim != len(axes):
            yield key, f"must be [{', '.join(axes)}], but has shape {given.shape}"
        elif not np.isfinite(known).all():
            yield key, "must be finite; leave out the rows that have no value"
        elif own.needs_positive and not own.of_proportions and np.any(known <= 0):
            yield key, "must be above zero"
        elif own.of_proportions and np.any(
            abs(known.reshape(-1, given.shape[1]).sum(axis=1) - 1) > _ROUNDING
        ):
            yield key, "must be proportions that sum to 1 in each row; give a sample's total as `size`"
    if any(len({one, other} - {1}) > 1 for one, other in zip(observed.shape, expected.shape, strict=False)):
        yield "expected", f"has shape {expected.shape}, but `observed` has {observed.shape}"
