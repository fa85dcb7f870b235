import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from koura.errors import InputError
from koura.framework.tables import read_table
from koura.preparation import CoreFleet, simulate_logbooks, standardise

TRUTH = pd.Series(np.linspace(1, 0.4, 10), index=range(2001, 2011))
FORMULA = "cpue ~ C(year) + C(month) + C(vessel)"


@pytest.fixture(scope="module")
def simulated():
    return simulate_logbooks(TRUTH.to_dict(), records=4000, vessels=20, seed=1)


@pytest.fixture(scope="module")
def selected(simulated):
    formula = "cpue ~ C(area) + C(month) + C(vessel) + C(year)"
    options = {"presence": "C(year) + C(vessel)", "select": 0.005, "compare": True, "core": CoreFleet(3, 2)}
    return standardise(simulated, formula, family="hurdle-lognormal", **options)


@pytest.fixture
def small():
    """Twelve assumed records: two vessels, twice each, in three years."""
    return pd.DataFrame(
        {
            "year": np.repeat([2001, 2002, 2003], 4),
            "vessel": ["A", "A", "B", "B"] * 3,
            "cpue": [1.0, 4, 2, 8, 2, 8, 4, 16, 4, 16, 8, 32],
        }
    )


def test_the_index_recovers_a_simulated_decline_that_the_raw_mean_hides(simulated):
    index = standardise(simulated, FORMULA, family="hurdle-lognormal").index
    truth = TRUTH / stats.gmean(TRUTH)
    assert (np.abs(np.log(index["value"] / truth)) < 3 * index["log_sd"]).all()
    assert index["log_sd"].max() < 0.08
    raw = simulated.groupby("year")["cpue"].mean()
    assert raw.iloc[-3:].mean() > raw.iloc[:3].mean()


@pytest.mark.slow
def test_selection_forces_the_year_and_drops_a_term_with_no_effect(selected, simulated):
    def explained(term):
        return smf.ols(f"np.log(cpue) ~ C(year) + {term}", simulated.query("cpue > 0")).fit().rsquared

    second, first = sorted(["C(vessel)", "C(month)"], key=explained)
    steps = selected.steps.loc["positive"]
    assert list(steps.index) == ["C(year)", first, second, "C(area)"]
    assert steps.loc[first, "deviance_explained"] == pytest.approx(explained(first))
    assert list(steps["included"]) == [True, True, True, False]
    assert selected.formulas["positive"] == f"cpue ~ C(year) + {first} + {second}"
    assert list(selected.steps.loc["presence"].index) == ["C(year)", "C(vessel)"]


def test_aic_prefers_the_family_that_was_simulated(selected):
    assert len(selected.comparison) == 4
    assert selected.comparison.index[0] == "hurdle-lognormal"
    assert selected.comparison["aic"].iloc[0] == pytest.approx(selected.aic)


@pytest.mark.slow
def test_saved_results_hold_the_index_and_every_figure(selected, tmp_path):
    selected.save(tmp_path)
    table = read_table(tmp_path / "index.csv")
    assert list(table.years("year")) == list(TRUTH.index)
    np.testing.assert_array_equal(table.numbers("log_sd"), selected.index["log_sd"])
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["index"]["2010"]["value"] == selected.index.loc[2010, "value"]
    drawn = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert {"index", "fleet", "positive_steps", "positive_influence", "positive_cdi_vessel"} < drawn
    assert {"positive_residuals", "presence_residuals"} < drawn
    for name in ("report.html", "index.csv", "summary.json"):
        assert "are simulated" in (tmp_path / name).read_text(encoding="utf-8")


def test_residuals_of_the_true_model_are_normal(selected):
    for _, own in selected.residuals.groupby("part"):
        assert stats.kstest(own["residual"], "norm").pvalue > 0.01


@pytest.mark.quick
def test_a_balanced_table_by_hand(small):
    index = standardise(small, "cpue ~ C(year) + vessel").index
    np.testing.assert_allclose(index["value"], [0.5, 1, 2])
    # Every residual is log 2, on 12 - 4 degrees of freedom. A year is a mean of 4, less the mean of all 12.
    np.testing.assert_allclose(index["log_sd"], np.log(2) * np.sqrt(12 / 8 * (1 / 4 - 1 / 12)))


def test_fishing_years_and_untidy_labels_give_the_same_index(small):
    untidy = small.assign(
        vessel=["A", "a ", "B", "b"] * 3, year=[f"{y}-{y - 1999:02d}" for y in small["year"]]
    )
    untidy = untidy.rename(columns={"year": "Fishing year"}).iloc[::-1]
    result = standardise(untidy, "CPUE ~ C(`Fishing year`) + vessel", index="fishing_year")
    pd.testing.assert_frame_equal(result.index, standardise(small, "cpue ~ C(year) + vessel").index)


def test_a_hurdle_with_no_zeros_is_the_positive_model(small):
    result = standardise(small, "cpue ~ C(year) + vessel", family="hurdle-lognormal")
    np.testing.assert_allclose(result.index["value"], [0.5, 1, 2])
    assert "taken as 1" in result.messages[0]
    assert "presence_residuals" not in result.report().plots


def test_a_year_with_no_zeros_and_a_vessel_with_no_catch(small):
    zeros = pd.DataFrame({"year": [2001] * 4 + [2002, 2003], "vessel": list("AABBCC"), "cpue": 0.0})
    result = standardise(pd.concat([small, zeros]), "cpue ~ C(year) + vessel", family="hurdle-lognormal")
    expected = np.array([0.5 * 0.5, 1, 2])
    np.testing.assert_allclose(result.index["value"], expected / stats.gmean(expected))
    assert "vessel has no positive catch at C" in result.messages[0]
    assert "year 2002, 2003" in result.messages[1]


