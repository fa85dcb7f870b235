import jax
import numpy as np
import pytest
from support.models import tiny_model

from koura.errors import InputError
from koura.framework.engine.evaluation import Evaluation
from koura.processes.process_error import ProcessError

STATES = np.array([-0.4, -0.3, -0.35, -0.2, -0.5, -0.45])
CATCHES = [40, 0, 60, 80, 50, 30, 30, 30, 30]
K, R, SD, SCALE = 600, 0.3, 0.1, 0.7


def model_with(folder, future):
    changes = {
        "season.year.steps": ["error", "production", "fishing"],
        "process.error": {"type": "process_error", "sd": {"start": SD}, "future": future},
        "measure.stock.after": "error",
        "initial.scale": SCALE,
    }
    return tiny_model(folder, "biomass", changes)


def values_of(model):
    states = {f"process.error.state.{2001 + at}": state for at, state in enumerate(STATES)}
    return np.array([states.get(estimate.name, estimate.start) for estimate in model.estimates])


def errors_in(biomass):
    """Of Schaefer's model, along the last axis."""
    expected = (
        biomass
        + R * biomass * (1 - biomass / K)
        - np.broadcast_to(CATCHES[: biomass.shape[-1]], biomass.shape)
    )
    return np.log(biomass / np.insert(expected[..., :-1], 0, SCALE * K, axis=-1))


def at_the_mode(system, values):
    evaluation = Evaluation(system, values, ahead=True)
    unfished = evaluation.indicator(system.indicators["B0"])
    return evaluation.history.series(system.measures["stock"]).ravel(), evaluation.terms(), unfished


def futures(system, values):
    def one(key):
        return Evaluation(system, values, key=key).projected().series(system.measures["stock"]).ravel()

    return jax.vmap(one)(jax.random.split(jax.random.key(1), 4000))


def test_states_give_the_biomass_and_their_innovations_are_scored(tmp_path):
    model = model_with(tmp_path, {"type": "prior"})
    biomass, terms, unfished = jax.device_get(model.compiled(at_the_mode)(values_of(model)))
    assert unfished == pytest.approx(K)
    np.testing.assert_allclose(biomass[:6], K * np.exp(STATES))
    errors = errors_in(K * np.exp(STATES))
    assert terms["deviations.process.error"] == pytest.approx(
        np.sum(errors**2) / (2 * SD**2) + 6 * np.log(SD)
    )
    np.testing.assert_allclose(errors_in(biomass)[6:], 0, atol=1e-12)


@pytest.mark.parametrize("kind", ["prior", "recent", "resample", "none"])
def test_future_errors(tmp_path, kind):
    future = {"type": kind} | ({"years": [2002, 2005]} if kind in ("recent", "resample") else {})
    model = model_with(tmp_path, future | ({"first_year": 2006} if kind == "resample" else {}))
    errors = errors_in(np.asarray(model.compiled(futures)(values_of(model))))
    past, first = errors_in(K * np.exp(STATES)), 5 if kind == "resample" else 6
    np.testing.assert_allclose(errors[:, :first], np.tile(past[:first], (4000, 1)), atol=1e-12)
    drawn = errors[:, first:]
    mean, sd = {
        "prior": (0, SD),
        "recent": (past[1:5].mean(), past[1:5].std(ddof=1)),
        "resample": (past[1:5].mean(), past[1:5].std()),
        "none": (0, 0),
    }[kind]
    assert drawn.mean() == pytest.approx(mean, abs=0.04 * sd + 1e-12)
    assert drawn.std() == pytest.approx(sd, rel=0.03, abs=1e-12)
    if kind == "resample":
        np.testing.assert_allclose(np.unique(drawn.round(9)), np.sort(past[1:5]), atol=1e-8)


def test_a_collapsed_stock_has_a_slope_in_years_without_a_state():
    def after(biomass):
        prepared = {"state": np.zeros(1), "estimated": np.array([False]), "unfished": np.ones(1)}
        return ProcessError(sd=SD).step(biomass[:, None, None], prepared | {"biomass": biomass})[0].sum()

    assert jax.grad(after)(np.array([1e-200])) == 1


def test_one_state_for_all_years_is_refused(tmp_path):
    changes = {
        "season.year.steps": ["error", "production", "fishing"],
        "process.error": {"type": "process_error", "sd": SD, "state": {"start": 0}},
    }
    with pytest.raises(InputError, match="needs a value in each year"):
        tiny_model(tmp_path, "biomass", changes)
