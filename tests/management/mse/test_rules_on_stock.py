"""A rule on biomass in the closed loop, its errors and its tuning, on a made-up Schaefer stock."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.models import tiny_model

import koura
from koura.management.mse.settings import YearlyError

CHANGES = {
    "remove": ["observation"],
    "population.project_to": 2016,
    "process.production.K": 600,
    "process.production.r": {"start": 0.3, "bounds": [0.25, 0.35]},
    "region.all": {"measure": "stock", "level": 1, "cv": 0.2},
    "rule.ramp": {"type": "hockey_stick", "full_at": 1.6, "zero_at": 0.2, "buffer": 0.9},
    "strategy.ramp.tac.all": {"rule": "ramp", "region": "all"},
    "mse": {
        "draws": 3,
        "measures": ["stock"],
        "relative_to": "msy",
        "criteria": {"above_target": "stock_final > 1.2"},
        "assessment_error": {"mean": 1.2},
        "implementation_error": {"mean": 1.1},
    },
}


def evaluated(folder, changes=None):
    return koura.mse(tiny_model(folder, "biomass", CHANGES | (changes or {})), workers=1)


def by_hand(r, scale=1.0, trigger=300):
    """The mean catch, and the final biomass over BMSY."""

    def grown(biomass):
        return biomass + r * biomass * (1 - biomass / 600)

    biomass, catches = 600, []
    for catch in (40, 0, 60, 80, 50, 30):
        biomass = grown(biomass) - catch
    for _ in range(10):
        seen, final = 1.2 * biomass, biomass
        tac = 0.9 * np.clip((scale * seen / trigger - 0.2) / 1.4, 0, 1) * r / (2 + r) * grown(seen)
        catches.append(1.1 * tac)
        biomass = grown(biomass) - catches[-1]
    return scale * np.mean(catches), final / 300


@pytest.mark.parametrize("scaled", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_loop_follows_a_calculation_by_hand(tmp_path, scaled):
    changes = {"mse.catch": 90, "rule.ramp.relative_to": 1000} if scaled else {}
    runs = koura.mse_runs(evaluated(tmp_path, changes)).isel(situation=0, region=0)
    wanted = [by_hand(float(r), *((3.0, 1000) if scaled else ())) for r in runs["parameters"][:, 0]]
    assert_allclose(np.transpose([runs["mean_catch"], runs["stock_final"]]), wanted, rtol=1e-6)


def test_an_error_has_its_stated_mean_cv_and_correlation():
    error, keys = YearlyError(cv=0.3, rho=0.7, mean=1.1), jax.random.split(jax.random.key(0), 40_000)
    found = np.array(jax.vmap(lambda key: error.multipliers(key, 4))(keys))
    assert_allclose(found.mean(axis=0), 1.1, rtol=0.006)
    assert_allclose(found.std(axis=0) / found.mean(axis=0), 0.3, rtol=0.02)
    assert_allclose(np.corrcoef(np.log(found).T)[0], 0.7 ** np.arange(4), atol=0.015)


@pytest.mark.slow
def test_a_tuned_rule_meets_its_criterion_on_fresh_draws(tmp_path):
    noisy = {"mse.draws": 600, "mse.assessment_error.cv": 0.3, "mse.assessment_error.rho": 0.7}
    tune = {"rule": "ramp", "key": "buffer", "between": [0.3, 2], "criterion": "above_target"}
    run = evaluated(tmp_path, noisy | {"mse.tune": tune | {"probability": 0.6}})
    (row,) = run.table("mse_tuning").itertuples()
    assert row.tuned and 0.6 <= row.probability < 0.61
    assert run.table("mse_ranking")["above_target"].item() == row.probability
    assert b"The tuned values" in koura.report(run).files()["report.html"]
    model = tiny_model(tmp_path, "biomass", CHANGES | noisy | {"rule.ramp.buffer": row.value})
    fresh = koura.mse(model, seed=5, workers=1).table("mse_ranking")["above_target"].item()
    assert fresh == pytest.approx(0.6, abs=3 * np.sqrt(2 * 0.6 * 0.4 / 600))

    narrow = evaluated(tmp_path, {"mse.tune": tune | {"between": [0.1, 0.2], "probability": 0.6}})
    assert (
        "is not tuned" in narrow.summary["messages"][0] and narrow.table("mse_tuning")["value"].item() == 0.2
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"key": "bufer"}, "Did you mean"),
        ({"criterion": "safe"}, "is not among `mse.criteria`"),
        ({"key": "zero_at"}, "reaches a value at which `zero_at` must be below"),
        ({"between": [-1, 1]}, "two rising values"),
    ],
)
def test_bad_tuning_is_refused(tmp_path, keys, cause):
    tune = {
        "rule": "ramp",
        "key": "buffer",
        "between": [0, 2],
        "criterion": "above_target",
        "probability": 0.6,
    }
    with pytest.raises(koura.InputError, match=cause):
        tiny_model(tmp_path, "biomass", CHANGES | {"mse.tune": tune | keys})
