"""Indices, proportions at age and their likelihoods, against scipy and sums done by hand."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.models import tiny_model

import koura
from koura.framework.components.sample import Sample
from koura.likelihoods.lognormal_proportions import AdjustedLognormal
from koura.likelihoods.proportions import Multinomial
from koura.likelihoods.values import Lognormal, Normal
from koura.runs.fitting import evaluate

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


def test_indices_with_each_kind_of_q(tmp_path):
    shared = {"type": "index", "measure": "stock", "data": "cpue.csv", "column": "cpue", "error_column": "se"}
    variants = {
        "fixed": {"q": 0.01, "power": 0.5},
        "equal": {"q_weights": "equal"},
        "as_cv": {"error_is": "cv"},
        "natural": {"error_is": "natural_sd"},
        "crowded": {
            "q": 1,
            "fleet": "pots",
            "saturation": {"type": "saturation", "threshold": 50, "half": 100},
        },
    }
    changes = {
        f"observation.{name}": {**shared, "likelihood": {"type": "lognormal"}, **keys}
        for name, keys in variants.items()
    }
    model = tiny_model(tmp_path, changes=changes)
    found = evaluate(model, model.start)
    fits, stock = found["fits"], found["series"][0, [0, 1, 2, 3, 5]]
    observed, se = np.array([1, 1.1, 0.9, 0.8, 0.85]), np.array([0.1, 0.2, 0.1, 0.3, 0.1])
    assert_allclose(fits["fixed"]["expected"], 0.01 * np.sqrt(stock))
    assert_allclose(fits["equal"]["derived"]["q"], stats.gmean(observed / stock))
    assert_allclose(fits["cpue"]["derived"]["q"], stats.gmean(observed / stock, weights=se**-2))
    assert_allclose(fits["as_cv"]["spread"], np.sqrt(np.log(1 + se**2)))
    assert_allclose(fits["natural"]["spread"], np.sqrt(np.log(1 + (se / observed) ** 2)))
    assert_allclose(
        fits["crowded"]["expected"], stock * [1, 1, 0.75, 0.5, 1]
    )  # efforts 40, 0, 66.7, 100, 35.3


def ages(folder, table, changes=None, **keys):
    written = {
        "type": "proportions_at_age",
        "data": "ages.csv",
        "fleet": "pots",
        "likelihood": {"type": "adjusted_lognormal"},
    }
    return tiny_model(
        folder, changes={**(changes or {}), "observation.ages": written | keys}, tables={"ages.csv": table}
    )


WIDE = "year,1,2,3,4,5\n2001,1,1,2,4,2\n2003,0,5,5,0,10\n"
LONG = "year,age,count\n2003,5+,10\n2003,2,5\n2003,3,5\n2001,1,1\n2001,2,1\n2001,3,2\n2001,4,4\n2001,5+,2\n"


@pytest.mark.parametrize(
    "table", [WIDE, LONG, "year,X1,X2,X3,X4,X5.\n2003,0,.25,.25,0,.5\n2001,.1,.1,.2,.4,.2\n"]
)
def test_wide_and_long_counts_and_proportions_are_the_same_data(tmp_path, table):
    observed = ages(tmp_path, table, tails=[2, 4]).system.observations["ages"].observed
    assert_allclose(observed, [[0.2, 0.2, 0.6], [0.25, 0.25, 0.5]])


def test_predictions_are_pooled_as_the_data_are(tmp_path):
    model = ages(tmp_path, "year,2,3,4+\n2001,1,1,1\n", below="drop")
    survivors = np.exp(-0.3 * np.arange(5)) / [1, 1, 1, 1, 1 - math.exp(-0.3)]
    caught = survivors / (1 + 19 ** ((2 - np.arange(1, 6)) / 1.5))
    expected = np.array([caught[1], caught[2], caught[3:].sum()]) / caught[1:].sum()
    assert_allclose(evaluate(model, model.start)["fits"]["ages"]["expected"], [expected])


BY_SEX = "year,category,1,2,3,4,5\n2001,m,1,1,1,1,1\n2001,f,0,0,5,5,5\n"


def test_proportions_across_categories_or_within_each(tmp_path):
    sexes = {"population.categories": ["m", "f"]}
    across = ages(tmp_path, BY_SEX, sexes, tails={"f": [4, 5]}, sample_size_is="total").system.observations[
        "ages"
    ]
    assert_allclose(across.observed, [[0.05] * 5 + [0.5, 0.25]])
    assert across.size.tolist() == [20]
    within = ages(tmp_path, BY_SEX, sexes, separate=True).system.observations["ages"]
    assert_allclose(within.observed, [[0.2] * 5, [0, 0, 1 / 3, 1 / 3, 1 / 3]])


@pytest.mark.parametrize(
    ("table", "keys", "expected"),
    [
        ("year,1,2,3,4,5,6\n2001,1,1,1,1,1,1\n", {}, "column 6: 6 is not one of the model's bins"),
        ("year,1,2,4,5\n2001,1,1,1,1\n", {}, "has no bin 3"),
        ("year,1,2,3\n2001,1,1,1\n", {}, 'above = "pool"'),
        ("year,1,2,3+,4,5\n2001,1,1,1,1,1\n", {}, "not the last bin"),
        (WIDE + "2004,0,0,0,0,0\n", {}, "row 4: the sample holds no animals"),
        (WIDE + "2004,1,-1,0,0,0\n", {}, "row 4, column 2"),
        (WIDE + "2001,1,1,1,1,1\n", {}, "duplicate of row 2"),
        (WIDE, {"tails": [0, 5]}, "two of the table's bins"),
        (WIDE, {"likelihood": {"type": "multinomial"}}, "needs sample sizes"),
        (BY_SEX, {}, "unknown label 'm'"),
    ],
)
def test_bad_compositions_are_refused(tmp_path, table, keys, expected):
    with pytest.raises(koura.InputError, match=expected):
        ages(tmp_path, table, **keys)


def test_an_objective_that_is_not_finite_names_the_observation_and_the_year(tmp_path):
    model = ages(tmp_path, "year,1,2,3,4,5\n2001,1,1,1,1,1\n2002,1,1,1,1,1\n")  # nothing was caught in 2002
    with pytest.raises(koura.InputError, match=r"observation\.ages: cannot be scored in 2002"):
        koura.fit(model)
