"""What the Laplace approximation needs of a joint objective, found from its gradient alone.

Equilibria are exact only to first order, and each further derivative would compile the model again.
"""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import jax
import numpy as np

from koura.estimators.gradient import Gradient, Point
from koura.estimators.laplace.precision import Precision
from koura.estimators.laplace.sparsity import Sparsity
from koura.framework.compiling.programs import program
from koura.framework.engine.target import Target
from koura.jobs.executor import available_cores

BATCH = 16
# In standard deviations. Each balances truncation against rounding.
FIRST_STEP, SECOND_STEP = 1e-4, 2e-3
_NEGLIGIBLE = 1e-7  # an entry of the Hessian scaled to a unit diagonal
_MISSED = 1e-5  # the same, in the check that none was left out
_MOST_THREADS = 4
_HELPERS = ThreadPoolExecutor(_MOST_THREADS - 1)


class Integrand:
    """A target whose own Hessian is known can replace `precision` and `volume_slope`."""

    # A subclass may define this: `Gradient.known_curvature` of the marginal objective, at an inner mode.
    outer_curvature: Any = None

    def __init__(self, target: Target, index: np.ndarray, joint: Gradient | None = None) -> None:
        """`index` gives the positions of the n parameters that are integrated."""
        self.joint, self.index, self._function = joint or Gradient(target), index, target.function
        self.scale = np.full(len(index), 0.1)  # [n] the standard deviation of each, given all others
        self._sparsity: Sparsity | None = None
        self._random = np.random.default_rng(0)

    def gradients(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objective [point] and its gradient [point, parameter] at many points."""
        compiled, count = self._batches.result(), len(points)
        padded = np.concatenate([points, np.repeat(points[-1:], -count % BATCH, axis=0)])
        batches = padded.reshape(-1, BATCH, points.shape[1])

        def each(own: np.ndarray) -> list[np.ndarray]:
            return [np.asarray(compiled(batch, self.joint.data)) for batch in own]

        first, *others = np.array_split(batches, min(self._threads(), len(batches)))
        begun = [_HELPERS.submit(each, own) for own in others]
        found = np.concatenate([*each(first), *(rows for job in begun for rows in job.result())])[:count]
        self.joint.evaluations += count
        return found[:, -1], np.where(self.joint.estimated, found[:, :-1], 0.0)

    def _threads(self) -> int:
        """Refits in other threads fill the cores already, and a small model is not worth handing over."""
        alone = threading.current_thread() is threading.main_thread()
        return min(available_cores(), _MOST_THREADS) if alone and len(self.index) > 100 else 1

    @cached_property
    def _batches(self) -> Any:
        """The program behind `gradients`, which compiles in the background."""
        function = self._function

        def of_each(points: jax.Array, data: Any) -> jax.Array:
            values, gradients = jax.vmap(jax.value_and_grad(function), (0, None))(points, data)
            return jax.numpy.concatenate([gradients, values[:, None]], axis=1)

        example = np.zeros((BATCH, len(self.joint.start)))
        return program(("gradients", function), of_each, example, self.joint.data)

    def widened(self, steps: np.ndarray) -> np.ndarray:
        """[..., parameter] from [..., n]."""
        wide = np.zeros((*steps.shape[:-1], len(self.joint.start)))
        wide[..., self.index] = steps
        return wide

    def changes(self, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """[step, parameter]: the whole Hessian times each short step [step, parameter]."""
        if len(steps) == 1:
            return (self.joint.raw(values + steps[0])[1] - self.joint.raw(values - steps[0])[1])[None] / 2
        ahead, behind = np.split(self.gradients(values + np.concatenate([steps, -steps]))[1], 2)
        return (ahead - behind) / 2

    def precision(self, point: Point) -> Precision | None:
        """The Hessian over the integrated parameters; None if the objective is not finite nearby."""
        for attempt in range(6):
            sparsity = self._sparsity = self._sparsity or self._find_sparsity(point, None)
            probe, steps = self._random.choice([-1.0, 1.0], len(self.index)), FIRST_STEP * self.scale
            directions = np.vstack([sparsity.groups, probe]) * steps
            changes = self.changes(point.values, self.widened(directions))[:, self.index]
            if not np.isfinite(changes).all():
                return None
            precision = _assembled(sparsity, changes, steps)
            earlier, self.scale = self.scale, np.maximum(np.abs(precision.diagonal), 1e-8) ** -0.5
            if np.abs(np.log(self.scale / earlier)).max() > np.log(30):
                continue  # the steps were of the wrong size
            missed = np.abs(precision.times(directions[-1]) - changes[-1]) * self.scale / FIRST_STEP
            if missed.max() < _MISSED or len(sparsity.groups) == len(self.index) or attempt > 2:
                break
            self._sparsity = self._find_sparsity(point, sparsity)
        return precision

    def rough_precision(self, point: Point) -> Precision | None:
        """Good enough to step with, at half the cost."""
        if (sparsity := self._sparsity) is not None:
            steps = FIRST_STEP * self.scale
            directions = np.vstack([sparsity.groups * steps, np.zeros_like(steps)])
            slopes = self.gradients(point.values + self.widened(directions))[1][:, self.index]
            precision = _assembled(sparsity, slopes[:-1] - slopes[-1], steps)
            if np.all(np.abs(np.log(np.abs(precision.diagonal) * self.scale**2)) < np.log(100)):
                return precision
        return self.precision(point)

    def volume_slope(self, point: Point, precision: Precision) -> np.ndarray:
        """[parameter]: the gradient of ln det(H) / 2, which is that of trace(W H) / 2 with W = H^-1 held."""
        assert self._sparsity is not None
        sparsity, count = self._sparsity, len(self.index)
        if 2 * len(sparsity.groups) >= count:  # W is the sum of v v' over these directions
            steps = self.widened(SECOND_STEP * precision.spread(np.eye(count)).T)
            around = self.gradients(point.values + np.concatenate([steps, -steps]))[1]
            return (around - point.gradient).sum(axis=0) / (2 * SECOND_STEP**2)
        picks, weights, size = self._trace_pairs(sparsity, precision)
        step = SECOND_STEP * max(count / 40, 1) ** 0.25  # or rounding would grow with the number of states
        steps = self.widened(step * np.concatenate([weights + picks, weights - picks]))
        ahead, behind = np.split(self.gradients(point.values + np.concatenate([steps, -steps]))[1], 2)
        together, opposed = np.split(ahead + behind, 2)
        return np.sum(size * (together - opposed), axis=0) / (8 * step**2)

    def rough_volume_slope(self, point: Point, precision: Precision) -> np.ndarray:
        """The same to three figures, at half the cost."""
        if (sparsity := self._sparsity) is None or 2 * len(sparsity.groups) >= len(self.index):
            return self.volume_slope(point, precision)
        picks, weights, size = self._trace_pairs(sparsity, precision)
        # Each s is differenced a step along its a. Their sum, differenced in place, takes away H s.
        picks = np.vstack([picks, np.sum(size * picks, axis=0) / size.max()]) * SECOND_STEP
        weights = np.vstack([weights, np.zeros(len(self.index))]) * SECOND_STEP
        steps = self.widened(np.concatenate([weights + picks, weights - picks]))
        ahead, behind = np.split(self.gradients(point.values + steps)[1], 2)
        return np.append(size, -size.max()) @ (ahead - behind) / (4 * SECOND_STEP**2)

    def _trace_pairs(self, sparsity: Sparsity, precision: Precision) -> tuple[np.ndarray, ...]:
        """s and a [colour, n], and size [colour, 1]: trace(W H) is the sum of size a' H s, where s picks a
        colour's columns.
        """
        weights = np.zeros(sparsity.groups.shape)
        weights[sparsity.colours[sparsity.columns], sparsity.rows] = (
            precision.inverse_at(sparsity.rows, sparsity.columns) / self.scale[sparsity.columns]
        )
        size = np.sqrt(np.mean((weights / self.scale) ** 2, axis=1, keepdims=True))
        return sparsity.groups * self.scale, weights / size, size

    def _find_sparsity(self, point: Point, earlier: Sparsity | None) -> Sparsity:
        """Column by column. At first from a point nearby, since start values often make entries vanish."""
        values, count = point.values, len(self.index)
        if earlier is None:
            shift = (
                self.joint.estimated * self.joint.size(values) * self._random.uniform(1e-3, 1e-2, len(values))
            )
            nearby = np.where(values + shift < self.joint.upper, values + shift, values - shift)
            values = nearby if self.joint(nearby).finite else values
        centre = self.gradients(values[None])[1][0, self.index]
        found = []
        for chosen in np.array_split(np.arange(count), -(-count // (8 * BATCH))):
            steps = self.widened((chosen[:, None] == np.arange(count)) * self.scale / 100)
            change = np.abs(self.gradients(values + steps)[1][:, self.index] - centre) * 100 * self.scale
            at, row = np.nonzero(~(change == 0))
            found.append((row, chosen[at], change[at, row]))
        row, column, size = map(np.concatenate, zip(*found, strict=True))
        own = np.zeros(count)
        own[row[row == column]] = np.sqrt(size[row == column])
        kept = ~(size <= _NEGLIGIBLE * own[row] * own[column])
        row, column = row[kept], column[kept]
        if earlier:
            row, column = np.append(row, earlier.rows), np.append(column, earlier.columns)
        return Sparsity.of(count, row, column)


def _assembled(sparsity: Sparsity, changes: np.ndarray, steps: np.ndarray) -> Precision:
    """From the changes in the gradient [colour, n] over steps [n]."""
    entries = changes[sparsity.colours[sparsity.columns], sparsity.rows] / steps[sparsity.columns]
    return Precision.of_entries(sparsity.order, sparsity.rows, sparsity.columns, entries)
