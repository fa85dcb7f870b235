"""Carries tagged animals through their moults, doing each distinct moult once.

Tags with one release size whose moults begin alike share a path. Paths lie end to end in lanes as long as
the longest, and one scan runs down all the lanes, so no finished tag is carried further.
"""

from collections.abc import Callable, Sequence

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.compiling.settings import lean_scan
from koura.framework.components.arrays import Array


@attrs.frozen(eq=False)
class MoultPaths:
    release: np.ndarray  # [step, lane] the size at which a path begins; 0 where one goes on
    cell: np.ndarray  # [step, lane] whose growth applies
    end: np.ndarray  # [tag] where it is recaptured, in the flattened steps; one past them if it never moults

    @classmethod
    def of(cls, sizes: np.ndarray, moults: Sequence[tuple[int, ...]]) -> "MoultPaths":
        """`moults` gives, for each tag, the cell of each moult in turn."""
        steps = max(1, *map(len, moults))
        paths: list[tuple[int, int, float, tuple[int, ...]]] = []  # first step, lane, size, cells
        with_room: list[list[int]] = [[] for _ in range(steps + 1)]  # lanes, by how many steps are free
        reached: dict[tuple[float, tuple[int, ...]], tuple[int, int]] = {}
        tags, lanes = list(zip(sizes.tolist(), moults, strict=True)), 0
        for size, cells in sorted(set(tags), key=lambda tag: (-len(tag[1]), tag)):
            if not cells or (size, cells) in reached:
                continue
            room = next((free for free in range(len(cells), steps) if with_room[free]), steps)
            lane = lanes if room == steps else with_room[room].pop()
            lanes += room == steps
            with_room[room - len(cells)].append(lane)
            paths.append((steps - room, lane, size, cells))
            for done in range(len(cells)):
                reached.setdefault((size, cells[: done + 1]), (steps - room + done, lane))
        lanes = max(lanes, 1)
        release, cell = np.full((steps, lanes), float(sizes[0])), np.zeros((steps, lanes), dtype=int)
        for first, lane, size, cells in paths:
            release[first : first + len(cells), lane] = size, *[0.0] * (len(cells) - 1)
            cell[first : first + len(cells), lane] = cells
        ends = np.array([reached.get(tag, (steps, 0)) for tag in tags])
        return cls(release, cell, ends[:, 0] * lanes + ends[:, 1])

    def grow(self, moult: Callable[[Array, Array], tuple[Array, Array]]) -> tuple[Array, Array]:
        """Each tag's increment and its variance. `moult(size, cell)` gives those of one moult, by lane."""

        def step(carry: tuple[Array, ...], row: tuple[Array, Array]) -> tuple[tuple[Array, ...], Array]:
            release, cell = row
            size, grown, variance = (
                jnp.where(release > 0, *pair) for pair in zip((release, 0, 0), carry, strict=True)
            )
            increment, added = moult(size, cell)
            carry = size + increment, grown + increment, variance + added
            return carry, jnp.stack(carry[1:], axis=-1)

        start = (jnp.zeros(self.release.shape[1]),) * 3
        totals = lean_scan(step, start, (self.release, self.cell))[1].reshape(-1, 2)
        at_recapture = jnp.concatenate([totals, jnp.zeros((1, 2))])[self.end]
        return at_recapture[:, 0], at_recapture[:, 1]
