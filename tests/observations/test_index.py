"""Indices against hand calculations."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats
from support.models import tiny_model

from koura.runs.fitting import evaluate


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
