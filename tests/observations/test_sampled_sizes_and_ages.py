"""A stock that can be followed by hand: two seasons, ages 1 to 3, and lengths of 15 or 25 mm.

Each year 800 recruit, half of each sex, and half of all die at the year's end. In spring each sex has 400,
200 and 200. Half of age 2 is long, and all of age 3. In autumn the fleet catches a tenth of all, and keeps
the long ones.
"""

import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from support.models import tiny_model

import koura
from koura.errors import InputError
from koura.framework.components.sample import Sample
from koura.framework.engine.evaluation import Evaluation
from koura.likelihoods.damped_lognormal import DampedLognormal
from koura.reports.age_and_size_fits import ages_at_length_plots
from koura.runs.tables import fit_table

MODEL = """
[population]
structure = "age"
bins = { from = 1, to = 3 }
years = [2001, 2002]
lengths = [10, 20, 30]
categories = ["f", "m"]
length_at_age = { type = "given", lengths = { by = "bin", value = [10, 20, 30] }, cv = 0.01 }
weight = { type = "power", a = 0.1, b = 1 }
[[season]]
name = "spring"
length = 0.5
steps = ["recruitment"]
[[season]]
name = "autumn"
length = 0.5
steps = ["fishing", "natural", "ageing"]
[process]
recruitment = { type = "recruitment", R0 = 800 }
fishing = { type = "fishing", fleets = ["net"] }
natural = { type = "natural_mortality", M = 0.6931471805599453, duration = 1 }
ageing = { type = "ageing" }
[fleet.net]
harvest_rate = { by = "year", 2001 = 0.1, 2002 = 0 }
size_limit = 20
[measure.spring]
type = "numbers"
after = "recruitment"
[ageing_error.labs]
type = "from_table"
data = "labs.csv"

[observation.discards]
type = "catch"
fleet = "net"
part = "discarded"
data = "values.csv"
column = "value"
likelihood = { type = "lognormal", sd = 0.1, added_sd = 0.2 }
[observation.mean_landings]
extends = "discards"
part = "kept"
year_weights = { by = "year", 2001 = 1, 2002 = 3 }
[observation.weight]
type = "mean_size"
size_is = "weight"
measure = "spring"
data = "values.csv"
column = "value"
likelihood = { type = "normal", sd = 0.1 }
[observation.at_age]
type = "mean_size_at_age"
measure = "spring"
data = "at_age.csv"
bins = [1, 2, 3]
[observation.at_length]
type = "ages_at_length"
measure = "spring"
data = "at_length.csv"
ageing_error = "labs"
sample_size = 10
likelihood = { type = "multinomial" }
[observation.compressed]
type = "proportions_at_age"
measure = "spring"
data = "ages.csv"
tail_threshold = 0.05
categories_pooled_below = 2
added_to_observed = 0.01
added_to_expected = 0.01
sample_size = 10
likelihood = { type = "multinomial" }
[observation.oldest]
type = "mean_size_at_age"
measure = "spring"
data = "oldest.csv"
[observation.own_weight]
extends = "weight"
measure = { type = "numbers", after = "recruitment", weight = { type = "values", values = 7 } }
[observation.by_reader]
type = "numbers_at_age"
measure = "spring"
data = "by_reader.csv"
ageing_error = "labs"
likelihood = { type = "lognormal", sd = 0.1 }
[observation.by_year]
extends = "by_reader"
data = "by_year.csv"
ageing_error = "drifting"
[observation.old_by_reader]
type = "proportion"
of = { type = "numbers", after = "recruitment", selectivity = { type = "knife_edge", edge = 2 } }
among = "spring"
data = "old_by_reader.csv"
ageing_error = "labs"
[observation.old_by_year]
extends = "old_by_reader"
data = "old_by_year.csv"
ageing_error = "drifting"
[ageing_error.drifting]
type = "from_curves"
mean = { type = "formula", formula = "x + bias", given = { bias = { by = "year", 2001 = 0, 2002 = 0.5 } } }
sd = { type = "values", values = 0.01 }
[observation.saturating]
type = "index"
measure = "spring"
data = "saturating.csv"
q = 1
effort_column = "effort"
saturation = { type = "saturation", threshold = 0, half = { by = "year", 2001 = 1, 2002 = 3 } }
likelihood = { type = "lognormal", sd = 0.1 }
[observation.robust]
type = "index"
measure = "spring"
data = "robust.csv"
likelihood = { type = "student_t", sd = 1000, df = 1 }
[observation.follower]
extends = "robust"
q_shared_with = "robust"
likelihood.df = 3
"""
TABLES = {
    "oldest.csv": "year,age,mean,count\n2001,2+,22,3\n",
    "by_reader.csv": "year,reader,1,2,3\n2001,exact,1,1,1\n2001,high,1,1,1\n",
    "by_year.csv": "year,1,2\n2001,1,1\n2002,1,1\n",
    "old_by_reader.csv": "year,reader,age,proportion,sample_size\n2001,exact,2,0.5,9\n2001,high,2,0.5,9\n",
    "old_by_year.csv": "year,age,proportion,sample_size\n2001,2,0.5,9\n2002,2,0.5,9\n",
    "saturating.csv": "year,saturating,effort\n2001,1,1\n2002,1,1\n",
    "robust.csv": "year,robust,follower\n2001,1000,2000\n",
    "values.csv": "year,value\n2001,2\n",
    "at_age.csv": "year,category,age,mean,count\n2001,f,2,22,3\n",
    "labs.csv": "reader,age,mean,sd\n"
    + "".join(f"exact,{age},{age},0.01\nhigh,{age},{age + 0.5},0.01\n" for age in (1, 2, 3)),
    "at_length.csv": "year,reader,from_length,to_length,1,2,3\n"
    "2001,exact,10,20,1,1,1\n2001,high,20,30,1,1,1\n",
    "ages.csv": "year,category,1,2,3\n2001,f,20,30,4\n2001,m,10,16,20\n",
}


