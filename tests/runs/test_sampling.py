import copy
import io
import json

import numpy as np
import pytest
from scipy import stats
from support.models import tiny_model
from support.sampled import DRAWS, SEED, sampled_run, write_sampled_model

import koura
from koura.cli import main
from koura.cli.checkpoints import CHECKPOINT_FILE
from koura.errors import InputError
from koura.jobs import progress
from koura.runs import draws
from koura.runs.posterior import chains_of, draws_of

CPUE = {2001: (1.0, 0.1), 2002: (1.1, 0.2), 2003: (0.9, 0.1), 2004: (0.8, 0.3), 2006: (0.85, 0.1)}


def biomass_of(K, r):
    """[draw, year]: Schaefer's model on the tiny catches."""
    biomass = [K]
    for catch in (40, 0, 60, 80, 50):
        biomass.append(biomass[-1] + r * biomass[-1] * (1 - biomass[-1] / K) - catch)
    return np.column_stack(biomass)


def test_quantiles_and_log_likelihoods_follow_from_the_draws():
    run = sampled_run()
    K, r = (draws_of(run)[:, list(run.parameters.index).index(f"process.production.{key}")] for key in "Kr")
    biomass = biomass_of(K, r)
    depletion = run.summary["quantities"]["depletion"]
    expected = np.quantile(biomass[:, -1] / K, [0.05, 0.5, 0.95])
    np.testing.assert_allclose([depletion[key] for key in ("q05", "median", "q95")], expected)
    stock = run.table("trajectories").query("measure == 'stock'")
    np.testing.assert_allclose(stock["q95"][:6], np.quantile(biomass, 0.95, axis=0))
    assert stock["median"].iloc[-1] == pytest.approx(run.quantities["median"]["later"])

    observed, sd = np.array(list(CPUE.values())).T
    seen = biomass[:, np.array(list(CPUE)) - 2001]
    q = np.exp(np.average(np.log(observed[None] / seen), axis=1, weights=sd**-2))
    tree = koura.posterior(run)
    pointwise = tree["log_likelihood"]["cpue"]
    assert list(pointwise["cpue.row"]) == list(CPUE)
    densities = stats.lognorm.logpdf(observed, sd, scale=q[:, None] * seen)
    np.testing.assert_allclose(pointwise.to_numpy().reshape(-1, 5), densities, atol=1e-5)
    np.testing.assert_allclose(tree["posterior"]["observation.cpue.q"].to_numpy().ravel(), q)
    fallen = tree["posterior"]["later"] < 0.6 * tree["posterior"]["B0"]
    assert run.quantities["mean"]["fallen"] == pytest.approx(fallen.to_numpy().mean())
    assert run.table("fit_cpue")["expected_median"].to_numpy() == pytest.approx(
        np.median(q[:, None] * seen, axis=0)
    )


def test_arviz_opens_the_file_and_agrees_on_the_diagnostics(tmp_path):
    arviz, run = pytest.importorskip("arviz"), sampled_run()
    run.save(tmp_path)
    opened = arviz.from_netcdf(tmp_path / "posterior.nc")
    assert opened.sample_stats["diverging"].shape == (4, DRAWS)
    for name in ("depletion", "later"):
        assert run.quantities["rhat"][name] == pytest.approx(float(arviz.rhat(opened)[name]), rel=1e-3)
        assert run.quantities["ess"][name] == pytest.approx(float(arviz.ess(opened)[name]), rel=0.1)


