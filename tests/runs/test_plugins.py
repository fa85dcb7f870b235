"""Faults in a user's own components, and plugins that change after a fit."""

import attrs
import pytest
from support.models import tiny_model

import koura
from koura import plugin
from koura.catalogue import exported_by, register_built_in
from koura.framework.components.component import HIDDEN, TYPES, Component
from koura.framework.components.type_names import plugin_may_hold
from koura.management.mse.draws import draw_parameters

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
    register_built_in()
    for family in TYPES:
        monkeypatch.setitem(TYPES, family, dict(TYPES[family]))
    yield
    HIDDEN.clear()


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


@pytest.mark.slow
def test_a_saved_run_refuses_a_plugin_that_has_changed(tmp_path):
    koura.fit(with_plugin(tmp_path, SOUND)).save(tmp_path / "run")
    with_plugin(tmp_path, SOUND + "  # a remark")
    assert koura.project(tmp_path / "run").summary["model"]["plugins"] == ["curve.own"]
    with_plugin(tmp_path, "return jnp.exp(-jnp.exp(2 * (self.midpoint - x)))")
    with pytest.raises(koura.InputError, match=r"curve\.own no longer gives the saved results"):
        koura.project(tmp_path / "run")


FLAT_PRIOR = """from koura.plugin import Prior, component

@component("{name}")
class Own(Prior):
    "A prior."
    def score(self, x):
        return 0 * x + 7
"""


def test_a_plugin_keeps_a_name_that_koura_took_later(tmp_path):
    (path := tmp_path / "own.py").write_text(FLAT_PRIOR.format(name="inverse_gamma"))
    changes = {
        "process.production.K": {"start": 1000, "bounds": [10, 9000], "prior": {"type": "inverse_gamma"}}
    }
    model = tiny_model(tmp_path, "biomass", changes, plugins=[path])
    assert koura.objective(model).terms(model.start)["prior.process.production.K"] == 7
    assert any("not Koura's prior of that name" in str(warning) for warning in model.warnings)
    assert exported_by("koura.priors")["InverseGamma"].__module__.startswith("koura.")
    with pytest.raises(koura.InputError, match="a plugin's prior cannot be drawn from"):
        draw_parameters(model, 2, 0, None, None)


def test_that_holds_in_every_family_that_is_open_to_plugins():
    bases = [getattr(plugin, name) for name in plugin.__all__]
    families = {base.family for base in bases if isinstance(base, type) and issubclass(base, Component)}
    assert len(families) == 9
    assert all(plugin_may_hold(family, "taken_later") for family in families)
    assert not plugin_may_hold("likelihood", "poisson")


def test_a_name_that_was_never_free_is_refused(tmp_path):
    (path := tmp_path / "own.py").write_text(FLAT_PRIOR.format(name="gamma"))
    with pytest.raises(koura.InputError, match="already has a prior called 'gamma'"):
        tiny_model(tmp_path, "biomass", plugins=[path])


OWN_NAMES = """import jax.numpy as jnp
from koura.plugin import Curve, Prior, Process, component, number, setting

@component("leaving")
class Leaving(Process):
    "Some leave."
    moves = number("The share that leaves.")
    marks = setting("Not used.", int, 0)
    def constants(self):
        return {"staying": 1 - self.moves}
    def prepare(self, grid):
        return self.constants()
    def step(self, numbers, prepared):
        return numbers * prepared["staying"], {}

@component("heavy")
class Heavy(Prior):
    "A prior."
    tails = setting("How heavy they are.", float)
    def score(self, x):
        return self.tails * jnp.log1p(x**2)

@component("step")
class Step(Curve):
    "A curve."
    on = number("Where it turns on.")
    def shape(self, x):
        return 1.0 * (x >= self.on)
"""


def test_a_plugin_may_use_the_names_of_unpublished_methods(tmp_path):
    (path := tmp_path / "own_names.py").write_text(OWN_NAMES)
    changes = {
        "process.leaving": {"type": "leaving", "moves": 0.5},
        "season.year.steps": ["production", "leaving", "fishing"],
        "process.production.r": {"start": 1.25, "prior": {"type": "heavy", "tails": 2}},
        "fleet.pots.catch": 0,
    }
    run = koura.fit(tiny_model(tmp_path, "biomass", changes, plugins=[path]), at_start=True)
    # B = (B + r B (1 - B / K)) / 2
    assert run.quantities["value"]["B0"] == pytest.approx(600 * (1 - 1 / 1.25))
    assert TYPES["curve"]["step"](on=2)([1, 2]).ravel().tolist() == [0, 1]


# The members that each base had in Koura 0.1.0. A plugin of that time may have a key of any other name.
OF_ALL = "address bound_late check expand family has_section must_be_used name resolve stands_alone type_name"
RELEASED = {
    plugin.Curve: "epoch_starts mean_one_over over peak_at_one profile scale shape smooth_peak usually_over "
    "varies_by_bin",
    plugin.Prior: "score support",
    plugin.Process: "adds_animals apply calibrate capacity linear links_areas looking_ahead once_a_year "
    "penalties prepare reads sets_scale step structures usual_measures",
    plugin.Rule: "decide faults lag latent_years levels max_change min_change propose uses_in_season "
    "years_needed",
}


def with_every_later_name(base, declare, **methods):
    members = {name for name in (*dir(base), *attrs.fields_dict(base)) if not name.startswith("_")}
    keys = {name: declare("Not used.") for name in members - {*OF_ALL.split(), *RELEASED[base].split()}}
    return plugin.component("crowded")(type("Crowded", (base,), {"__module__": "mine", **keys, **methods}))


@pytest.mark.slow
def test_a_key_may_have_the_name_of_any_member_that_its_base_gained_later(tmp_path):
    def setting(about):
        return plugin.setting(about, float, 1.0)

    with_every_later_name(plugin.Curve, setting, shape=lambda self, x: 1 + 0 * x)
    with_every_later_name(plugin.Prior, setting, score=lambda self, x: 0 * x)
    with_every_later_name(
        plugin.Process, setting, prepare=lambda self, grid: {}, step=lambda self, numbers, _: (numbers, {})
    )
    with_every_later_name(
        plugin.Rule, lambda about: plugin.tuning(about, 1.0), propose=lambda self, seen: {"TAC": 12.0}
    )
    own = {"type": "crowded"}
    changes = {
        "process.idle": own,
        "season.year.steps": ["production", "idle", "fishing"],
        "process.production.r.prior": own,
        "measure.stock.selectivity": own,
        "measure.never_fished": {"type": "without_fishing", "of": "stock"},
        "indicator.dynamic": {"measure": "never_fished", "at": "last"},
        "region.all": {"observation": "cpue"},
        "strategy.own.tac.all": {"rule": own, "region": "all"},
        "mse.draws": 2,
    }
    run = koura.fit(tiny_model(tmp_path, "biomass", changes), at_start=True)
    assert run.quantities["value"]["dynamic"] == pytest.approx(600)
    assert koura.mse(run).table("mse_ranking")["mean_catch"].tolist() == pytest.approx([12])
