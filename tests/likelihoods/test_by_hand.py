"""Likelihoods against SciPy and hand calculations."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from koura.framework.components.sample import Sample
from koura.likelihoods.lognormal_proportions import AdjustedLognormal
from koura.likelihoods.proportions import Multinomial
from koura.likelihoods.values import Lognormal, Normal

VALUES = Sample(np.array([1.0, 2.0]), np.array([2.0, 1.5]), sd=np.array([0.3, 0.6]))
SHARES = Sample(np.array([[0.25, 0.75, 0]]), np.array([[0.5, 0.3, 0.2]]), size=np.array([8.0]))


def log_density(likelihood, sample):
    settled = likelihood.settle(sample)
    return -likelihood.score(settled) - likelihood.constant(settled)


@pytest.mark.quick
def test_value_likelihoods_match_scipy():
    sd = np.sqrt([0.25, 0.52]) * 3 / 2
    keys = {"process_error": 0.4, "sd_multiplier": 3, "sd_divisor": 2}
    assert_allclose(log_density(Normal(**keys), VALUES), stats.norm([2, 1.5], sd).logpdf([1, 2]))
    assert_allclose(log_density(Lognormal(**keys), VALUES), stats.lognorm(sd, scale=[2, 1.5]).logpdf([1, 2]))
    mean_one = stats.lognorm(sd, scale=np.exp(-(sd**2) / 2) * [2, 1.5])
    assert_allclose(log_density(Lognormal(bias_correction=True, **keys), VALUES), mean_one.logpdf([1, 2]))


def test_the_closed_form_sd_is_the_root_mean_square_of_the_rows_in_use():
    sample = Sample(np.array([4.0, 0, 9]), np.array([1.0, 4, 0]), used=np.array([1.0, 1, 0]))
    assert_allclose(Normal(sd="closed_form").settle(sample).spread, math.sqrt(12.5))


def test_the_multinomial_matches_scipy_with_a_zero_cell():
    expected = stats.multinomial(16, [0.5, 0.3, 0.2]).logpmf([4, 12, 0])
    assert_allclose(log_density(Multinomial(data_weight=2), SHARES), [expected])


def test_the_adjusted_lognormal_by_hand():
    squares = 0.25 * math.log(0.5) ** 2 + 0.75 * math.log(2.5) ** 2
    likelihood = AdjustedLognormal()
    settled = likelihood.settle(SHARES)
    assert_allclose(settled.spread, [math.sqrt(squares / 2)])
    assert_allclose(likelihood.score(settled), [math.log(squares / 2) - math.log(0.25 * 0.75) / 2 + 1])
