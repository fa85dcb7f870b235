"""Counts, random terms and areas, against hand calculation. All records are simulated or assumed."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

from koura.errors import InputError
from koura.preparation import standardise
from koura.preparation.cpue.families import NEGATIVE_BINOMIAL, POISSON, TWEEDIE

COUNTS = {"index": "period", "family": "negative_binomial"}


@pytest.fixture(scope="module")
def pots():
    return pd.read_csv(Path(__file__).parent / "glmmtmb" / "pots.csv", comment="#")


@pytest.fixture
def cells():
    """Two records in each of two areas and three years. The north doubles each year; the south is level."""
    rates = {"north": [10, 20, 40], "south": [30, 30, 30]}
    rows = [(2001 + n, area, rate) for area, own in rates.items() for n, rate in enumerate(own)]
    frame = pd.DataFrame(rows * 2, columns=["year", "area", "rate"]).assign(pots=[1] * 6 + [2] * 6)
    return frame.assign(count=frame["rate"] * frame["pots"] + np.repeat([1, -1], 6))


@pytest.mark.parametrize("alpha", [1e-5, 0.019, 0.021, 4.0])
def test_the_negative_binomial_is_scipys(alpha):
    y, mean = np.array([0.0, 1, 7, 300]), np.array([0.4, 3, 3, 250])
    reference = stats.nbinom(1 / alpha, 1 / (1 + alpha * mean))
    np.testing.assert_allclose(
        NEGATIVE_BINOMIAL.log_density(y, np.log(mean), alpha), reference.logpmf(y), 1e-8
    )
    np.testing.assert_allclose(
        NEGATIVE_BINOMIAL.steps(y, np.log(mean), alpha), reference.cdf([y - 1, y]), 1e-8
    )
    np.testing.assert_allclose(POISSON.steps(y, np.log(mean)), stats.poisson(mean).cdf([y - 1, y]))


@pytest.mark.slow
@pytest.mark.parametrize("power", [1.02, 1.5, 1.98])
@pytest.mark.parametrize("phi", [0.01, 0.3, 20])
def test_the_tweedie_is_a_poisson_number_of_gamma_catches(power, phi):
    y, mean = np.array([0.0, 0.05, 2, 40, 900]), np.array([1.5, 0.06, 2.2, 38, 880])
    rate, number = mean ** (2 - power) / (phi * (2 - power)), np.arange(1, 90_000)[:, None]
    total = stats.gamma(number * (2 - power) / (power - 1), scale=phi * (power - 1) * mean ** (power - 1))
    chances = stats.poisson.logpmf(number, rate)
    density = np.where(y > 0, special.logsumexp(chances + total.logpdf(y + (y == 0)), axis=0), -rate)
    given = y, np.log(mean), np.log(phi), power
    np.testing.assert_allclose(jax.jit(TWEEDIE.log_density)(*given), density, atol=1e-7)
    upto = np.exp(-rate) + np.sum(np.exp(chances) * total.cdf(y), axis=0)
    np.testing.assert_allclose(TWEEDIE.steps(*given), [upto * (y > 0), upto], atol=1e-8)


def test_residuals_are_normal_under_the_true_family_alone(pots):
    mean = pots["pots"] * 0.05
    records = pots.assign(n=np.random.default_rng(3).negative_binomial(1, 1 / (1 + mean)))
    formula = "n ~ period + offset(log(pots))"
    right = standardise(records, formula, compare=True, **COUNTS)
    wrong = standardise(records, formula, index="period", family="poisson")
    assert stats.kstest(right.residuals["residual"], "norm").pvalue > 0.05
    assert stats.kstest(wrong.residuals["residual"], "norm").pvalue < 1e-4
    assert list(right.comparison.index) == ["negative_binomial", "poisson"]
    np.testing.assert_allclose(wrong.index["unstandardised"], wrong.index["value"])


def test_a_balanced_random_intercept_by_hand():
    """Maximum likelihood in a balanced layout follows from two sums of squares."""
    random = np.random.default_rng(0)
    logs = random.normal(0, 0.5, (6, 1, 1)) + np.array([[0], [0.4]]) + random.normal(0, 0.3, (6, 2, 3))
    vessel, year, _ = np.indices(logs.shape).reshape(3, -1)
    records = pd.DataFrame({"vessel": vessel, "year": 2001 + year, "cpue": np.exp(logs.ravel())})
    result = standardise(records, "cpue ~ year + (1 | vessel)")
    vessels = logs.mean(axis=(1, 2)) - logs.mean()
    within = np.sum((logs - logs.mean(axis=(0, 2))[:, None] - vessels[:, None, None]) ** 2) / 30
    between = np.mean(vessels**2) - within / 6
    kept = between / (between + within / 6)
    assert result.dispersion**2 == pytest.approx(within)
    np.testing.assert_allclose(result.variances[["variance", "edf"]], [[between, 5 * kept]], rtol=1e-6)
    np.testing.assert_allclose(result.random_effects["value"], kept * vessels, atol=1e-6)
    np.testing.assert_allclose(result.index["log_sd"], np.sqrt(within / 36), rtol=1e-5)


@pytest.mark.slow
def test_influence_separates_the_raw_index_from_the_standardised(pots):
    formula = "weight ~ period + s(depth) + area + (1 | vessel) + (1 | period:area) + offset(log(pots))"
    result = standardise(pots[pots["weight"] > 0], formula, index="period")
    ratio = result.index["value"] * result.influence.prod(axis=1) / result.index["unstandardised"]
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=1e-6)


@pytest.mark.slow
def test_an_offset_is_a_rate_for_positive_catches_and_stays_out_of_the_hurdle(pots):
    options = {"index": "period", "family": "hurdle-gamma"}
    offset = standardise(pots, "weight ~ period + vessel + offset(log(pots))", **options)
    rate = standardise(pots, "weight / pots ~ period + vessel", **options)
    pd.testing.assert_frame_equal(offset.index, rate.index)
    np.testing.assert_allclose(offset.steps["deviance_explained"], rate.steps["deviance_explained"])


def test_areas_are_added_on_the_natural_scale(cells):
    formula = "count ~ factor(year) * area + offset(log(pots))"
    result = standardise(cells, formula, family="poisson", area_weights={"North": 3, "south": 1, "west": 0})
    rates = np.array([[10, 30], [20, 30], [40, 30]])
    total, shares = rates @ [3, 1], rates * [3, 1] / (rates @ [3, 1])[:, None]
    np.testing.assert_allclose(result.index["value"], total / stats.gmean(total))
    np.testing.assert_allclose(result.area_index["value"], [0.5, 1, 1, 1, 2, 1])
    np.testing.assert_allclose(result.area_index["share"], shares.ravel())
    # A cell's log rate has a variance of one over its count.
    variance = (np.eye(3) - 1 / 3) ** 2 @ np.sum(shares**2 / (3 * rates), axis=1)
    np.testing.assert_allclose(result.index["log_sd"] ** 2, variance, rtol=1e-6)


def test_an_empty_cell_is_named_when_main_effects_fill_it(cells):
    result = standardise(cells.query("rate != 20"), "count ~ year + area + offset(log(pots))", area="area")
    assert "There are no records in 2002 north." in result.messages[-1]


def test_a_mistyped_period_is_named(pots):
    records = pots.replace({"period": {"2002_SS": "202_SS"}})
    (message,) = standardise(records, "Nlegal ~ period", **COUNTS).messages
    assert "'202_SS' gives no year and season" in message


def test_a_vessel_that_never_catches_is_left_out_of_a_count_model(pots):
    records = pots.assign(Nlegal=pots["Nlegal"] * (pots["vessel"] != "V001"))
    result = standardise(records, "Nlegal ~ period + vessel", index="period", family="poisson")
    limit = smf.poisson("Nlegal ~ period + vessel", records.query("vessel != 'V001'")).fit(disp=False)
    np.testing.assert_allclose(result.coefficients["value"], limit.params, atol=1e-6)
    assert "vessel has no positive catch at V001" in result.messages[0]


def test_parameters_that_vanish_are_said_to(pots):
    """Counts that follow a straight line more closely than a Poisson's would."""
    records = pots.assign(n=np.round(20 * np.exp(pots["depth"] / 100)))
    result = standardise(records, "n ~ period + s(depth) + (1 | vessel)", **COUNTS)
    plain = smf.poisson("n ~ period + depth", records).fit(disp=False)
    assert result.converged
    assert result.log_likelihood == pytest.approx(plain.llf, abs=1e-3)
    np.testing.assert_allclose(result.coefficients["se"].iloc[1:], plain.bse.iloc[1:], rtol=1e-4)
    assert list(result.variances["sd"]) == [0, 0]
    for text, message in zip(
        ("Use poisson", "estimated as zero", "straight line"), result.messages, strict=True
    ):
        assert text in message