def test_a_term_may_be_left_with_one_level_in_a_part(small):
    zeros = small[small["vessel"] == "A"].assign(cpue=0.0)
    result = standardise(pd.concat([small, zeros]), "cpue ~ C(year) + vessel", family="hurdle-lognormal")
    np.testing.assert_allclose(result.index["value"], [0.5, 1, 2])
    assert "vessel has no zero catch at B" in result.messages[0]
    assert list(result.steps.loc["presence", "coefficients"]) == [3, 3]


def test_core_vessels_are_chosen_by_trips_and_years(small):
    visitor = pd.DataFrame(
        {"year": [2001, 2001, 2002, 2002], "vessel": "C", "cpue": 105 / 4, "trip": [1, 2, 3, 3]}
    )
    records = pd.concat([small.assign(trip=range(12)), visitor])
    result = standardise(records, "cpue ~ C(year) + vessel", core=CoreFleet(2, 2, trip="trip", catch="cpue"))
    np.testing.assert_allclose(result.index["value"], [0.5, 1, 2])
    assert list(result.fleet.loc[2, 2]) == [2, 0.75, 0.5, True]
    assert result.fleet.loc[(2, 1), "vessels"] == 3


def test_incomplete_records_are_dropped_only_on_request(small):
    records = pd.concat([small, pd.DataFrame({"year": [2001], "cpue": [99.0]})])
    with pytest.raises(InputError, match="row 12, column vessel: a label is needed"):
        standardise(records, "cpue ~ C(year) + vessel")
    result = standardise(records, "cpue ~ C(year) + vessel", drop_incomplete=True)
    assert result.messages == ("Left out 1 of 13 records with no value for vessel.",)
    np.testing.assert_allclose(result.index["value"], [0.5, 1, 2])


def test_aliasing_that_spares_the_index_is_a_warning(small):
    records = small.assign(skipper=["p", "q", "r", "r"] * 3, cpue=small["cpue"] * ([1, 1, 1, 3] * 3))
    result = standardise(records, "cpue ~ C(year) + vessel + skipper")
    assert "skipper is partly aliased with vessel" in result.messages[0]
    np.testing.assert_allclose(result.index["value"], [0.5, 1, 2])


def test_selection_passes_over_an_aliased_term(small):
    result = standardise(small.assign(port=small["vessel"]), "cpue ~ C(year) + vessel + port", select=0.01)
    assert result.formulas == {"positive": "cpue ~ C(year) + vessel"}
    assert "port was not tried further" in result.messages[0]


@pytest.mark.parametrize(
    ("changes", "terms", "options", "message"),
    [
        ({"port": list("xxyy") * 3}, "vessel + port", {}, "term port: it is aliased with vessel"),
        ({"price": np.repeat([3, 5, 6], 4)}, "price", {}, r"price: it is aliased with C\(year\)"),
        ({"vessel": list("AABBAABBCCDD")}, "vessel", {}, "cannot separate its effect from the index"),
        ({"area": list("xyxyxyxyxxxx")}, "C(year) * area", {}, "combinations have no informative records"),
        ({"gear": "pot"}, "gear", {}, "term gear: it has only one level"),
        ({"depth": 20}, "depth", {}, "aliased with the intercept"),
        ({"depth": [1, 2] * 6}, "poly(depth, 2)", {}, "more than 2 distinct values"),
        ({"cpue": [1, 0] * 6}, "vessel", {"family": "gamma"}, "row 1: cpue is zero in 6 .* hurdle-gamma"),
        (
            {"cpue": [0] * 4 + [1, 2] * 4},
            "vessel",
            {"family": "hurdle-gamma"},
            "year 2001: there is no positive",
        ),
        ({"cpue": [0, 1] * 6, "depth": [1, 2] * 6}, "depth", {"family": "binomial"}, "separation"),
        ({}, "vessel", {"family": "binomial"}, "never zero"),
        ({"cpue": [0, 0, 1, 1] * 3}, "vessel", {"family": "binomial"}, "separation"),
        ({"cpue": 2.0}, "vessel", {}, "fit the 12 positive records exactly"),
        ({"cpue": [-1.0] + [1] * 11}, "vessel", {}, "row 0, column cpue: cannot be negative"),
        ({"depth": [-999, *range(11)]}, "depth", {}, "missing-value marker"),
        ({"depth": ["1O", *range(11)]}, "depth", {}, "'1O' is not a number"),
        ({"depth": range(12)}, "log(depth)", {}, r"row 0, column depth: log\(depth\) is not a finite"),
        ({}, "C(vesel)", {}, "Did you mean 'vessel'"),
        ({}, "year", {}, r"as C\(year\) and in no other form"),
        ({"year": 2001}, "vessel", {}, "at least two levels"),
        ({}, "vessel", {"family": "lognormel"}, "Did you mean 'lognormal'"),
        ({}, "vessel", {"core": CoreFleet(3, 1)}, "no vessel made 3 trips"),
        ({}, "vessel", {"select": 5}, "share of the deviance"),
    ],
)
def test_faults_are_named(small, changes, terms, options, message):
    with pytest.raises(InputError, match=message):
        standardise(small.assign(**changes), f"cpue ~ C(year) + {terms}", **options)
