"""A factor for each animal, by bin and by length."""

from typing import Protocol

import attrs
import jax.numpy as jnp

from koura.framework.components.arrays import Array, Value
from koura.framework.components.keys import as_cells


class SpreadOverLengths(Protocol):
    @property
    def length_given_age(self) -> Array:
        """[year, season, area, category, age, length]."""


@attrs.frozen(eq=False)
class Profile:
    """A factor for each animal: one part by the model's bin and, in an age model, one by length.

    Keeping the parts apart means that no age-by-length array enters the time loop.
    """

    by_bin: Value = attrs.field(default=1.0, converter=as_cells)
    by_length: Value | None = None

    def __mul__(self, other: "Profile | Value") -> "Profile":
        if not isinstance(other, Profile):
            return Profile(self.by_bin * other, self.by_length)
        lengths = [part for part in (self.by_length, other.by_length) if part is not None]
        by_length = lengths[0] * lengths[1] if len(lengths) == 2 else next(iter(lengths), None)
        return Profile(self.by_bin * other.by_bin, by_length)

    def in_one_part(self) -> "Profile":
        """For a profile whose part by bin is the same in every bin, if it has one by length."""
        return self if self.by_length is None else Profile(1.0, self.by_bin * self.by_length)

    def complement(self) -> "Profile":
        """One minus a profile that has a single part."""
        return Profile(1 - self.by_bin) if self.by_length is None else Profile(1.0, 1 - self.by_length)

    def at_bin(self, grid: SpreadOverLengths) -> Value:
        """The mean factor of the animals in each bin."""
        if self.by_length is None:
            return self.by_bin
        shares = grid.length_given_age
        by_length = jnp.broadcast_to(self.by_length, (*self.by_length.shape[:-1], shares.shape[-1]))
        return self.by_bin * jnp.einsum("...al,...l->...a", shares, by_length)

    def at_length(self, numbers: Array, grid: SpreadOverLengths) -> Array:
        """Numbers [year, season, area, category, age] times the factor, summed into length bins."""
        spread = jnp.einsum("...al,...a->...l", grid.length_given_age, numbers * self.by_bin)
        return spread if self.by_length is None else spread * self.by_length
