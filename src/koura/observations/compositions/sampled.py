"""What observations of proportions among sampled animals have in common."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from koura.errors import ranges
from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.fleet import Fleet
from koura.framework.components.grid import Grid
from koura.framework.components.keys import POSITIVE, derived, number, part, setting
from koura.framework.components.measure import OfAnimals
from koura.framework.components.observation import OfMeasure
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Places
from koura.likelihoods.lognormal_proportions import AdjustedLognormal
from koura.likelihoods.proportions import OfProportions
from koura.observations.animals import measure_or_landings


@component()
class OfSamples(OfMeasure):
    of_proportions = True

    likelihood: OfProportions = part("How it is scored.", "likelihood")
    measure: OfAnimals | None = part("The animals that are sampled.", "measure", None)
    fleet: Fleet | None = part("In place of `measure`: sample this fleet's landed catch.", "fleet", None)
    bin_prefix: str = setting("In a wide table, what comes before the number in each bin's header.", str, "")
    sample_column: str | None = setting(
        "The column that tells apart samples of one time and area.", str, None
    )
    sample_size: Value | None = number(
        "The sample size or weight; it multiplies one from the table.", None, valid=POSITIVE
    )
    sample_size_column: str | None = setting("The column of sample sizes or weights.", str, None)
    sample_size_is: str | None = setting(
        'How the table gives sample sizes: "shared" (the default with `sample_size_column`) by a '
        'sample\'s rows, "summed" over them, or as the "total" of its counts.',
        str,
        None,
        choices=("shared", "summed", "total"),
    )

    size: np.ndarray | None = derived()  # [sample], as the table gives it
    may_lack_catch: bool = derived(False)

    def sampled_measure(self, resolver: Resolver) -> OfAnimals:
        measure = measure_or_landings(self, resolver)
        if not isinstance(measure, OfAnimals):
            raise resolver.error(f"{self.address}.measure", "must be a measure of numbers, biomass or catch")
        if self.sample_size_is and (self.sample_size_is == "total") == bool(self.sample_size_column):
            cause = '"total" takes no `sample_size_column`, and the others need one'
            raise resolver.error(f"{self.address}.sample_size_is", cause)
        sized = self.sample_size is not None or self.sample_size_column
        if sized and isinstance(self.likelihood, AdjustedLognormal):
            resolver.warn(f"{self.address}.likelihood", "takes no account of the sample sizes")
        self._warn_of_unlabelled(resolver)
        return measure

    def _warn_of_unlabelled(self, resolver: Resolver) -> None:
        """As when a spreadsheet names each sample in its first row alone."""
        rows = self.data.rows
        if not (self.sample_column and (lacking := rows.lacks_label(self.sample_column)).any()):
            return
        keys = [
            rows.folded(self.data.column(axis)) for axis in ("year", "season", "area") if self.data.has(axis)
        ]
        places = list(zip(*keys, [0] * len(rows), strict=True))
        labelled = {place for place, lacks in zip(places, lacking, strict=True) if not lacks}
        if doubtful := [int(rows.rows[at]) for at in np.flatnonzero(lacking) if places[at] in labelled]:
            cause = (
                f"has no label in rows {ranges(doubtful)} of {rows.file}, which are then a sample of their "
                "own beside the labelled ones. Give every row its sample's label"
            )
            resolver.warn(f"{self.address}.sample_column", cause)

    def known_keys(self) -> Iterator[tuple[Any, str]]:
        """A likelihood of counts leaves out its terms in the sample size, so nothing holds an estimate up."""
        yield from super().known_keys()
        why = (
            f"{self.likelihood.type_name} takes sample sizes as known; fix it, and estimate the `theta` of a "
            "dirichlet_multinomial or use `koura reweight`"
        )
        if self.likelihood.of_counts:
            for owner, key in (
                (self, "sample_size"),
                (self, "process_sample_size"),
                (self.likelihood, "data_weight"),
            ):
                yield getattr(owner, key, None), why

    def sample_keys(self, places: Places) -> dict[str, np.ndarray]:
        """By column, what tells each table row's sample from the others."""
        keys = self.row_keys(places)
        if self.sample_column:
            keys[self.sample_column] = np.unique(
                self.data.rows.folded(self.sample_column), return_inverse=True
            )[1]
        return keys

    def given_sizes(self) -> Array:
        size = jnp.ones(len(self.observed)) if self.size is None else self.size
        if self.sample_size is not None:
            size = size * self.places.pick(self.sample_size)
        return size

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        yield from self.unplaced(self, names=("sample_size",))
        if self.likelihood.needs_size and self.size is None and self.sample_size is None:
            yield (
                "likelihood",
                'needs sample sizes: give `sample_size`, `sample_size_column` or `sample_size_is = "total"`',
            )
