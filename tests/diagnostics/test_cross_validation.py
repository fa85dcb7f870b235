"""Which runs may be ranked together. The draws are made up, since only the models matter here."""

import numpy as np
import pytest
from support.models import tiny_model

import koura
from koura.diagnostics.cross_validation import cautions
from koura.runs.summarising import derive, with_posterior


def with_draws(folder, likelihood):
    ages = {"type": "proportions_at_age", "fleet": "pots", "data": "ages.csv", "sample_size": 20}
    changes = {"observation.ages": ages | {"likelihood": {"type": likelihood}}}
    run = koura.fit(tiny_model(folder, "age", changes, tables={"ages.csv": "year,1,2,3+\n2003,0,4,6\n"}))
    values = run.parameters["value"].to_numpy() * np.random.default_rng(0).normal(1, 0.01, (2, 50, 2))
    stats = {"diverging": np.zeros((2, 50), bool), "tree_depth": np.ones((2, 50), int)}
    sampler = {"notes": [], "prior_only": False, "gradient_evaluations": 0}
    return with_posterior(run, derive(run.model, values, seed=0), stats, sampler)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    names = "adjusted_lognormal", "robust_normal"
    return {name: with_draws(tmp_path_factory.mktemp(name), name) for name in names}


@pytest.mark.slow
def test_other_scores_of_the_same_proportions_are_not_compared(runs):
    with pytest.raises(koura.InputError, match="likelihoods of proportions differ in ages"):
        koura.loo(runs)


def test_closed_forms_get_a_caution(runs):
    table = koura.loo([runs["adjusted_lognormal"]])
    assert table["closed_forms"].item() == 2  # the index's q and the composition's sd
    assert "closed-form q or sd" in cautions(table)[-1]
    assert not cautions(table.assign(closed_forms=0, unreliable=0))
