"""The marginal objective and its gradient against JAX's exact derivatives of a small Poisson model."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from koura.estimators.laplace.marginal import Marginal
from koura.estimators.mode import find_mode
from koura.framework.engine.target import Target

COUNT = 30
COUNTS = np.random.default_rng(3).poisson(np.exp(1 + np.sin(np.arange(COUNT) / 3))) * 1.0  # simulated


def poisson(values, data):
    """`link` ties the first state to the last, and `dense` ties them all."""
    (level, ln_sd, link), states, (counts, dense) = values[:3], values[3:], data
    steps = jnp.diff(states, prepend=0.0) / jnp.exp(ln_sd)
    rates = level + states + dense * jnp.tanh(states.mean())
    tie = link * jnp.cosh(states[0] - states[-1])
    return jnp.sum(jnp.exp(rates) - counts * rates + steps**2 / 2 + ln_sd) + tie


def target(dense=0.0, link=0.0, bounds=(-np.inf, np.inf), function=poisson):
    lower, upper = (
        np.r_[[wide] * 3, [end] * COUNT] for wide, end in zip((-np.inf, np.inf), bounds, strict=True)
    )
    names = ("level", "ln_sd", "link", *map(str, range(COUNT)))
    start, phase = np.r_[0.5, -1, link, np.zeros(COUNT)], np.r_[1, 1, 0, np.ones(COUNT, int)]
    return Target(
        function, (COUNTS, np.array(dense)), names, start, lower, upper, phase, np.arange(COUNT + 3) > 2
    )


gradient, hessian = jax.jit(jax.value_and_grad(poisson)), jax.jit(jax.hessian(poisson))


def exact(outer, of):
    def at(states):
        return np.r_[outer, states]

    bounds = list(zip(of.lower[3:], of.upper[3:], strict=True))
    inner = lambda u: (lambda f, g: (float(f), np.asarray(g[3:])))(*gradient(at(u), of.data))  # noqa: E731
    states = minimize(inner, np.zeros(COUNT), jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-15).x
    free = (states > of.lower[3:]) & (states < of.upper[3:])
    for _ in range(4):
        matrix = np.asarray(hessian(at(states), of.data))[3:, 3:]
        states[free] -= np.linalg.solve(matrix[free][:, free], inner(states)[1][free])
    return inner(states)[0] + np.linalg.slogdet(matrix)[1] / 2


@pytest.mark.parametrize("keys", [{}, {"dense": 0.5}, {"bounds": (-0.2, 0.9)}], ids=str)
def test_the_objective_and_its_gradient(keys):
    of = target(**keys)
    point, outer = Marginal(of)(of.start), of.start[:3]
    slopes = [(exact(outer + step, of) - exact(outer - step, of)) / 2e-5 for step in 1e-5 * np.eye(3)[:2]]
    assert point.objective == pytest.approx(exact(outer, of), abs=1e-7)
    assert_allclose(point.gradient[:2], slopes, rtol=1e-6, atol=1e-6)


def test_an_entry_of_the_hessian_that_appears_later_is_found():
    marginal, tied = Marginal(target()), target(link=3.0)
    marginal(marginal.start)
    assert marginal(tied.start).objective == pytest.approx(exact(tied.start[:3], tied), abs=1e-7)


def test_a_state_on_a_bound_is_named():
    mode = find_mode(target(bounds=(-5, 0.3)))
    assert mode.at_bound[3:].any() and "Integrated, but on a bound" in " ".join(mode.messages)


def _one_left_out(values, data):
    return poisson(values.at[10].set(0.0), data)


def test_a_state_that_nothing_determines_is_named():
    mode = find_mode(target(function=_one_left_out))
    assert (
        not mode.converged
        and "no single best value at these values of the others, along 7," in mode.messages[0]
    )
