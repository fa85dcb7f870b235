"""Schnute's growth curve against its special cases."""

import jax
import numpy as np

from koura.framework.components.arrays import along
from koura.processes.schnute import Schnute


def test_schnute_holds_von_bertalanffy_and_is_smooth_at_its_limits():
    ages = np.arange(0.0, 12)

    def von_bertalanffy(age):
        return np.maximum(90 * (1 - np.exp(-0.25 * (age - 0.5))), 0)

    @jax.jit
    def mean(a, b):
        return Schnute(L1=von_bertalanffy(2), L2=von_bertalanffy(9), t1=2, t2=9, a=a, b=b).mean(
            along("bin", ages)
        )

    np.testing.assert_allclose(mean(0.25, 1.0).ravel(), von_bertalanffy(ages))
    first, last = von_bertalanffy(2), von_bertalanffy(9)
    np.testing.assert_allclose(mean(0.0, 0.0).ravel(), first * (last / first) ** ((ages - 2) / 7))
    slopes = jax.jit(jax.grad(lambda both: mean(*both).sum()))(np.zeros(2))
    differences = [(mean(*step).sum() - mean(*-step).sum()) / 2e-5 for step in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(slopes, differences, rtol=1e-6)
