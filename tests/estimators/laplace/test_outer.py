"""The marginal Hessian against JAX's exact derivatives, through Newton's method, of a small Poisson model."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh

from koura.estimators.laplace.marginal import Marginal
from koura.estimators.mode import find_mode
from koura.framework.engine.target import Target

SITES, YEARS = 7, 40
OUTER = SITES + 2
_random = np.random.default_rng(2)
COUNTS = 1.0 * _random.poisson(
    np.exp(_random.normal(0, 0.5, (YEARS, 1)) + np.linspace(0, 1, SITES))
)  # simulated


def poisson(values, data):
    """A level for each site, and autocorrelated years. With `tied`, only the sum of two levels matters."""
    (counts, tied), levels, (sd, rho), states = data, values[:SITES], values[SITES:OUTER], values[OUTER:]
    levels = levels.at[:2].add(tied * levels[1::-1])
    steps, rates = (states - rho * jnp.append(0.0, states[:-1])) / sd, states[:, None] + levels[None]
    return jnp.sum(jnp.exp(rates) - counts * rates) + jnp.sum(steps**2 / 2 + jnp.log(sd))


def target(tied=0.0):
    count = OUTER + YEARS
    start, lower, upper = np.zeros(count), np.full(count, -np.inf), np.full(count, np.inf)
    start[SITES], lower[SITES:OUTER], upper[SITES:OUTER] = 1.0, (0.01, -0.99), (5, 0.99)
    names, phase = tuple(map(str, range(count))), np.ones(count, int)
    return Target(
        poisson, (COUNTS, np.array(tied)), names, start, lower, upper, phase, np.arange(count) >= OUTER
    )


def marginal(outer, states):
    """Two Newton steps from the mode make it exact to the second derivative."""

    def joint(at):
        return poisson(jnp.append(outer, at), (COUNTS, 0.0))

    for _ in range(2):
        states = states - jnp.linalg.solve(jax.hessian(joint)(states), jax.grad(joint)(states))
    return joint(states) + jnp.linalg.slogdet(jax.hessian(joint)(states))[1] / 2


@pytest.fixture(scope="module")
def mode():
    return find_mode(target())


@pytest.fixture(scope="module")
def exact(mode):
    return np.asarray(jax.jit(jax.jacfwd(jax.jacfwd(marginal)))(mode.values[:OUTER], mode.values[OUTER:]))


@pytest.mark.slow
@pytest.mark.parametrize(("precise", "allowed"), [(True, 1e-3), (False, 0.2)])
def test_the_hessian_along_the_tangents(mode, exact, precise, allowed):
    objective = Marginal(target())
    positions, block = objective.known_curvature(objective(mode.values), precise)
    assert list(positions) == list(range(OUTER))
    assert_allclose(eigvalsh((block + block.T) / 2, exact), 1, atol=allowed)


def test_standard_errors(mode, exact):
    assert mode.converged and not mode.messages
    assert_allclose(mode.se[:OUTER], np.sqrt(np.diag(np.linalg.inv(exact))), rtol=5e-4)


def test_a_flat_direction_is_still_found():
    assert find_mode(target(tied=1.0)).singular == ("0", "1")
