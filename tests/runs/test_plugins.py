"""Faults in a user's own components, and plugins that change after a fit."""

import pytest
from support.models import tiny_model

import koura
from koura.framework.components.component import TYPES

PLUGIN = """import math
import jax.numpy as jnp
import numpy as np
from koura.plugin import Curve, Value, component, number

@component("own")
class Own(Curve):
    "A curve."
    midpoint: Value = number("Where it rises.")
    def {method}(self, x):
        {body}
"""
SOUND = "return jnp.exp(-jnp.exp(self.midpoint - x))"


@pytest.fixture(autouse=True)
def forget_plugins(monkeypatch):
    monkeypatch.setitem(TYPES, "curve", dict(TYPES["curve"]))


def with_plugin(folder, body, method="shape"):
    (path := folder / "own.py").write_text(PLUGIN.format(body=body, method=method))
    changes = {"fleet.pots.selectivity": {"type": "own", "midpoint": {"start": 2, "bounds": [1, 4]}}}
    return tiny_model(folder, "age", changes, plugins=[path])


@pytest.mark.parametrize(
    ("body", "method", "expected"),
    [
        ("return x / 5 if self.midpoint > 1 else x / 6", "shape", r"own\.py: line 11: .*use jnp\.where"),
        ("return np.exp(-np.exp(self.midpoint - x))", "shape", r"own\.py: line 11: .*Use jax\.numpy"),
        ("return math.exp(-x)", "shape", r"own\.py: line 11: .*Use jax\.numpy"),
        ("return self.midpiont * x", "shape", r"own\.py: line 11: AttributeError.*midpiont"),
        ("x / self.midpoint", "shape", r"curve\.own.*end with `return`"),
        (SOUND, "form", "Own must define `shape`"),
        ("return (x - self.midpoint) / 5", "shape", r"selectivity: falls to -0\.2 "),
    ],
)
def test_a_fault_in_a_plugin_is_named_when_the_model_is_loaded(tmp_path, body, method, expected):
    with pytest.raises(koura.InputError, match=expected):
        with_plugin(tmp_path, body, method)


def test_a_plugin_can_import_a_module_beside_it(tmp_path):
    (tmp_path / "beside_a_plugin.py").write_text("")
    (tmp_path / "first.py").write_text("import beside_a_plugin")
    assert tiny_model(tmp_path, plugins=[tmp_path / "first.py"])


def test_a_saved_run_refuses_a_plugin_that_has_changed(tmp_path):
    koura.fit(with_plugin(tmp_path, SOUND)).save(tmp_path / "run")
    with_plugin(tmp_path, SOUND + "  # a remark")
    assert koura.project(tmp_path / "run").summary["model"]["plugins"] == ["curve.own"]
    with_plugin(tmp_path, "return jnp.exp(-jnp.exp(2 * (self.midpoint - x)))")
    with pytest.raises(koura.InputError, match=r"curve\.own no longer gives the saved results"):
        koura.project(tmp_path / "run")