def load(folder, changes=None, **tables):
    for name, text in (TABLES | {"model.toml": MODEL} | {f"{n}.csv": t for n, t in tables.items()}).items():
        (folder / name).write_text(text)
    return koura.load(folder, set=changes or {})


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    model = load(tmp_path_factory.mktemp("stock"))

    def samples(values):
        evaluation = Evaluation(model.system, values)
        each = {name: evaluation.sample(name) for name in model.system.observations}
        return {name: (one.observed, one.expected, one.spread) for name, one in each.items()}

    return {name: Sample(*one[:2], spread=one[2]) for name, one in jax.jit(samples)(model.start).items()}


@pytest.mark.slow
def test_discards_are_the_short_animals_caught(found):
    sample = found["discards"]
    assert_allclose([sample.expected[0], sample.spread[0]], [0.1 * 1000 * 1.5, 0.3])


def test_a_catch_can_be_a_weighted_mean_of_years(found):
    assert_allclose(found["mean_landings"].expected, 0.1 * 600 * 2.5 / 4)


def test_mean_weight(found):
    assert_allclose(found["weight"].expected, (1000 * 1.5 + 600 * 2.5) / 1600)


def test_mean_length_at_age_has_the_sd_of_its_animals(found):
    sample = found["at_age"]
    assert_allclose([sample.expected[0], sample.spread[0]], [22.5, math.sqrt(0.25 * 0.75 * 100 / 3)])


def test_ages_at_length_are_read_by_each_samples_reader(found):
    assert_allclose(found["at_length"].expected, [[0.8, 0.2, 0], [0, 1 / 6, 5 / 6]], atol=1e-12)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("by_reader", [800, 400, 400, 400, 600, 600]),
        ("by_year", [800, 400, 400, 600]),
        ("old_by_reader", [1, 1 / 3]),
        ("old_by_year", [1, 1 / 3]),
    ],
)
def test_numbers_and_shares_are_read_by_each_rows_reader_and_year(found, name, expected):
    assert_allclose(found[name].expected, expected)


def test_an_age_with_a_plus_covers_the_older_ones(found):
    assert_allclose(found["oldest"].expected, 22.5)


def test_a_mean_weight_is_of_its_measures_own_weights(found):
    assert_allclose(found["own_weight"].expected, 7)


def test_saturation_is_that_of_each_rows_year(found):
    """A tenth of the 600 long animals were landed, of which half would have lived."""
    assert_allclose(found["saturating"].expected, [1600 / 2, (1600 - 30) * 3 / 4])


def test_a_shared_q_takes_each_indexs_degrees_of_freedom(found):
    def slope(x):
        return sum((df + 1) * (x - value) / (df + (x - value) ** 2) for df, value in ((1, 1), (3, 2)))

    assert_allclose(found["follower"].expected, 1000 * brentq(slope, 1, 2), rtol=1e-6)


