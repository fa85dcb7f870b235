"""New data around posterior draws, against each likelihood's own distribution. All data are made up."""

import numpy as np
import pytest
from scipy import stats
from support.models import tiny_model

from koura.framework.describing.words import all_types
from koura.runs import draws
from koura.runs.loading import register_components
from koura.runs.summarising import _predictive

DRAWS, TAILS = 2000, [0.05, 0.95]
SCANNED = 100_000
FREE = {"start": 50, "bounds": [0.001, 100]}  # far from the value that each draw has


def of_counts(law):
    return lambda p: law(p).ppf(TAILS) / 200


def two_lognormals(p):
    """A share of two lognormals with one CV is logit-normal, here spread to give residuals an sd of 1."""
    odds = (
        p
        / (1 - p)
        * np.exp(stats.norm.ppf(TAILS) * np.sqrt(2 * np.log1p(0.2**2 + 0.3**2) / (p**2 + (1 - p) ** 2)))
    )
    return odds / (1 + odds)


def weighted_normal(p):
    """Two classes err alike, and their weights, observed + 0.1, average 0.6."""
    return stats.norm(p, 5 / 200 / 0.6**0.5).ppf(TAILS)


# By likelihood: its keys, the value in every draw of the one that is free, and the tails given a prediction.
CASES = {
    "normal": ({"sd": FREE}, 0.1, lambda m: stats.norm(m, 0.1).ppf(TAILS)),
    "lognormal": ({"sd": FREE}, 0.3, lambda m: stats.lognorm(0.3, scale=m).ppf(TAILS)),
    "student_t": ({"sd": 0.1, "df": FREE}, 2, lambda m: stats.t(2, m, 0.1).ppf(TAILS)),
    "log_student_t": ({"sd": 0.1, "df": FREE}, 4, lambda m: m * np.exp(stats.t(4, 0, 0.1).ppf(TAILS))),
    "multinomial": ({}, None, of_counts(lambda p: stats.binom(200, p))),
    "robust_normal": ({}, None, lambda p: stats.norm(p, ((p * (1 - p) + 0.05) / 200) ** 0.5).ppf(TAILS)),
    "dirichlet_multinomial": (
        {"theta": FREE},
        0.1,
        of_counts(lambda p: stats.betabinom(200, 20 * p, 20 * (1 - p))),
    ),
    "weighted_normal": ({"sd_multiplier": FREE}, 5, weighted_normal),
    # Two classes have residuals of sd 1 at twice the variance of a sample of 1 / sd^2.
    "adjusted_lognormal": ({"sd": FREE}, 0.1, lambda p: stats.beta(49 * p, 49 * (1 - p)).ppf(TAILS)),
    "lognormal_proportions": ({"process_error": FREE}, 0.3, two_lognormals),
    "dirichlet": ({"data_weight": FREE}, 0.1, lambda p: stats.beta(20 * p, 20 * (1 - p)).ppf(TAILS)),
    "damped_lognormal": ({"sd": FREE}, 0.3, lambda m: m / (1.1 * np.exp(-0.3 * stats.norm.ppf(TAILS)) - 0.1)),
    "poisson": ({}, None, lambda m: stats.poisson(m).ppf(TAILS)),
    "negative_binomial": ({"shape": FREE}, 20, lambda m: stats.nbinom(20, 20 / (20 + m)).ppf(TAILS)),
    "binomial": ({}, None, lambda m: stats.binom(SCANNED, m / SCANNED).ppf(TAILS)),
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    index = {"type": "index", "measure": "stock", "data": "cpue.csv", "column": "cpue"}
    ages = {"type": "proportions_at_age", "fleet": "pots", "data": "ages.csv"}
    tags = {"type": "tag_recaptures", "tags": "once", "measure": {"type": "numbers"}, "data": "scanned.csv"}
    changes = {"tags.once.releases": "releases.csv"}
    for name, (keys, *_) in CASES.items():
        errors = {"error_column": "cv"} if name == "lognormal_proportions" else {"sample_size": 200}
        kind = (
            index
            if name in ("normal", "lognormal", "damped_lognormal", "student_t", "log_student_t")
            else ages | errors
        )
        kind = tags if name in ("poisson", "negative_binomial", "binomial") else kind
        changes[f"observation.{name}"] = kind | {"likelihood": {"type": name, **keys}}
    tables = {"ages.csv": "year,age,proportion,cv\n2003,1,0.3,0.2\n2003,2+,0.7,0.2\n"}
    tables["releases.csv"] = "year,age,released\n2001,2,50\n"
    tables["scanned.csv"] = f"year,scanned,recaptured\n2003,{SCANNED},30\n"
    changes["fleet.pots.selectivity.midpoint"] = 0.5
    return tiny_model(tmp_path_factory.mktemp("predictive"), "age", changes, tables=tables)


@pytest.fixture(scope="module")
def present(model):
    drawn = [CASES[e.name.split(".")[1]][1] if "likelihood" in e.name else e.start for e in model.estimates]
    return draws.present_of(model, np.tile(drawn, (DRAWS, 1)))


def test_every_likelihood_has_a_case():
    register_components()
    built_in = [cls for cls in all_types().values() if cls.__module__.startswith("koura.")]
    assert {cls.type_name for cls in built_in if cls.family == "likelihood"} == CASES.keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_new_data_follow_the_likelihood_at_each_draws_values(model, present, name):
    found = _predictive(model, name, present, np.random.default_rng(0))
    wanted = CASES[name][2](found["expected_median"][0])
    tails = found["predictive_q05"][0], found["predictive_q95"][0]
    assert tails == pytest.approx(wanted, abs=0.08 * np.ptp(wanted))


def test_thinned_fits_keep_their_own_values(model, monkeypatch):
    at = [estimate.name for estimate in model.estimates].index("observation.normal.likelihood.sd")
    values = np.tile(model.start, (30, 1))
    values[:, at] = np.arange(1, 31)
    monkeypatch.setattr(draws, "MOST_FIT_NUMBERS", 400)
    thinned = draws.present_of(model, values)
    assert len(thinned.fit_values) < 30
    assert thinned.fit_values[:, at] == pytest.approx(thinned.fits["normal"]["spread"][:, 0])
