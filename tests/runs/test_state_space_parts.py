"""The parts of a state-space age model, on one with two seasons, areas and sexes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.two_sexes import AGES, AREAS, F_KEY, LANDED, M_KEY, SURVEY, by_hand, step_covariance, two_sexes

import koura
from koura.runs.evaluating import evaluate
from koura.runs.outputs import series_names
from koura.runs.states import state_errors, with_new_errors

LABELS = {
    "F": "deviations.fleet.pots.vulnerability",
    "M": "deviations.process.natural.M",
    "q": "deviations.observation.survey.q",
    "error": "deviations.process.error",
    "landed": "landed",
    "survey": "survey",
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return two_sexes(tmp_path_factory.mktemp("model"))


def named(model, values):
    return dict(zip(model.target().names, values, strict=True))


@pytest.fixture(scope="module")
def both(model):
    """Koura's results and those worked out plainly, away from the start values."""
    size = np.array([0.01 if ".q." in name or ".sd" in name else 0.2 for name in model.target().names])
    values = model.start + size * np.random.default_rng(1).normal(size=len(size))
    return evaluate(model, values), *by_hand(named(model, values))


@pytest.mark.parametrize("term", LABELS)
def test_each_density(both, term):
    found, expected, _, _ = both
    plus = np.where(SURVEY[..., 1:].min(axis=-1) > 0, SURVEY[..., 1:].sum(axis=-1), 1)
    logarithms = {"landed": np.log(LANDED).sum(), "survey": np.log(np.abs(SURVEY[..., 0]) * plus).sum()}
    total = found["terms"][LABELS[term]] + found["constants"][LABELS[term]]
    assert total == pytest.approx(expected[term] + logarithms.get(term, 0), rel=1e-10)


def test_weights_and_maturity_by_year_and_age_and_mean_f(model, both):
    found, _, spawning, mean_f = both
    series = dict(zip(series_names(model.system), found["series"][:, :4], strict=True))
    assert_allclose([series["SSB", "autumn", area] for area in AREAS], spawning, rtol=1e-12)
    assert_allclose([series["Fbar", "autumn", area] for area in AREAS], mean_f, rtol=1e-12)


def test_all_but_the_sd_is_integrated(model):
    assert [one.name for one in model.estimates if not one.integrated] == [
        "observation.landed.likelihood.sd.2+"
    ]
    assert len(model.estimates) == 1 + 4 + 12 + 4 + 24 + 2


def test_survival_states_start_without_error(model):
    assert by_hand(named(model, model.start))[0]["error"] == pytest.approx(6 * np.log(2 * np.pi * 0.1 * 0.2))


@pytest.mark.slow
def test_a_simulated_model_keeps_the_starts_of_its_states(model):
    assert koura.simulate(model).model.start == pytest.approx(model.start)


def test_new_survival_errors_have_their_own_sd_and_cells(model):
    random = np.random.default_rng(0)
    drawn = (with_new_errors(model, model.start, random) for _ in range(150))
    spread = np.array([model.compiled(state_errors)(values)["error"] for values in drawn]).std(axis=0)
    assert_allclose(spread[1:, 0, :, 1:].mean(axis=(0, 2)), [0.1, 0.2], rtol=0.08)
    assert not (spread[0].any() or spread[:, 1].any() or spread[..., 0].any())


@pytest.mark.slow
def test_new_deviations_are_correlated_across_bins_within_each_area(model):
    deviations, random = model.binder().bind(model.components[F_KEY]), np.random.default_rng(0)
    drawn = [named(model, deviations.redrawn(model.start, random)) for _ in range(200)]
    keys = [f"{F_KEY}.{age}.{area}" for area in AREAS for age in AGES]
    steps = [
        [one[f"{key}.{y}"] - one[f"{key}.{y - 1}"] for key in keys]
        for one in drawn
        for y in (2002, 2003, 2004)
    ]
    expected = np.kron(np.diag([1, 0]), step_covariance(0.7)) + np.kron(
        np.diag([0, 1]), step_covariance(-0.4)
    )
    size = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(np.cov(steps, rowvar=False) / size, expected / size, atol=0.17)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({f"{M_KEY}.bin_rho": 0.5}, 'needs "bin" in the deviations\' `by`'),
        ({f"{F_KEY}.sum_to_zero": True}, "cannot be combined with `sum_to_zero`"),
        ({"process.error.bins": [2, 7]}, "process.error.bins"),
        ({"observation.survey.plus_group_from": 5}, "is not one of the model's bins"),
    ],
)
def test_refusals(tmp_path, changes, message):
    with pytest.raises(koura.InputError, match=message):
        two_sexes(tmp_path, changes)


@pytest.mark.slow
def test_the_marginal_likelihood_is_that_of_the_plain_model(model):
    run = koura.fit(model)
    inner = np.array([one.integrated for one in model.estimates])
    steps = 1e-3 * np.diag(run.parameters["se"])[inner]

    def joint(move):
        return sum(by_hand(named(model, run.values + move))[0].values())

    centre, ahead, behind = joint(0), *(np.array([joint(sign * step) for step in steps]) for sign in (1, -1))
    own, hessian = ahead + behind - 2 * centre, np.zeros((len(steps),) * 2)
    for i, j in zip(*np.tril_indices(len(steps)), strict=True):
        pair = joint(steps[i] + steps[j]) + joint(-steps[i] - steps[j]) - 2 * centre
        hessian[i, j] = hessian[j, i] = (pair - own[i] - own[j]) / 2
    volume = np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2 - np.log(steps.sum(axis=1)).sum()
    assert run.converged and np.abs(ahead - behind).max() < 1e-8
    assert run.summary["marginal"]["of_logarithms"] == pytest.approx(centre + volume, abs=1e-4)