@pytest.mark.slow
def test_selection_takes_smooths_and_random_terms(pots):
    records = pots.assign(noise=np.arange(len(pots)) % 7)
    formula = "Nlegal ~ period + offset(log(pots)) + noise + (1 | area) + s(depth)"
    steps = standardise(records, formula, select=0.01, **COUNTS).steps.loc["catch"]
    assert list(steps.index[steps["included"]]) == ["period + offset(log(pots))", "s(depth)", "(1 | area)"]


@pytest.mark.slow
def test_the_likelihood_that_is_sampled_is_the_one_that_is_fitted(pots):
    result = standardise(pots, "Nlegal ~ period + s(depth) + (1 | vessel) + offset(log(pots))", **COUNTS)
    fit = result._parts["catch"].mixed
    values = fit.mode.values * 1.1
    value, gradient = jax.jit(jax.value_and_grad(fit.target.function))(values, fit.target.data)
    np.testing.assert_allclose(
        np.append(gradient, value), np.append(*fit.likelihood(values)[::-1]), atol=1e-8
    )


@pytest.mark.slow
def test_nuts_agrees_with_laplace_and_ranks_the_families(pots):
    formula = "Nlegal ~ period + area + (1 | vessel) + (1 | period:area) + offset(log(pots))"
    fitted = standardise(pots, formula, area="area", **COUNTS)
    sampled = standardise(pots, formula, area="area", sample=True, draws=300, compare=True, **COUNTS)
    assert (np.abs(np.log(sampled.index["value"] / fitted.index["value"])) < fitted.index["log_sd"] / 2).all()
    assert sampled.area_index["log_sd"].idxmax() == ("2003_SS", 902)
    assert list(sampled.comparison.index) == ["negative_binomial", "poisson"]


