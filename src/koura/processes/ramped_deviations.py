from typing import Any, Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.deviations import CORRELATION, STEADY
from koura.framework.components.keys import NON_NEGATIVE, choice, derived, number, setting
from koura.framework.components.resolver import Resolver
from koura.processes.deviation_kinds import Autoregressive

_MOST_AHEAD = 1000


@component("ramped")
class Ramped(Autoregressive):
    """Deviations whose bias correction follows how much the data say of each year.

    value = base exp(e - b sd^2 / 2); the objective gains e^2 / (2 sd^2) + b ln sd

    The share b rises from 0 to `max_correction` and falls again. It is meant for a mode: at 1 in every year,
    it suits sampling. Draws for projections are corrected in full. Methot & Taylor (2011). With `rho` the
    squares are those of `ar1`, but its normalising term in rho is left out, so estimate rho with `ar1`.

    `years` may run on past the last. Those deviations are zero at a mode, and give a projection's standard
    errors their share of future variation. They are outside any zero sum, and a `ramp` is at 0 in them.
    """

    rho: Value = number("The correlation of successive years.", 0.0, valid=CORRELATION, varies_by=STEADY)
    ramp: tuple[float, ...] = setting(
        "Four years: the last with no correction, the first and last with the most, and the next with none. "
        "Default: the most in every year.",
        float,
        (),
        many=True,
    )
    max_correction: float = setting("The most that b reaches.", float, 1.0, valid=NON_NEGATIVE)
    sum_to_zero_years: tuple[int, int] | None = setting(
        "With `sum_to_zero`: the first and last year that are in the sum. Default: all.", int, None, pair=True
    )
    weight: Value | None = number(
        "Multiplies each year's term. Earlier years take the first's, and later ones 1. Default: 1.",
        None,
        valid=NON_NEGATIVE,
        varies_by=("year",),
    )
    bias_correction: bool = setting("Whether there is any.", bool, True)
    gaps: str = choice("What skipped years take.", "zero")
    after: str = choice("What later years take.", "zero")

    shares: np.ndarray = derived()  # [estimate, 1]
    summed: np.ndarray = derived()  # [estimate]
    ahead: np.ndarray = derived()  # [estimate]: whether it comes after the model's last year

    def resolve(self, resolver: Resolver) -> Self:
        if len(self.ramp) not in (0, 4):
            raise resolver.error(f"{self.address}.ramp", f"needs four years, not {len(self.ramp)}")
        if self.sum_to_zero_years and not self.sum_to_zero:
            raise resolver.error(f"{self.address}.sum_to_zero_years", "needs `sum_to_zero = true`")
        grid, span = resolver.grid, self.span(resolver)
        if self.integrate:
            raise resolver.error(f"{self.address}.integrate", self._in_place_of_ramp(span, grid.last_year))
        resolved = super().resolve(resolver).up_to(max(span[1], grid.last_year), grid)
        years = resolved.rows + grid.first_year
        ahead, (first, last) = years > grid.last_year, self.sum_to_zero_years or (-np.inf, np.inf)
        shares = np.array([self.max_correction * ramp_at(year, self.ramp) for year in years])
        return attrs.evolve(
            resolved,
            years=(span[0], grid.last_year) if ahead.any() else self.years,  # a peel keeps only these
            shares=np.where(ahead & bool(self.ramp), 0.0, shares).reshape(-1, 1),
            summed=1.0 * (years >= first) * (years <= last) * ~ahead,
            ahead=ahead,
            ramp=(),  # kept out of the structure, so that tuning them compiles nothing
            max_correction=1.0,
        )

    def _in_place_of_ramp(self, span: tuple[int, int], end: int) -> str:
        """Every change that random effects need, so that one try is enough."""
        keys = ["bias_correction = true"] if self.bias_correction else []
        keys += [f"years = [{span[0]}, {end}]", "start = [0]"] if span[1] > end else []
        return (
            "random effects need no ramp. In a scenario or with --set, give these deviations "
            '`type = "independent"` (or "ar1", to keep a `rho`)' + "".join(f", `{key}`" for key in keys)
        )

    def span(self, resolver: Resolver) -> tuple[int, int]:
        address, end = f"{self.address}.years", resolver.grid.last_year
        first, last = (
            year for year, _ in resolver.pair(address, self.years or ("first", "last"), resolver.time)
        )
        if last <= end:
            return super().span(resolver)
        if last > end + _MOST_AHEAD:
            raise resolver.error(address, f"may run at most {_MOST_AHEAD:,} years past the last, {end}")
        Autoregressive.span(attrs.evolve(self, years=(min(first, end), end)), resolver)  # checks the first
        return first, last

    @property
    def in_sum(self) -> Array:
        return self.used * self.summed

    def variances(self, xp: Any) -> Array:
        return self.shares * self._each_series(self.sd, xp) ** 2

    def score(self, values: Array, *, spread_is_known: bool) -> Array:
        total = super().score(values, spread_is_known=True)
        if spread_is_known:
            return total
        counted = self.used[:, None] * self._has_prior() * self.shares
        return total + jnp.sum(counted * jnp.log(self._each_series(self.sd, jnp)))

    def _has_prior(self) -> Array:
        if self.weight is None:
            return 1.0
        by_year = jnp.ravel(self.weight)
        return jnp.where(self.ahead, 1.0, by_year[jnp.clip(self.rows, 0, len(by_year) - 1)])[:, None]

    def _estimates(self, values: Array, xp: Any) -> tuple[Array, Array]:
        estimates, mean = super()._estimates(values, xp)
        return xp.where(self.summed[:, None] > 0, estimates, self._raw(values)), mean

    def _variance_in_years(self, count: int, xp: Any) -> Array:
        return self.weights[:count, :1] * xp.asarray(self.variances(xp))[self.picks[:count, 0]]


def ramp_at(year: float, ramp: tuple[float, ...]) -> float:
    """From 0 to 1. Where its years are out of order, the earlier stretch holds."""
    if not ramp:
        return 1.0
    none, full, last_full, none_again = ramp
    if year <= none:
        return 0.0
    if year <= full:
        return (year - none) / (full - none)
    if year <= last_full:
        return 1.0
    return (none_again - year) / (none_again - last_full) if year <= none_again else 0.0
