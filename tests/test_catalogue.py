"""Every built-in component has a public name, which editors can see."""

import importlib
import subprocess
import sys

import pytest

import koura
from koura import catalogue
from koura.framework.components.component import TYPES


def test_every_component_is_exported_under_a_name_of_its_own():
    modules = [importlib.import_module(home) for home in catalogue.HOMES]
    exported = {getattr(module, name) for module in modules for name in module.__all__}
    built_in = {kind for types in TYPES.values() for kind in types.values() if catalogue.is_built_in(kind)}
    assert built_in - exported == set(), "two classes of one module share a name"


def test_types_of_one_name_are_told_apart():
    processes = koura.processes
    kinds = processes.Schnute, processes.SchnuteIncrement, processes.Switch, processes.LengthSwitch
    assert [kind.family for kind in kinds] == ["length_at_age", "increment", "curve", "length_at_age"]
    kinds = koura.observations.Normal, koura.priors.Normal, processes.NormalCurve
    assert [kind.family for kind in kinds] == ["likelihood", "prior", "curve"]


def test_a_wrong_name_gets_a_hint():
    with pytest.raises(AttributeError, match="Did you mean 'Growth'"):
        koura.processes.Grwoth  # noqa: B018
    with pytest.raises(AttributeError, match=r"It is in koura\.priors"):
        koura.processes.Gamma  # noqa: B018


def test_the_stubs_are_current():
    for path, text in catalogue.stubs().items():
        assert path.read_text(encoding="utf-8") == text, "run `make docs`"


@pytest.mark.parametrize("module", ["processes", "observations", "plugin"])
def test_importing_turns_on_float64(module):
    code = f"import koura.{module}, jax.numpy as jnp; assert jnp.ones(1).dtype == 'float64'"
    subprocess.run([sys.executable, "-c", code], check=True)