BY_CATEGORY = {"by": "category", "value": 1, "m": 2}


@pytest.mark.parametrize(
    ("changes", "tables", "cause"),
    [
        ({}, {"oldest": "year,age,mean,count\n2001,2,-1,3\n"}, "column mean"),
        ({"observation.compressed.separate": True}, {}, "categories_pooled_below: needs"),
        ({"observation.follower.q_weights": "equal"}, {}, "or in neither"),
        ({"observation.saturating.saturation.half": BY_CATEGORY}, {}, "saturation: varies by category"),
        (
            {"observation.oldest.data": {"table": "oldest.csv", "sum_over": "trip"}},
            {"oldest": "year,trip,age,mean,count\n2001,a,2,20,3\n2001,b,2,22,3\n"},
            "duplicate",
        ),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, changes, tables, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, changes, **tables)


def test_the_figure_of_ages_at_length_has_the_mean_age_at_each_length(found, tmp_path):
    model, sample = load(tmp_path), found["at_length"]
    fit = {"expected": sample.expected, "spread": sample.spread, "residual": 0 * sample.expected}
    observation, table = model.system.observations["at_length"], fit_table(model, "at_length", fit)
    pooled, _, yearly = ages_at_length_plots(model, "at_length", observation, table)
    for plot in (pooled, yearly):
        observed, expected = plot.draw().axes[0].lines
        assert_allclose(observed.get_xydata(), [[15, 2], [25, 2]])
        assert_allclose(expected.get_xydata(), [[15, 1.2], [25, 17 / 6]])


def test_a_samples_sparse_tails_and_young_males_are_pooled(found):
    sample, scored = found["compressed"], np.array([1, 1, 0, 0, 1, 1])
    assert_allclose(sample.observed[0], ([0.3, 0.34, 0, 0, 0.16, 0.2] + 0.01 * scored) / 1.04)
    assert_allclose(sample.expected[0], ([0.5, 0.25, 0, 0, 0.125, 0.125] + 0.01 * scored) / 1.04)


def test_a_range_of_lengths_must_be_of_whole_bins(tmp_path):
    with pytest.raises(InputError, match="is not an edge"):
        load(tmp_path, at_length="year,reader,from_length,to_length,1,2,3\n2001,exact,10,15,1,1,1\n")


def test_a_damped_lognormal_scores_no_catch_and_draws_what_it_scores():
    likelihood = DampedLognormal(sd=0.2)
    none = likelihood.settle(Sample(np.array([5.0]), np.array([0.0])))
    assert_allclose(likelihood.score(none), math.log(0.2) + math.log(11) ** 2 / 0.08)
    sample = likelihood.settle(Sample(np.ones(20_000), np.full(20_000, 3.0)))
    residuals = likelihood.residuals(sample.with_observed(likelihood.draw(sample, np.random.default_rng(1))))
    assert_allclose([residuals.mean(), residuals.std()], [0, 1], atol=0.03)
    scale = likelihood.best_scale(
        likelihood.settle(Sample(np.full(2, 6.0), np.full(2, 2.0))), np.ones((1, 2))
    )
    assert_allclose(scale, 3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mean_size", "mean_size_at_age"])
def test_the_mean_size_of_no_animals_is_refused(tmp_path, kind):
    """The measure is taken before recruitment, and counts only age 1."""
    written = {"type": kind, "size_is": "length", "measure": "young", "data": "sizes.csv"}
    table = "year,age,mean,count\n2002,1,26,9"
    if kind == "mean_size":
        written, table = written | {"likelihood": {"type": "normal", "sd": 2}}, "year,sizes\n2002,26"
    youngest = {"type": "values", "values": {"by": "bin", "value": [1, 0, 0, 0, 0]}}
    changes = {
        "population.lengths": {"from": 5, "to": 140, "width": 15},
        "measure.young": {"type": "numbers", "selectivity": youngest},
        "observation.sizes": written,
    }
    with pytest.raises(InputError, match=r"cannot be scored in 2002.*predicts nothing"):
        koura.fit(tiny_model(tmp_path, "age", changes, tables={"sizes.csv": table}))
    ignored = tiny_model(
        tmp_path, "age", changes | {"observation.sizes.weight": 0}, tables={"sizes.csv": table}
    )
    assert Evaluation(ignored.system, ignored.start).terms()["sizes"] == 0
