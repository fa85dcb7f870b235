import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.examples import EXAMPLES, TABLES
from support.models import tiny_model

import koura
from koura.errors import InputError
from koura.reports.assessment import report_of
from koura.runs.group_columns import Column, as_column, restates, row_columns
from koura.runs.group_findings import warnings_of
from koura.runs.group_residuals import _ranges
from koura.runs.group_statistics import compare_groups
from koura.runs.residual_groups import group_tables, with_residual_groups
from koura.runs.tables import fit_table


def alarms(draw, group, occasion, repeats=1000):
    random = np.random.default_rng(1)
    return np.mean([compare_groups(draw(random), group, occasion).p < 0.05 for _ in range(repeats)])


def test_two_equal_groups_get_students_test():
    residuals, group = np.array([-1.0, -0.5, 0.3, -1.2, 0.4, 1.5, 0.9, 0.1]), np.repeat([0, 1], 4)
    found = compare_groups(residuals, group, np.arange(8))
    assert found.p == pytest.approx(stats.ttest_ind(residuals[:4], residuals[4:]).pvalue)
    assert (found.low, found.high, found.matters) == (0, 1, True)
    assert found.mean == pytest.approx([-0.6, 0.725])


def test_years_that_share_an_error_are_the_replicates():
    random, year = np.random.default_rng(0), np.repeat(np.arange(12), 10)
    residuals = random.normal(size=12)[year] + 0.3 * random.normal(size=120)
    means = residuals.reshape(12, 10).mean(axis=1)
    found = compare_groups(residuals, year // 6, year)
    assert found.p == pytest.approx(stats.ttest_ind(means[:6], means[6:]).pvalue)


@pytest.mark.parametrize(
    "draw",
    [
        lambda random: 3 * random.normal(size=120),
        lambda random: random.normal(size=120) + np.repeat(random.normal(size=20), 6),
        lambda random: (random.poisson(0.1, 120) - 0.1) / 0.1**0.5,
    ],
    ids=["wrong weight", "year effects", "rare counts"],
)
def test_false_alarms_are_within_the_level(draw):
    year = np.repeat(np.arange(20), 6)
    assert alarms(draw, np.digitize(year, [2, 10]), year) < 0.065  # two Monte Carlo errors above 0.05


def test_a_trivial_difference_in_a_large_sample_does_not_matter():
    group = np.arange(40_000) % 2
    found = compare_groups(np.random.default_rng(0).normal(0.1 * group), group, np.arange(len(group)))
    assert found.p < 1e-9 and not found.matters


@pytest.mark.parametrize(
    ("name", "values", "cuts", "groups"),
    [
        ("year", range(1991, 2015), None, ["1991 to 1998", "1999 to 2006", "2007 to 2014"]),
        ("year", range(1991, 2015), [2000, 2014], ["1991 to 1999", "2000 to 2013", "2014"]),
        ("depth", np.arange(16) + 0.5, None, ["0.5 to 7.5", "8.5 to 15.5"]),
        ("release_no", [1, 2, 1, np.nan, 3], None, ["1", "2", "3"]),
        ("vessel", range(10), None, list("0123456789")),
        ("depth", [np.nan, np.nan], None, []),
        ("gear", ["pot", "", "net"], None, ["net", "pot"]),
    ],
)
def test_columns_are_cut_into_groups(name, values, cuts, groups):
    column = as_column(name, np.array(values))
    found = column.in_groups(cuts)
    assert found.names == groups and np.sum(found.codes >= 0) == len(column.present)


def test_labels_keep_the_models_order():
    codes, names = as_column("season", np.array(["a", "c", "", "b"])).in_groups(order=["c", "a", "b"])
    assert (codes.tolist(), names) == ([1, 0, -1, 2], ["c", "a", "b"])


def test_a_column_made_from_the_observed_values_is_recognised():
    random = np.random.default_rng(0)
    release, depth = random.uniform(40, 80, (2, 200))
    observed = release + 5 + random.normal(size=200) + depth / 10
    assert restates(observed - release, observed, [release])
    assert restates(observed * release, observed, [release])
    assert not restates(depth, observed, [release])


AGES = """
[observation.ages]
type = "proportions_at_age"
fleet = "pots"
data = { table = "ages.csv", ignore = ["depth", "mean_age"] }
sample_column = "trip"
sample_size = 100
likelihood = { type = "multinomial" }
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """At the start values, with simulated samples of which the boat Rua's hold older fish."""
    random, lines = np.random.default_rng(3), ["year,trip,boat,landed,depth,mean_age,1,2,3,4,5"]
    for trip in range(48):
        boat, year = ("Tahi", "Rua")[trip % 2], (2001, 2003, 2004, 2005)[trip // 12]
        counts = random.multinomial(100, [0.1, 0.2, 0.2, 0.2, 0.3] if trip % 2 else [0.2, 0.3, 0.2, 0.1, 0.2])
        cells = year, trip, boat, f"{year}-03-01", random.uniform(5, 90), counts @ np.arange(1, 6) / 100
        lines.append(",".join(map(str, (*cells, *counts))))
    model = tiny_model(tmp_path_factory.mktemp("m"), "age", extra=AGES, tables={"ages.csv": "\n".join(lines)})
    return koura.fit(model, at_start=True)


def test_an_unread_column_is_found_and_told_once_the_fit_has_converged(run):
    assert not any("residuals of" in message for message in with_residual_groups(run).summary["messages"])
    told = with_residual_groups(attrs.evolve(run, summary=run.summary | {"converged": True}))
    tests = told.table("residual_group_tests")
    tests = tests[tests["of"] == "mean age"]
    assert set(tests["by"]) == {"year", "boat", "depth"}  # `landed` repeats the year, and `mean_age` the data
    assert tests[tests["differs"]][["by", "low", "high"]].to_numpy().tolist() == [["boat", "Tahi", "Rua"]]
    assert told.summary["messages"][-1].startswith("The residuals of ages differ ")
    assert "in mean age by boat (" in told.summary["messages"][-1]
    assert with_residual_groups(told).summary["messages"] == told.summary["messages"]


def test_a_groups_mean_is_that_of_its_samples_residuals_of_mean_age(run):
    fit = run.table("fit_ages")
    observed, expected = (fit[key].to_numpy().reshape(48, 5) for key in ("observed", "expected"))
    ages = np.arange(1, 6)
    by_hand = (observed - expected) @ ages / np.sqrt((expected @ ages**2 - (expected @ ages) ** 2) / 100)
    groups = group_tables(run, {"year": [2004]})["residual_groups"]
    means = groups.query("asked and data_set == 'ages'").set_index("group")["mean"]
    assert means["2004 to 2005"] == pytest.approx(by_hand[24:].mean())


def with_samples(run, truth, expected, random):
    """The run with made-up fits: multinomial samples of 100 from `truth`."""
    observed = random.multinomial(100, truth, 48).ravel() / 100
    fit = run.table("fit_ages").assign(observed=observed, expected=np.tile(expected, 48))
    return attrs.evolve(run, tables=run.tables | {"fit_ages": fit})


def test_heavy_tails_are_found_unasked_though_the_mean_fits(run):
    truth, expected = [0.09, 0.22, 0.38, 0.22, 0.09], [0.06, 0.24, 0.4, 0.24, 0.06]
    made = with_samples(run, truth, expected, np.random.default_rng(0))
    tables = group_tables(made)
    (found,) = tables["residual_group_tests"].query("differs").itertuples()
    assert (found.of, found.by, found.asked) == ("shares", "age", False) and found.high in ("1", "5")
    oldest = made.table("fit_ages")["observed"].to_numpy()[4::5]
    mean = tables["residual_groups"].query("of == 'shares' and group == '5'")["mean"].item()
    assert mean == pytest.approx((oldest.mean() - 0.06) / np.sqrt(0.06 * 0.94 / 100))


def test_a_rare_range_that_is_asked_for_is_compared(run):
    truth, expected = [0.3, 0.3, 0.2, 0.15, 0.05], [0.3, 0.3, 0.2, 0.19, 0.01]
    tests = group_tables(with_samples(run, truth, expected, np.random.default_rng(0)), "age=5")
    (found,) = tests["residual_group_tests"].query("asked").itertuples()
    assert found.differs and found.high == "5"


def test_two_shares_of_one_whole_get_the_test_of_one_sample():
    share = np.array([0.4, 1.5, 0.9, 0.1, -0.3])
    found = compare_groups(np.r_[share, -share], np.repeat([0, 1], 5), np.tile(range(5), 2), dependent=True)
    assert found.p == pytest.approx(stats.ttest_1samp(share, 0).pvalue)


def test_asking_changes_no_usual_test_and_repeats_no_finding(run):
    usual, more = group_tables(run), group_tables(run, ["boat", "year=2003"])
    for name, table in more.items():
        pd.testing.assert_frame_equal(table[~table["asked"]].reset_index(drop=True), usual[name])
    assert warnings_of(more) == warnings_of(usual)


def test_groups_that_are_asked_for_are_saved_and_drawn(run, tmp_path):
    koura.residuals(run, by=["depth=50", "age"], within="boat").save(tmp_path)
    opened = koura.open_run(tmp_path)
    asked = opened.table("residual_group_tests").query("asked")
    assert set(zip(asked["of"], asked["by"], asked["level"], strict=True)) == {
        (of, by, boat) for of, by in (("mean age", "depth"), ("shares", "age")) for boat in ("Rua", "Tahi")
    }
    drawn = report_of(opened).figure("residual_groups").axes
    assert {"depth", "age", "boat"} <= {axes.get_xlabel() for axes in drawn}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"by": "baot"}, "no data set has a column 'baot'.*boat"),
        ({"by": "boat=3"}, "holds labels"),
        ({"by": "year=early"}, "must be numbers"),
        ({"within": "boat"}, "needs `by`"),
        ({"by": "se", "within": "boat"}, "another column of a data set that has 'se'"),
    ],
)
def test_a_bad_grouping_is_refused(run, options, cause):
    with pytest.raises(InputError, match=cause):
        koura.residuals(run, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in EXAMPLES if "observation." in str(EXAMPLES[name])])
