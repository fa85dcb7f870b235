"""The objective as other JAX libraries use it."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.models import tiny_model

import koura

K, R = "process.production.K", "process.production.r"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """r starts midway between its bounds, where the two branches of their map meet."""
    changes = {f"{R}.bounds": [0.25, 0.75], f"{R}.start": 0.5}
    return tiny_model(tmp_path_factory.mktemp("model"), "biomass", changes)


@pytest.mark.slow
def test_it_is_what_a_fit_minimises(model):
    objective, run = koura.objective(model), koura.fit(model)
    assert objective.names == (R, K) and objective.lower.tolist() == [0.25, 100]
    value, gradient = jax.jit(jax.value_and_grad(objective))(run.values)
    assert value == pytest.approx(run.summary["objective"]["total"]) and value.dtype == "float64"
    assert_allclose(gradient, 0, atol=1e-5)
    assert objective.terms(run.values) == pytest.approx(run.summary["objective"]["terms"])
    assert objective.log_density(run.values) == pytest.approx(-float(value))
    assert objective.log_density([0.8, 600]) == -np.inf


@pytest.mark.slow
def test_an_unbounded_vector_brings_its_jacobian_to_the_density_alone(model):
    natural, free = koura.objective(model), koura.objective(model, unbounded=True)
    assert_allclose(free.start, [0, np.log(500 / 9400)])
    assert free(free.start) == pytest.approx(float(natural(natural.start)))
    assert free.log_density(free.start) + free(free.start) == pytest.approx(np.log(500 * 9400 / 9900 / 8))
    differences = [
        free.log_density(free.start + h) - free.log_density(free.start - h) for h in 1e-5 * np.eye(2)
    ]
    assert_allclose(jax.grad(free.log_density)(free.start), np.array(differences) / 2e-5, rtol=1e-6)


def test_a_held_parameter_is_left_out(tmp_path):
    whole, held = (koura.objective(tiny_model(tmp_path, "biomass", {f"{K}.phase": n})) for n in (1, 0))
    assert held.names == (R,) and held([0.4]) == whole([0.4, 600])


def test_what_would_be_wrong_is_refused(model):
    with pytest.raises(ValueError, match="a vector of 2 values"):
        koura.objective(model)([600.0])
    for unbounded in (False, True):
        objective = koura.objective(model, unbounded=unbounded)
        for second in (jax.hessian(objective), jax.jacrev(jax.jit(jax.grad(objective.log_density)))):
            with pytest.raises(TypeError, match="only the objective's first derivative"):
                second(objective.start)


@pytest.mark.slow
def test_blackjax_draws_the_posterior_that_quadrature_gives(model):
    import blackjax

    free, natural = koura.objective(model, unbounded=True), koura.objective(model)
    (state, tuned), _ = blackjax.window_adaptation(blackjax.nuts, free.log_density).run(
        jax.random.key(0), free.start, 300
    )
    nuts = blackjax.nuts(free.log_density, **tuned)
    _, draws = jax.lax.scan(
        lambda state, key: ((new := nuts.step(key, state)[0]), free.natural(new.position)),
        state,
        jax.random.split(jax.random.key(1), 4000),
    )
    points = np.stack(np.meshgrid(np.linspace(0.251, 0.749, 250), np.linspace(100, 6000, 400)), -1).reshape(
        -1, 2
    )
    weights = np.exp(-jax.vmap(natural)(points))
    assert_allclose(draws.mean(axis=0), weights @ points / weights.sum(), rtol=0.04)
