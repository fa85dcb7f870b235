"""The ways to write a number."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.models import tiny_model

from koura.framework.components import prior as priors
from koura.framework.components.formula import parse_formula
from koura.framework.engine.evaluation import Evaluation

pytestmark = pytest.mark.quick
SEXES = {
    "population.categories": ["male", "immature", "mature"],
    "group.sex": {"male": ["male"], "female": ["immature", "mature"]},
}


def declared(folder, written, changes=None, tables=None):
    model = tiny_model(folder, changes={**SEXES, **(changes or {}), "parameter.x": written}, tables=tables)
    return model, [
        e.name.removeprefix("parameter.x").lstrip(".") for e in model.estimates if "parameter.x" in e.name
    ]


def value(model, timeline="history", address="parameter.x", values=None):
    return np.squeeze(model.binder(values, timeline).value(address))


def test_a_group_shares_one_estimate_among_its_members(tmp_path):
    model, names = declared(tmp_path, {"by": "sex", "start": 1, "female": {"start": 2}})
    assert names == ["male", "female"]
    assert_allclose(value(model), [1, 2, 2])


def test_cells_can_be_fixed_estimated_shared_or_calculated(tmp_path):
    written = {
        "by": "category",
        "male": 3,
        "immature": {"start": 5},
        "mature": "2 * parameter.x.immature + parameter.x.male",
    }
    model, names = declared(tmp_path, written)
    assert names == ["immature"]
    assert_allclose(value(model), [3, 5, 13])
    moved = np.where([e.name == "parameter.x.immature" for e in model.estimates], 7, model.start)
    assert_allclose(value(model, values=moved), [3, 7, 17])


def test_levels_inherit_bounds_priors_and_phases(tmp_path):
    prior = {"type": "normal", "mean": 1, "sd": 2}
    model, _ = declared(
        tmp_path,
        {"by": "sex", "start": 1, "bounds": [0, 4], "prior": prior, "female": {"phase": 3, "bounds": [0, 9]}},
    )
    male, female = (e for e in model.estimates if e.owner == "parameter.x")
    assert (male.upper, male.phase, male.prior.sd) == (4, 1, 2)
    assert (female.upper, female.phase, female.prior.sd) == (9, 3, 2)


def test_ranges_of_years_and_bins(tmp_path):
    model, names = declared(tmp_path, {"by": "year", "value": 1, "2002-2003": {"start": 2}, "2006+": 3})
    assert names == ["2002-2003"]
    assert_allclose(value(model, "ahead"), [1, 2, 2, 1, 1, 3, 3, 3, 3])
    assert_allclose(
        value(declared(tmp_path, {"by": "bin", "value": [1, 2, 3, 4, 5], "4+": 9})[0]), [1, 2, 3, 9, 9]
    )


def test_later_years_repeat_the_last_but_recruitment_strength_returns_to_one(tmp_path):
    by_year = {"by": "year", "start": [1, 2, 3, 4, 5, 6]}
    model, names = declared(tmp_path, by_year, {"process.recruitment.strength": by_year})
    assert len(names) == 6
    assert_allclose(value(model, "ahead"), [1, 2, 3, 4, 5, 6, 6, 6, 6])
    assert_allclose(value(model, "ahead", "process.recruitment.strength"), [1, 2, 3, 4, 5, 6, 1, 1, 1])
    assert (value(model, "initial"), value(model, "reference")) == (1, 6)
    assert value(model, "reference", "process.recruitment.strength") == 1


def test_epochs_can_begin_in_the_middle_of_a_year(tmp_path):
    seasons = [
        {"name": "a", "length": 0.5, "steps": ["recruitment", "natural"]},
        {"name": "b", "length": 0.5, "steps": ["fishing", "natural", "ageing"]},
    ]
    changes = {"season": seasons, "epoch.gap": {"old": 2001, "new": "2003 b"}, "measure.stock.seasons": "a"}
    model, _ = declared(tmp_path, {"by": ["gap", "sex"], "old": 1, "new": {"male": 2, "female": 3}}, changes)
    assert_allclose(value(model)[:, :, 0].ravel(), [1] * 5 + [2] * 7)
    assert_allclose(value(model)[-1, 0], [2, 3, 3])


def test_a_curve_by_epoch_is_the_same_as_one_by_year(tmp_path):
    epochs = {"epoch.gap": {"old": 2001, "new": 2003, "newest": 2008}}
    by_epoch = {"by": "gap", "old": 1, "new": {"start": 2}, "newest": 3}
    model = tiny_model(tmp_path, changes=epochs | {"fleet.pots.selectivity.midpoint": by_epoch})
    midpoints = np.array([1, 1, 2, 2, 2, 2, 2, 3, 3])[:, None]
    expected = 1 / (1 + 19 ** ((midpoints - np.arange(1, 6)[None]) / 1.5))
    for timeline, rows in (("ahead", slice(9)), ("history", slice(6)), ("reference", slice(5, 6))):
        binder = model.binder(timeline=timeline)
        curve = binder.bind(model.system.fleets["pots"].selectivity)
        assert_allclose(curve(binder.grid.bins)[:, 0, 0, 0], expected[rows])


def test_wide_and_long_tables_give_the_same_values(tmp_path):
    tables = {
        "wide.csv": "year,male,female\n" + "".join(f"{2001 + n},{n},{10 + n}\n" for n in range(6)),
        "long.csv": "yr,s,v\n"
        + "".join(f"{2001 + n},2,{10 + n}\n{2001 + n},1,{n}\n" for n in reversed(range(6))),
    }
    long = {
        "table": "long.csv",
        "column": "v",
        "columns": {"year": "yr", "sex": "s"},
        "map": {"sex": {"1": "male", "2": "female"}},
    }
    expected = [[n, 10 + n, 10 + n] for n in range(6)]
    for written in ({"table": "wide.csv", "by": "sex"}, long):
        assert_allclose(value(declared(tmp_path, written, tables=tables)[0]), expected)


def test_a_table_can_be_summed_filled_and_overridden(tmp_path):
    tables = {"t.csv": "year,a,b\n2001,1,10\n2003,3,30\n"}
    written = {"table": "t.csv", "column": ["a", "b"], "value": 0, "by": "year", "2006": 7}
    assert_allclose(value(declared(tmp_path, written, tables=tables)[0]), [11, 0, 33, 0, 0, 7])


def deviating(folder, **keys):
    deviations = {"years": [2002, 2005], "sd": 0.5, "scale": "linear", "start": [1, 2, 4, -3], **keys}
    return declared(folder, {"value": 10, "deviations": deviations})[0]


@pytest.mark.parametrize(
    ("keys", "expected", "reference"),
    [
        ({}, [10, 11, 12, 14, 7, 10, 10], 10),
        ({"after": "last"}, [10, 11, 12, 14, 7, 7, 7], 7),
        ({"type": "random_walk"}, [10, 11, 12, 14, 7, 7, 7], 7),
        ({"after": "mean"}, [10, 11, 12, 14, 7, 11, 11], 11),
        ({"sum_to_zero": True}, [10, 10, 11, 13, 6, 10, 10], 10),
        ({"skip": [2003, 2004], "start": [1, 4]}, [10, 11, 10, 10, 14, 10, 10], 10),
        ({"skip": [2003, 2004], "start": [1, 4], "gaps": "interpolate"}, [10, 11, 12, 13, 14, 10, 10], 10),
        (
            {"scale": "log", "start": [0, 1, 0, 0], "bias_correction": True},
            10 * np.exp([0, -0.125, 0.875, -0.125, -0.125, 0, 0]),
            10,
        ),
    ],
    ids=str,
)
def test_deviations_in_each_year(tmp_path, keys, expected, reference):
    model = deviating(tmp_path, **keys)
    assert_allclose(value(model, "ahead")[:7], expected)
    assert (value(model, "initial"), value(model, "reference")) == (10, reference)


def test_each_group_can_have_its_own_deviations(tmp_path):
    model = deviating(tmp_path, years=[2002, 2003], by="sex")
    assert_allclose(value(model)[1:3], [[11, 14, 14], [12, 7, 7]])


def deviation_term(model):
    return model.compiled(_terms)(model.start)["deviations.parameter.x"]


def _terms(system, values):
    return Evaluation(system, values).terms(data=False)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, 30 / 0.5),
        ({"sd": {"start": 0.5}}, 30 / 0.5 + 4 * math.log(0.5)),
        ({"type": "random_walk"}, (1 + 1 + 4 + 49) / 0.5),
        ({"type": "random_walk", "anchored": False}, (1 + 4 + 49) / 0.5),
    ],
    ids=str,
)
def test_the_prior_on_deviations(tmp_path, keys, expected):
    assert_allclose(deviation_term(deviating(tmp_path, **keys)), expected)


def test_ar1_deviations_with_a_gap_are_multivariate_normal(tmp_path):
    model = deviating(tmp_path, type="ar1", rho={"start": -0.6}, skip=[2003], start=[1, 2, -3])
    years = np.array([2002, 2004, 2005])
    covariance = 0.25 * (-0.6) ** np.abs(years[:, None] - years[None])
    expected = -stats.multivariate_normal(cov=covariance).logpdf([1, 2, -3]) - 1.5 * math.log(2 * math.pi)
    assert_allclose(deviation_term(model), expected)


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (priors.Uniform(), stats.uniform()),
        (priors.LogUniform(), stats.loguniform(0.01, 10)),
        (priors.Normal(mean=0.3, sd=0.2), stats.norm(0.3, 0.2)),
        (priors.Lognormal(median=0.3, sd=0.4), stats.lognorm(0.4, scale=0.3)),
        (priors.Beta(a=2, b=5, range=(-1, 2)), stats.beta(2, 5, -1, 3)),
        (priors.InverseGamma(shape=3, scale=0.8), stats.invgamma(3, scale=0.8)),
        (priors.Gamma(shape=3, rate=4), stats.gamma(3, scale=0.25)),
    ],
    ids=lambda value: getattr(value, "type_name", ""),
)
def test_priors_match_scipy_up_to_a_constant(prior, density):
    x = np.array([0.1, 0.4, 0.9])
    assert_allclose(np.diff(prior.score(x)), -np.diff(density.logpdf(x)), atol=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 ^ 3 - -1", 9),
        ("1e2 / a.b.1999", 25),
        ("max(a, 3) * exp(0)", 4),
        ("a > 3 and a < 3 or 1 > 2", 0),
        ("(a >= 4) + (a > 1)", 2),
    ],
)
def test_formulas(text, expected):
    assert parse_formula(text).evaluate(lambda name: 4.0, np) == expected


@pytest.mark.parametrize(
    "text", ["__import__('os')", "a.b()", "[1]", "lambda: 1", "a if a else a", "1 +", "'1'", "(" * 900]
)
def test_a_formula_cannot_be_code(text):
    with pytest.raises(ValueError, match=r"formula|function"):
        parse_formula(text)