def test_every_kind_of_observation_is_grouped_by_each_of_its_columns(run, tmp_path, name):
    model, tables = tiny_model(tmp_path, *EXAMPLES[name], tables=TABLES), {}
    for key, observation in model.system.observations.items():  # made-up fits, so that nothing compiles
        observed = observation.observed
        expected = observed * 0.9 + 0.1 * observed.mean()
        fit = {"expected": expected, "spread": np.ones(len(observed)), "residual": observed - expected}
        tables[f"fit_{key}"] = fit_table(model, key, fit)
    made = attrs.evolve(
        run, model=model, tables=tables | {"parameters": pd.DataFrame({"value": model.start})}
    )
    names = {column for key in model.system.observations for column in row_columns(model, key).names}
    groups = group_tables(made, dict.fromkeys(names, "each"))["residual_groups"]
    several = {key for key in model.system.observations if tables[f"fit_{key}"]["row"].nunique() > 1}
    assert several <= set(groups["data_set"]) and np.isfinite(groups["mean"]).all()


def test_a_range_of_sizes_is_named_by_its_edges():
    bins = np.array([42.0, 44, 46, 48, 50])
    assert list(_ranges(Column("size", bins), [46, 48])) == ["42 to 46", "46 to 48", "48+"]
    assert list(_ranges(Column("age", bins), [46, 48])) == ["42 to 44", "46", "48 to 50"]
