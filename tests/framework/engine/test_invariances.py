"""Equivalent declarations of random models agree, and each one's MSY is where a long projection settles.

KOURA_SEEDS sets how many models the slow tests try.
"""

import functools
import os

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import random_models as models

from koura.framework.compiling.rough import UNOPTIMISED
from koura.framework.compiling.settings import compile_function
from koura.framework.engine.evaluation import Evaluation

MORE_SEEDS = [
    pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, int(os.getenv("KOURA_SEEDS", 9)))
]
VALUES = range(4)  # new numbers compile nothing


@functools.cache
def compiled(structure):
    def results(data, values):
        system = structure.fill(data)
        evaluation = Evaluation(system, values)
        found = {name: evaluation.indicator(one) for name, one in system.indicators.items()}
        return found | {"objective": sum(evaluation.terms().values())}

    return compile_function(results, compiler_options=UNOPTIMISED)


def results(tree, folder):
    model = models.load(tree, folder)
    return {
        name: float(value)
        for name, value in jax.device_get(compiled(model.packed[0])(model.packed[1], model.start)).items()
    }


def agree(changes, seed, folder):
    for values in VALUES:
        tree = models.random_model(seed, values)
        other, unit = models.declared_by(changes, tree)
        first, second = (
            results(models.projected_at(tree, {"a": 0.0, "b": 0.0}), folder),
            results(other, folder),
        )
        assert first["B_last"] > 0
        for name, value in second.items():
            assert_allclose(
                value, first[name] * (1 if name == "objective" else unit), rtol=1e-7, err_msg=name
            )


@pytest.mark.parametrize("seed", [0, *MORE_SEEDS])
def test_all_the_changes_together_change_nothing(tmp_path, seed):
    agree([*models.EQUIVALENTS[3:], *models.EQUIVALENTS[:3]], seed, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("change", models.EQUIVALENTS, ids=lambda change: change.__name__)
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_each_change_alone_changes_nothing(tmp_path, seed, change):
    agree([change], seed, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, *MORE_SEEDS])
def test_a_long_projection_at_fmsy_settles_on_bmsy_and_no_other_rate_yields_more(tmp_path, seed):
    for values in VALUES:
        tree = models.random_model(seed, values)
        msy = results(models.projected_at(tree, {"a": 0.0, "b": 0.0}), tmp_path)
        pope = tree["process"]["fishing"]["method"] == "pope"
        for multiple in (1, 0.3, 0.97, 1.03, 2, 6):
            rates = {name: multiple * msy[name] for name in "ab"}
            if pope and max(rates.values()) > 1:
                continue
            found = results(models.projected_at(tree, rates), tmp_path)
            assert found["catch_end"] <= msy["MSY"] * (1 + 1e-6)
            if multiple == 1:
                assert_allclose([found["B_end"], found["catch_end"]], [msy["BMSY"], msy["MSY"]], rtol=1e-5)
        assert np.isfinite(list(msy.values())).all()
