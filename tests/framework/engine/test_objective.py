import jax
import jax.numpy as jnp
import numpy as np

from koura.framework.engine.objective import _without_repeats


def test_only_true_repeats_are_merged():
    def total(x):
        return jnp.exp(2 * x).sum() * jnp.exp(2 * x).sum() + jnp.exp(3 * x).sum() + x.max() + x.min()

    x = np.array([0.0, np.log(2)])
    lean = _without_repeats(jax.make_jaxpr(total)(x).jaxpr)
    assert [equation.primitive.name for equation in lean.eqns].count("exp") == 2
    np.testing.assert_allclose(jax.core.eval_jaxpr(lean, [], x), [5 * 5 + 9 + np.log(2)])