@pytest.mark.parametrize(
    ("change", "terms", "options", "message"),
    [
        ("count = count + 0.5", "year", {}, "row 0: count must be a whole number"),
        ("count = count * (rate != 20)", "year * area", {}, r"2002 north. Write it as \(1 \| year:area\)"),
        ("count = count * (rate == 30)", "year + area", {"area": "area"}, "no informative records in north"),
        ("gear = 1", "year + (1 | gear)", {}, "only one level"),
        ("", "year + (1 | year:area:pots)", {"family": "gamma"}, "a level for every record"),
        ("", "year + s(pots)", {}, "at least 3 distinct values"),
        ("", "(1 | year)", {}, "needs a term of its own"),
        ("", "area", {}, "name it with --index"),
        ("", "year", {"area": "area"}, r"Add C\(area\) \+ \(1 \| year:area\)"),
        ("", "year:area", {"area": "area", "index": ["year", "area"]}, "leave area out"),
        ("", "year + area", {"area_weights": {"north": 1}}, "no weight for south"),
        ("", "year + area", {"area_weights": {"north": 1, "south": 1, "west": 1}}, "unknown label 'west'"),
        ("", "year + area", {"area_weights": {"north": 1, "south": -1}}, "cannot be negative"),
        ("", "year + area", {"area_weights": {"north": 0, "south": 0}}, "every weight is zero"),
        ("", "year + area", {"area_weights": {"north": 1, "North": 2, "south": 1}}, "one weight"),
    ],
)
def test_faults_are_named(cells, change, terms, options, message):
    with pytest.raises(InputError, match=message):
        standardise(
            cells.eval(change) if change else cells, f"count ~ {terms}", **{"family": "poisson"} | options
        )


def test_a_random_term_is_one_term_however_it_is_written(pots):
    formula = "Nlegal ~ period + (1|vessel) + (1|period:area) + (1 | area:period) - (1 | vessel)"
    variances = standardise(pots, formula, index="period", family="poisson").tables["variances"]
    assert variances.index.get_level_values(-1).tolist() == ["(1 | period:area)"]


def test_an_offset_that_lacks_its_logarithm_earns_a_warning(cells):
    result = standardise(
        cells.assign(pots=12 * cells["pots"]), "count ~ year + offset(pots)", family="poisson"
    )
    assert any("write offset(log(pots))" in message for message in result.messages)
