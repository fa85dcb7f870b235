import jax
import jax.numpy as jnp
import numpy as np
import pytest
from blackjax.mcmc.integrators import IntegratorState

from koura.estimators.halving import DIVERGENT, Tallied, halving_step

COUNT = 2000


@jax.jit
@jax.vmap
def steps(position, momentum, size, tolerance, stiffness):
    def density(x):  # a standard normal, with a wall where x[0] is over 1
        beyond = jnp.maximum(x - 1, 0) * np.array([1, 0])
        return -(x @ x + stiffness * beyond @ beyond) / 2, -x - stiffness * beyond

    log_density, gradient = density(position)
    start = IntegratorState(position, momentum, log_density, Tallied(gradient))
    return halving_step(density, tolerance, start, size)


def step(position, momentum, size=0.5, tolerance=1.0, stiffness=400.0):
    points = (np.broadcast_to(array, (COUNT, 2)).astype(float) for array in (position, momentum))
    end = steps(*points, *(np.full(COUNT, float(value)) for value in (size, tolerance, stiffness)))
    return jax.tree.map(np.asarray, end)


@pytest.mark.parametrize(("tolerance", "stiffness"), [(np.inf, 400), (1, 0)])
def test_a_step_that_need_not_divide_is_a_leapfrog_step(tolerance, stiffness):
    end = step([1, 0], [1, 2], tolerance=tolerance, stiffness=stiffness)
    assert end.position[0] == pytest.approx([1.375, 1])
    assert end.momentum[0] == pytest.approx([0.75 - 0.25 * (1.375 + 0.375 * stiffness), 1.75])
    assert (end.logdensity_grad.evaluations[0], end.logdensity_grad.divided[0]) == (1, 0)


def test_every_attempt_is_counted():
    # From rest at -8, a whole step of 1 changes the energy by 6, and two half steps by 1.4.
    end = step([0, -8], [0, 0], size=1, tolerance=2)
    assert end.position[0] == pytest.approx([0, -4.25])
    assert (end.logdensity_grad.evaluations[0], end.logdensity_grad.divided[0]) == (1 + 2 + 1, 1)


def test_every_step_can_be_retraced():
    random = np.random.default_rng(0)
    position, momentum = random.uniform(0, 1.1, (COUNT, 2)), random.standard_normal((COUNT, 2))
    end = step(position, momentum)
    turned = (end.position == position).all(axis=1)
    assert 20 < turned.sum() < end.logdensity_grad.divided.sum() - 200
    back = step(end.position, end.momentum, size=-0.5)
    np.testing.assert_allclose([back.position, back.momentum], [position, momentum], atol=1e-9)


def test_a_wall_too_steep_for_the_smallest_step_still_diverges():
    end = step([0.9, 0], [1, 0], stiffness=1e9)
    assert end.momentum[0] @ end.momentum[0] / 2 - end.logdensity[0] > DIVERGENT
