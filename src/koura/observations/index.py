"""Indices of abundance: one mechanism, with CPUE, catch rate and pre-recruits as named uses of it."""

import copy
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Arrays, Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.fleet import Fleet
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import (
    CLOSED_FORM,
    NON_NEGATIVE,
    POSITIVE,
    choice,
    derived,
    number,
    part,
    setting,
)
from koura.framework.components.measure import Measure
from koura.framework.components.prior import Prior
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Sample
from koura.likelihoods.student_t import LogStudentT
from koura.likelihoods.values import Lognormal
from koura.observations.saturation import consistent_values, faults_of_saturation, saturated
from koura.observations.series import Series
from koura.observations.shared_q import indices_sharing, joined

_MOST_DRAWS = 50  # tried for a catch rate that some effort gives
_FORM_KEYS = ("sd_is", "bias_correction", "damping")  # of a likelihood, on which its best q depends


@component("index")
class Index(Series):
    """A series proportional to a measure. Each series is an observation of its own.

    expected = q x (measure + offset)^power x saturation(effort)
    """

    of_fleet: ClassVar[dict[str, Any]] = {"type": "biomass"}

    measure: Measure | None = part("What it follows.", "measure", None)
    fleet: Fleet | None = part(
        "In place of `measure`: follow what this fleet meets midway through fishing.", "fleet", None
    )
    q: Value = number(
        'Catchability. "closed_form" is the value that fits best, found for each area; 1 makes the '
        "index absolute.",
        CLOSED_FORM,
        valid=POSITIVE,
        closed_form=True,
    )
    q_weights: str = choice(
        'How rows count towards a closed-form q. "unscaled" is their precision before `sd_multiplier` and '
        "`sd_divisor`.",
        "precision",
        "equal",
        "unscaled",
    )
    q_is: str = choice(
        "Under errors on the log scale, a closed-form q may be the weighted `median` or `mean` of the "
        "lognormal ratios of data to measure, whether or not that fits best.",
        "best",
        "median",
        "mean",
    )
    q_shared_with: str | None = setting(
        "Another index. The two then have one closed-form q, which fits both best.", str, None
    )
    q_prior: Prior | None = part(
        "A prior on a closed-form q, `log_uniform` or `lognormal`. It is then the posterior mode, as if "
        "`weight` were 1.",
        "prior",
        None,
    )
    q_bounds: tuple[float, float] | None = setting(
        "A closed-form q is held within these.", float, None, pair=True, valid=NON_NEGATIVE
    )
    added_to_measure: Value | None = number("Added to the measure. Default: 0.", None)
    power: Value | None = number("Below 1 for hyperstability. Default: 1.", None, valid=POSITIVE)
    saturation: Curve | None = part("Catchability's fall with effort.", "curve", None)
    effort_column: str | None = setting(
        "The column of effort. Default: the fleet's catch over the index.", str, None
    )

    effort: np.ndarray | None = derived()
    leads: bool = derived(False)  # whether another takes its q
    q_sets: np.ndarray = derived()  # [set, row]: the rows that share each closed-form q

    def resolve(self, resolver: Resolver) -> Self:
        if self.measure is None and self.fleet is None:
            raise resolver.error(self.address, "needs `fleet` or `measure`")
        if self.saturation and not self.effort_column and not (self.fleet and self.fleet.catch is not None):
            raise resolver.error(
                f"{self.address}.saturation", "needs `effort_column`, or a `fleet` with a catch"
            )
        measure = self.measure or resolver.build(
            "measure", f"{self.address}.measure", {**self.of_fleet, "fleet": self.fleet and self.fleet.name}
        )
        read = self.read(resolver, measure)
        area = np.zeros(len(read.observed)) if read.places.area is None else read.places.area
        if self.q_shared_with:
            self._check_leader(resolver, len(np.unique(area)))
        return attrs.evolve(
            read,
            measure=measure,
            leads=any(
                isinstance(other, dict) and other.get("q_shared_with") == self.name
                for other in resolver.section("observation").values()
            ),
            effort=read.data.rows.numbers(self.effort_column, minimum=0) if self.effort_column else None,
            q_sets=(np.unique(area)[:, None] == area[None]).astype(float),
        )

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        yield from self.unplaced(self, names=("q", "added_to_measure", "power"))
        on_log_scale = isinstance(self.likelihood, Lognormal | LogStudentT)
        if self.q_is != "best" and (
            not (on_log_scale and isinstance(self.q, str)) or self.likelihood.sd_in_closed_form
        ):
            yield "q_is", "is for a closed-form q, under `lognormal` or `log_student_t` with a given sd"
        for key in ("q_prior", "q_bounds"):
            if getattr(self, key) and not isinstance(self.q, str):
                yield key, "is for a closed-form q; an estimated one has `prior` and `bounds` beside `start`"
        if self.q_prior and (
            self.q_weights == "equal" or not self.likelihood.takes_prior_on_scale(self.q_prior)
        ):
            yield (
                "q_prior",
                "leaves q no closed form with this likelihood and `q_weights`; estimate q instead",
            )
        if self.saturation:
            yield from faults_of_saturation(self.saturation, self.places, grid)
        if self.saturation and self.effort is None:
            for key, cause in self.unplaced(self.fleet, names=("catch",)):
                yield "saturation", f"needs `effort_column`: the fleet's {key} {cause}"

    def closed_forms(self) -> tuple[str, ...]:
        return super().closed_forms() + (("q",) if isinstance(self.q, str) and len(self.q_sets) == 1 else ())

    def predict(self, history: History) -> Sample:
        sample = self._unscaled(history)
        if not isinstance(self.q, str):
            return attrs.evolve(sample, expected=sample.expected * self.places.pick(self.q))
        is_shared = self.q_shared_with or self.leads
        q = self._shared_q(history) if is_shared else self._best_q(*self._weighed(sample))
        return attrs.evolve(sample, expected=sample.expected * (q @ self.q_sets), derived={"q": q})

    def _unscaled(self, history: History) -> Sample:
        assert self.measure is not None
        expected = self.at_rows(self.measure.series(history, **self.pooling()))
        if self.added_to_measure is not None:
            expected = expected + self.places.pick(self.added_to_measure)
        if self.power is not None:
            expected = expected ** self.places.pick(self.power)
        if self.saturation:
            expected = expected * self.saturations()
        return Sample(self.observed, expected, self.used, self.places, self.sd)

    def penalties(self, sample: Sample) -> Arrays:
        if not self.q_prior:
            return {}
        scores = self.q_prior.score(sample.derived["q"])
        return {f"prior.{self.address}.q": jnp.sum(jnp.where(self.q_sets @ self.used > 0, scores, 0.0))}

    def efforts(self) -> Array:
        if self.effort is not None:
            return self.effort
        assert self.fleet is not None
        return self.places.pick(self.fleet.catch) / self.observed

    def saturations(self) -> Array:
        """[row]: the share of catchability that is left at each effort."""
        assert self.saturation is not None
        return saturated(self.saturation, self.efforts(), self.places)

    def redrawn(self, sample: Sample, random: np.random.Generator | None) -> np.ndarray:
        """Where effort is the catch over the index, each value is drawn at the effort that it implies."""
        if not self.saturation or self.effort is not None:
            return super().redrawn(sample, random)
        drawn = self._at_own_effort(sample, random)
        for _ in range(_MOST_DRAWS if random else 0):
            if not np.isnan(drawn).any():
                break
            drawn = np.where(np.isnan(drawn), self._at_own_effort(sample, random), drawn)
        return drawn

    def draw_cautions(self, sample: Sample) -> Iterator[str]:
        yield from super().draw_cautions(sample)
        if self.saturation and self.effort is None:
            yield (
                "effort is the catch over the index, so the likelihood is not a density of the index; the "
                "draws have its residuals, but a saturation that is estimated from them may be biased. "
                "`effort_column` avoids this"
            )

    def _at_own_effort(self, sample: Sample, random: np.random.Generator | None) -> np.ndarray:
        fleet, saturation, redrawn = self.fleet, self.saturation, super().redrawn
        assert fleet is not None and saturation is not None
        catch, noise = sample.places.pick(fleet.catch), random and random.spawn(1)[0]

        def share(index: np.ndarray) -> np.ndarray:
            return np.asarray(saturated(saturation, catch / index, sample.places))

        unsaturated = sample.expected / share(sample.observed)

        def drawn_at(index: np.ndarray) -> np.ndarray:
            moved = attrs.evolve(sample, expected=unsaturated * share(index))
            if self.likelihood.sd_is == "cv":
                moved = self.likelihood.settle(moved)
            return np.asarray(redrawn(moved, copy.deepcopy(noise)))

        return consistent_values(drawn_at, unsaturated)

    def _check_leader(self, resolver: Resolver, areas: int) -> None:
        address, name = f"{self.address}.q_shared_with", self.q_shared_with or ""
        written = resolver.section("observation").get(name)
        if isinstance(written, dict) and written.get("q_shared_with"):
            raise resolver.error(address, "must name the index that has no `q_shared_with` of its own")
        leader = resolver.named("observation", name, address)
        if not (isinstance(leader, Index) and isinstance(leader.q, str) and isinstance(self.q, str)):
            raise resolver.error(address, "is for two indices whose q is in closed form")
        if self.q_prior or self.q_bounds:
            raise resolver.error(address, f"takes `q_prior` and `q_bounds` from {name}; give them there")
        if self.q_is != leader.q_is:
            raise resolver.error(address, f"needs the same `q_is` as {name}")
        if (self.q_weights == "equal") != (leader.q_weights == "equal"):
            raise resolver.error(address, f'needs `q_weights = "equal"` here and in {name}, or in neither')
        if areas > 1 or len(leader.q_sets) > 1:
            raise resolver.error(address, "needs indices of one area each; choose the rows with `data.where`")
        forms = [
            (type(one), one.sd_in_closed_form, *(getattr(one, key, None) for key in _FORM_KEYS))
            for one in (self.likelihood, leader.likelihood)
        ]
        if forms[0] != forms[1] or self.likelihood.sd_in_closed_form:
            cause = (
                "needs likelihoods of the same type, `sd_is`, `bias_correction` and `damping`, with no "
                "closed-form sd"
            )
            raise resolver.error(address, cause)

    def _shared_q(self, history: History) -> Array:
        indices = indices_sharing(history, self.q_shared_with or self.name)
        samples, weights = zip(*(one._weighed(one._unscaled(history)) for one in indices), strict=True)
        counts = jnp.stack([one.weight.reshape(()) for one in indices])
        counts = counts / jnp.where(counts.max() > 0, counts.max(), 1.0)
        pooled = jnp.concatenate([count * own for count, own in zip(counts, weights, strict=True)])
        likelihood, sample = joined([one.likelihood for one in indices], samples)
        together = attrs.evolve(indices[0], likelihood=likelihood, q_sets=np.ones((1, len(pooled))))
        return together._best_q(sample, pooled)

    def _weighed(self, sample: Sample) -> tuple[Sample, Array]:
        """The sample from which q is found, and the weight of each row."""
        likelihood = self.likelihood
        if likelihood.sd_in_closed_form:
            return sample, self.used
        if self.q_weights == "unscaled":
            likelihood = attrs.evolve(likelihood, sd_multiplier=1.0, sd_divisor=1.0)
        sample = likelihood.settle(sample)
        return sample, self.used if self.q_weights == "equal" else self.used / sample.spread**2

    def _best_q(self, sample: Sample, weights: Array) -> Array:
        weights = self.q_sets * weights[None]
        # A set with no row in use has no q to find; any weights keep its arithmetic finite.
        weights = jnp.where(weights.any(axis=1, keepdims=True), weights, self.q_sets)
        fitting = self.likelihood if self.q_is == "best" else Lognormal(bias_correction=self.q_is == "mean")
        q = fitting.best_scale(sample, weights, self.q_prior)
        return jnp.clip(q, *self.q_bounds) if self.q_bounds else q


@component("cpue")
class Cpue(Index):
    """Catch per unit effort: an index of the biomass that a fleet may keep, midway through its fishing."""


@component("catch_rate")
class CatchRate(Index):
    """A historical catch rate, such as weight a day: like `cpue`, with a q of its own."""


@component("pre_recruit")
class PreRecruit(Index):
    """An index of the number of undersized animals that a fleet catches, midway through its fishing."""

    of_fleet: ClassVar[dict[str, Any]] = {"type": "numbers", "part": "undersized"}
