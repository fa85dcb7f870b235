"""The runs test and one-step-ahead residuals, on simulated data."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.models import tiny_model

from koura.reports.sections import residuals as section
from koura.runs.fitting import evaluate
from koura.runs.residual_statistics import quantile_residuals, runs_test
from koura.runs.residuals import residual_tables
from koura.runs.run import Run
from koura.runs.simulation import simulate_observations
from koura.runs.tables import fit_table

SHARES = np.array([0.02, 0.3, 0.4, 0.2, 0.07, 0.01])


def test_the_runs_test_against_every_ordering():
    orderings = [np.array(signs) for signs in set(itertools.permutations([1] * 5 + [-1] * 3))]
    counts = np.array([len(list(itertools.groupby(signs))) for signs in orderings])
    for signs, count in zip(orderings, counts, strict=True):
        assert runs_test(0.3 * signs) == pytest.approx((count, counts.mean(), np.mean(counts <= count)))


def test_a_residual_lies_within_its_binomial_step():
    # Of 4 animals, 1 is in a class of chance 1/2, and then 3 of the other 3 are in one of chance 1/2.
    observed, expected = np.tile([0.25, 0.75, 0, 0], (500, 1)), np.tile([0.5, 0.25, 0.125, 0.125], (500, 1))
    found = stats.norm.cdf(quantile_residuals(observed, expected, np.full(500, 4), np.random.default_rng(0)))
    assert [found[:, 0].min(), found[:, 0].max()] == pytest.approx([1 / 16, 5 / 16], abs=0.003)
    assert [found[:, 1].min(), found[:, 1].max()] == pytest.approx([7 / 8, 1], abs=0.003)
    assert np.isnan(found[:, 2:]).all()


@pytest.mark.parametrize("concentration", [None, 8.0])
def test_residuals_are_independent_and_standard_normal(concentration):
    random, rows = np.random.default_rng(3), 1500
    expected = np.tile(SHARES, (rows, 1))
    shares = expected if concentration is None else random.dirichlet(concentration * SHARES, rows)
    observed, sizes = random.multinomial(40, shares) / 40, np.full(rows, 40.0)
    found = quantile_residuals(
        observed, expected, sizes, random, concentration and np.full(rows, concentration)
    )
    assert stats.kstest(found[~np.isnan(found)], "norm").pvalue > 0.05
    correlations = pd.DataFrame(found[:, :4]).corr().to_numpy()
    assert np.abs(correlations - np.eye(4)).max() < 0.08
    if concentration:  # taken as multinomial, the same data are overdispersed
        assert np.nanstd(quantile_residuals(observed, expected, sizes, random)) > 1.5


def test_far_tails_stay_finite_and_symmetric():
    observed, expected = np.array([[1.0, 0], [0, 1.0]]), np.full((2, 2), 0.5)
    found = quantile_residuals(observed, expected, np.full(2, 200), np.random.default_rng(0))[:, 0]
    assert found == pytest.approx(np.array([1, -1]) * stats.norm.isf(0.5**201), abs=0.3)


def at_start_values(model):
    """Enough of a run for its residuals, at values that are known."""
    fits = evaluate(model, model.start)["fits"]
    tables = {f"fit_{name}": fit_table(model, name, fit) for name, fit in fits.items()}
    tables["parameters"] = pd.DataFrame({"value": model.start})
    return Run(summary={"seed": 0}, tables=tables, inputs={}, model=model)


@pytest.mark.slow
@pytest.mark.parametrize(
    "likelihood", [{"type": "multinomial"}, {"type": "dirichlet_multinomial", "theta": 1}]
)
def test_a_wrong_selectivity_shows(likelihood, tmp_path):
    rows = [f"{year},{sample},1,1,1,1,1" for year in (2001, 2003, 2004, 2005, 2006) for sample in range(20)]
    ages = {"type": "proportions_at_age", "fleet": "pots", "data": "ages.csv", "sample_column": "sample"}
    changes = {"observation.ages": ages | {"sample_size": 100, "likelihood": likelihood}}
    tables = {"ages.csv": "\n".join(["year,sample,1,2,3,4,5", *rows])}
    true = tiny_model(tmp_path, "age", changes, tables=tables)
    simulated = simulate_observations(true, true.start, np.random.default_rng(1))
    wrong = tiny_model(tmp_path, "age", changes | {"fleet.pots.selectivity.midpoint": 2.6}, tables=tables)
    wrong = wrong.with_system(observations=simulated.system.observations)

    copies = [simulate_observations(true, true.start, np.random.default_rng(seed)) for seed in range(1, 11)]
    found = [residual_tables(at_start_values(copy), 100 + seed) for seed, copy in enumerate(copies)]
    right = pd.concat([tables["quantile_residuals"] for tables in found])["residual"]
    assert len(right) == 4000 and stats.kstest(right, "norm").pvalue > 0.05
    assert (right.mean(), right.std()) == pytest.approx((0, 1), abs=0.04)
    found = residual_tables(at_start_values(wrong), 0)
    assert found["quantile_tests"]["p"].item() < 1e-10
    assert found["quantile_residuals"].query("bin == 1")["residual"].mean() > 0.7  # more young than expected
    (shown,) = section.sections(at_start_values(wrong))
    assert [block.name for block in shown.blocks if hasattr(block, "draw")] == [
        "runs_tests",
        "one_step_ahead_ages",
    ]
    assert shown.blocks[-1].draw().axes


@pytest.mark.parametrize("years", [6, 12])
def test_seasons_that_err_in_opposite_ways_do_not_hide_each_others_runs(tmp_path, years):
    changes = {
        "season": [
            {"name": "AW", "length": 0.5, "steps": ["production"]},
            {"name": "SS", "length": 0.5, "steps": ["fishing"]},
        ],
        "observation.cpue.season": "AW",
        "measure.stock.seasons": "AW",
    }
    model = tiny_model(tmp_path, "biomass", changes)
    trend = np.linspace(-1, 1, years)
    fit = pd.DataFrame({"year": np.repeat(np.arange(years), 2), "season": ["AW", "SS"] * years})
    fit = fit.assign(residual=np.column_stack([trend, -trend]).ravel(), expected=1, spread=1)
    run = Run(summary={}, tables={"fit_cpue": fit}, inputs={}, model=model)
    found = residual_tables(run, 0)["runs_tests"].set_index("series")["p"]
    assert list(found.index) == ["AW", "SS", *["all seasons"] * (years < 10)]
    assert found[["AW", "SS"]].to_numpy() == pytest.approx(2 / math.comb(years, years // 2))
