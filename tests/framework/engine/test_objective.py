import jax
import jax.numpy as jnp
import numpy as np
from support.models import tiny_model

from koura.framework.compiling.rough import roughly
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.objective import _without_repeats, by_epoch
from koura.runs.outputs import results


def test_only_true_repeats_are_merged():
    def total(x):
        return jnp.exp(2 * x).sum() * jnp.exp(2 * x).sum() + jnp.exp(3 * x).sum() + x.max() + x.min()

    x = np.array([0.0, np.log(2)])
    lean = _without_repeats(jax.make_jaxpr(total)(x).jaxpr)
    assert [equation.primitive.name for equation in lean.eqns].count("exp") == 2
    np.testing.assert_allclose(jax.core.eval_jaxpr(lean, [], x), [5 * 5 + 9 + np.log(2)])


def test_a_batch_of_random_futures_is_the_same_by_epoch_as_by_year(tmp_path):
    changes = {
        "process.growth.increment.first": {"by": "year", "value": 12, "2004+": {"start": 7}},
        "process.recruitment.strength.deviations": {
            "sd": 0.5,
            "future": {"type": "resample", "years": [2001, 2006]},
        },
        "projection.less.fleet.pots.catch": 10,
    }
    model = tiny_model(tmp_path, "size", changes)

    def future(values):
        return results(Evaluation(model.system, values, projection=0, key=jax.random.key(1)))

    shortened = by_epoch(model.system, future)
    assert shortened is not future
    points = model.start + np.linspace(0, 0.2, 2 * len(model.start)).reshape(2, -1)
    expected, found = roughly(lambda: [jax.vmap(one)(jnp.asarray(points)) for one in (future, shortened)])
    np.testing.assert_allclose(found["series"], expected["series"], rtol=1e-12)
