"""The parts of [mse] that are tables of their own: errors, and what is tuned."""

from typing import Self

import attrs
import jax
import jax.numpy as jnp

from koura.errors import nearest
from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import Component, component
from koura.framework.components.deviations import CORRELATION
from koura.framework.components.keys import FRACTION, NON_NEGATIVE, POSITIVE, keys_of, number, setting
from koura.framework.components.resolver import Resolver
from koura.framework.components.type_names import unpublished
from koura.management.on_stock import OnStock
from koura.management.rule import Levels, Rule


@component("", family="yearly_error")
class YearlyError(Component):
    """A yearly lognormal multiplier, which is independent between regions.

    multiplier = mean x exp(s e - s^2 / 2), with s^2 = ln(1 + cv^2)
    e = rho x last year's e + sqrt(1 - rho^2) x a standard normal draw; the first year's e is such a draw
    """

    cv: Value = number("Its coefficient of variation.", 0.0, valid=NON_NEGATIVE, varies_by=())
    rho: Value = number(
        "The correlation between one year and the next.", 0.0, valid=CORRELATION, varies_by=()
    )
    mean: Value = number("Its mean: 1.1 is 10% too high.", 1.0, valid=POSITIVE, varies_by=())

    def multipliers(self, key: Array, years: int) -> Array:
        cv, rho, mean = (jnp.reshape(value, ()) for value in (self.cv, self.rho, self.mean))
        normal, sd = jax.random.normal(key, (years + 1,)), jnp.sqrt(jnp.log1p(cv**2))

        def next_year(last: Array, draw: Array) -> tuple[Array, Array]:
            return rho * last + jnp.sqrt(1 - rho**2) * draw, last

        return mean * jnp.exp(sd * jax.lax.scan(next_year, normal[0], normal[1:])[1] - sd**2 / 2)


@component("", family="tune")
class Tune(Component):
    """Finds, in each situation that uses a rule, the value of its key at which a criterion is just met."""

    rule: str = setting("The name of a [rule.NAME].", str)
    key: str = setting("Its key that is tuned.", str)
    between: tuple[float, float] = setting("The least and greatest value.", float, pair=True)
    criterion: str = setting("One of `mse.criteria`.", str)
    probability: float = setting("The least share of runs that must meet it.", float, valid=FRACTION)

    @property
    def tuned(self) -> tuple[str, str]:
        return f"rule.{self.rule}", self.key

    def resolve(self, resolver: Resolver) -> Self:
        rule: Rule = resolver.named("rule", self.rule, f"{self.address}.rule")
        keys = {
            name: key for name, key, _ in keys_of(type(rule)) if isinstance(key, Levels) and key.kind is float
        }
        if self.key not in keys:
            cause = f"{rule.address} has no key {self.key!r} that takes any number. {nearest(self.key, keys)}"
            raise resolver.error(f"{self.address}.key", cause)
        if len(rule.levels().get(self.key, ())) > 1:
            raise resolver.error(f"{rule.address}.{self.key}", "is tuned, so it cannot have several levels")
        if self.key == "buffer" and isinstance(rule, OnStock) and rule.yearly_buffer is not None:
            raise resolver.error(f"{rule.address}.buffer", "is tuned, so it cannot vary by year")
        valid, (low, high) = keys[self.key].valid, self.between
        if not (low < high and valid.holds(low) and valid.holds(high)):
            raise resolver.error(f"{self.address}.between", f"must be two rising values, each {valid}")
        ends: dict = {self.key: self.between}
        for key, cause in unpublished(attrs.evolve(rule, **ends), "broken")():
            raise resolver.error(f"{self.address}.between", f"reaches a value at which `{key}` {cause}")
        return self