def test_thinning_and_batches_keep_each_draw_in_its_place(monkeypatch):
    run = sampled_run()
    values = draws_of(run)[:233]
    whole = draws.present_of(run.model, values)
    monkeypatch.setattr(draws, "MOST_SERIES_NUMBERS", whole.series.size // 2)
    thinned = draws.present_of(run.model, values)
    stride = round(len(values) / len(thinned.series))
    assert stride > 1
    np.testing.assert_array_equal(thinned.series, whole.series[::stride])
    np.testing.assert_allclose(whole.indicators[:, 0], values[:, 1])  # B0 is K


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main([*map(str, arguments), "--json"])
    output = capsys.readouterr().out
    return stopped.value.code, json.loads(output) if output else None


@pytest.fixture
def interrupted(tmp_path, monkeypatch, capsys):
    """The arguments of a command that was stopped during its draws."""
    monkeypatch.setattr("koura.reports.page.Page.files", lambda page: {})
    arguments = (
        "sample",
        write_sampled_model(tmp_path),
        "--out",
        tmp_path / "out",
        "--draws",
        DRAWS,
        "--seed",
        SEED,
    )

    def stop(self, label, done, total):
        if label == "Sampling" and done >= 200:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(progress.PlainLines, "__call__", stop)
        assert command(capsys, *arguments)[0] == 130
    assert (tmp_path / "out" / CHECKPOINT_FILE).exists()
    return arguments


@pytest.mark.slow
def test_an_interrupted_command_resumes_to_the_same_draws(interrupted, tmp_path, capsys):
    status, summary = command(capsys, *interrupted)
    assert (status, summary["converged"], summary["draws"]) == (1, False, 4 * DRAWS)
    assert any(message.startswith("Resumed") for message in summary["messages"])
    assert summary["gradient_evaluations"] == sampled_run().summary["gradient_evaluations"]
    for entry in (*summary["parameters"].values(), *summary["quantities"].values()):
        assert {"q05", "median", "q95", "rhat", "ess"} <= entry.keys()
    np.testing.assert_array_equal(chains_of(koura.open_run(tmp_path / "out")), chains_of(sampled_run()))
    assert not (tmp_path / "out" / CHECKPOINT_FILE).exists()


def test_a_checkpoint_is_not_used_once_the_data_have_changed(interrupted, tmp_path, capsys):
    table = tmp_path / "cpue.csv"
    table.write_text(table.read_text().replace("0.85", "0.6"))
    assert any("was not used" in message for message in command(capsys, *interrupted)[1]["messages"])
    fresh = koura.sample(tmp_path / "model.toml", draws=DRAWS, seed=SEED)
    np.testing.assert_array_equal(chains_of(koura.open_run(tmp_path / "out")), chains_of(fresh))


PRIORS = {
    "flat": ("start = 3, bounds = [2, 5]", stats.uniform(2, 3)),
    "log_flat": (
        'start = 3, bounds = [0.1, 50], prior = { type = "log_uniform" }',
        stats.loguniform(0.1, 50),
    ),
    "normal": ('start = 3, prior = { type = "normal", mean = 1, sd = 2 }', stats.norm(1, 2)),
    "cut": (
        'start = 3, bounds = [2, 6], prior = { type = "normal", mean = 1, sd = 2 }',
        stats.truncnorm(0.5, 2.5, 1, 2),
    ),
    "lognormal": (
        'start = 3, prior = { type = "lognormal", median = 2, sd = 0.7 }',
        stats.lognorm(0.7, scale=2),
    ),
    "beta": ('start = 3, prior = { type = "beta", a = 2, b = 5, range = [1, 4] }', stats.beta(2, 5, 1, 3)),
    "edges": ('start = 0.3, prior = { type = "beta", a = 0.7, b = 0.8 }', stats.beta(0.7, 0.8)),
    "gamma": ('start = 3, prior = { type = "gamma", shape = 3, rate = 2 }', stats.gamma(3, scale=0.5)),
}


@pytest.mark.slow
def test_prior_only_draws_match_each_prior(tmp_path):
    text = io.StringIO()
    print('[population]\nstructure = "biomass"\nyears = [1, 2]\n[parameter]', file=text)
    for name, (written, _) in PRIORS.items():
        print(f"{name} = {{ {written} }}", file=text)
    print('[indicator]\nhigh = "parameter.flat > 4"', file=text)
    (tmp_path / "model.toml").write_text(text.getvalue())
    run = koura.sample(tmp_path, prior_only=True)
    assert run.converged
    assert run.summary["model"]["notes"][0].startswith("Prior only")
    for column, (name, (_, distribution)) in zip(draws_of(run).T, PRIORS.items(), strict=True):
        assert stats.kstest(column, distribution.cdf).statistic < 0.04, name
    assert run.quantities["mean"]["high"] == pytest.approx(1 / 3, abs=0.03)


@pytest.mark.parametrize(
    "written",
    [
        {"start": 1},
        {"start": 1, "bounds": [0, 5], "prior": {"type": "log_uniform"}},
        {"value": 1, "deviations": {"type": "random_walk", "sd": 0.1, "anchored": False}},
    ],
)
def test_an_improper_prior_is_refused(tmp_path, written):
    model = tiny_model(tmp_path, "biomass", {"observation.cpue.q": written})
    with pytest.raises(InputError, match=r"observation\.cpue\.q.*improper prior"):
        koura.sample(model, prior_only=True)


@pytest.mark.parametrize("settings", [{"draws": 10**7}, {"chains": 10**4}, {"warmup": 10**9}, {"draws": 0}])
def test_impossible_settings_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        koura.sample(sampled_run().model, **settings)


@pytest.mark.slow
def test_a_truncated_posterior_is_recovered_through_a_model_file(tmp_path):
    """With the stock known and a flat prior on q, ln q is normal, its mean raised by its variance."""
    observed, sd = np.array(list(CPUE.values())).T
    seen = biomass_of(np.array([600.0]), 0.3)[0, np.array(list(CPUE)) - 2001]
    variance = 1 / np.sum(sd**-2)
    mean = np.average(np.log(observed / seen), weights=sd**-2) + variance
    lower = float(np.exp(mean + 0.5 * variance**0.5))  # so the mode is on the bound
    changes = {"process.production.K": 600, "process.production.r": 0.3}
    model = tiny_model(
        tmp_path, "biomass", changes | {"observation.cpue.q": {"start": 0.005, "bounds": [lower, 1]}}
    )
    run = koura.sample(model)
    assert run.converged
    assert run.parameters["at_bound"].all()
    exact = stats.truncnorm(0.5, np.inf, mean, variance**0.5)
    assert stats.kstest(np.log(draws_of(run).ravel()), exact.cdf).statistic < 0.04


def test_the_posterior_of_a_folder(tmp_path):
    run = sampled_run()
    copy.copy(run).save(tmp_path)
    assert koura.posterior(str(tmp_path))["posterior"].equals(koura.posterior(run)["posterior"])
