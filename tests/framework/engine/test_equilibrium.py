import jax.numpy as jnp
import numpy as np
import pytest

from koura.framework.compiling.rough import roughly
from koura.framework.engine.equilibrium import _searched

pytestmark = pytest.mark.quick


def test_an_undefined_area_does_not_leave_the_others_unsettled():
    squares = np.array([[np.nan], [4.0], [9.0]])

    def towards_roots(flat):
        return (flat + squares / flat) / 2, ()

    roots, _ = roughly(lambda: _searched(towards_roots, lambda flat: flat, jnp.full((3, 1), 5.0), ()))
    np.testing.assert_allclose(roots, [[np.nan], [2], [3]], rtol=1e-12)
