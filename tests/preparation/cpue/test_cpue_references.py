"""The standardisation against statsmodels, scipy and exact results."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from koura.preparation import simulate_logbooks, standardise

COD_TERMS = "C(year) + depth_scaled + I(depth_scaled ** 2)"
TERMS = "C(year) + C(vessel)"


@pytest.fixture(scope="module")
def cod(external):
    return pd.read_csv(external / "pacific_cod" / "pcod.csv")


@pytest.fixture(scope="module")
def trips():
    records = simulate_logbooks({2001: 1.0, 2002: 0.7, 2003: 0.8, 2004: 0.5}, records=400, vessels=4, seed=3)
    return records.assign(caught=(records["cpue"] > 0).astype(int))


@pytest.fixture(scope="module")
def positive(trips):
    return trips[trips["cpue"] > 0]


def assert_matches(ours, theirs):
    assert sorted(ours.index) == sorted(theirs.params.index)
    np.testing.assert_allclose(ours["value"], theirs.params[ours.index], atol=1e-6)
    np.testing.assert_allclose(ours["se"], theirs.bse[ours.index], rtol=1e-5)


def gamma_glm(formula, records):
    return smf.glm(formula, records, family=sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-13)


@pytest.mark.slow
def test_real_cod_tows_match_statsmodels(cod, external):
    path, caught = external / "pacific_cod" / "pcod.csv", cod[cod["density"] > 0]
    normal = smf.ols(f"np.log(density) ~ {COD_TERMS}", caught).fit()
    logit = smf.logit(f"present ~ {COD_TERMS}", cod).fit(disp=False)

    hurdle = standardise(path, f"density ~ {COD_TERMS}", family="hurdle-lognormal")
    assert hurdle.converged
    assert_matches(hurdle.coefficients.loc["positive"], normal)
    assert_matches(hurdle.coefficients.loc["presence"], logit)
    jacobian = np.log(caught["density"]).sum()  # statsmodels gives the density of the log, and omits sigma
    assert hurdle.aic == pytest.approx(normal.aic + 2 * jacobian + 2 + logit.aic)
    explained = hurdle.steps["deviance_explained"].groupby("part").last()
    assert explained.to_dict() == pytest.approx({"positive": normal.rsquared, "presence": logit.prsquared})

    gamma, glm = (
        standardise(caught, f"density ~ {COD_TERMS}", family="gamma"),
        gamma_glm(f"density ~ {COD_TERMS}", caught),
    )
    assert_matches(gamma.coefficients.loc["positive"], glm)
    assert gamma.steps["deviance_explained"].iloc[-1] == pytest.approx(1 - glm.deviance / glm.null_deviance)
    assert_matches(
        standardise(path, f"present ~ {COD_TERMS}", family="binomial").coefficients.loc["presence"], logit
    )


def test_canonical_errors_are_those_of_sum_to_zero_coding(positive):
    index = standardise(positive, f"cpue ~ {TERMS}").index
    for omitted, kept in ((2004, [2001, 2002, 2003]), (2001, [2002, 2003, 2004])):
        levels = [*kept, omitted]
        fit = smf.ols(f"np.log(cpue) ~ C(year, Sum, levels={levels}) + C(vessel)", positive).fit()
        np.testing.assert_allclose(index.loc[kept, "value"], np.exp(fit.params.iloc[1:4]))
        np.testing.assert_allclose(index.loc[kept, "log_sd"], fit.bse.iloc[1:4])
    np.testing.assert_allclose(index["se"], index["value"] * index["log_sd"])
    np.testing.assert_allclose(index["geometric_mean"], positive.groupby("year")["cpue"].agg(stats.gmean))


def test_a_hurdle_index_is_chance_times_size_with_delta_method_errors(trips, positive):
    size = smf.ols(f"np.log(cpue) ~ {TERMS}", positive).fit()
    chance = smf.logit(f"caught ~ {TERMS}", trips).fit(disp=False)
    average_vessel = chance.model.exog[:, 4:].mean(axis=0)

    def log_index(values):
        a, b = np.split(values, 2)
        logs = np.r_[0, a[1:4]] + special.log_expit(b[0] + np.r_[0, b[1:4]] + average_vessel @ b[4:])
        return logs - logs.mean()

    values = np.r_[size.params, chance.params]
    by_size, by_chance = np.split(approx_fprime(values, log_index, centered=True), 2, axis=1)
    covariance = (
        by_size @ size.cov_params().values @ by_size.T + by_chance @ chance.cov_params().values @ by_chance.T
    )
    index = standardise(trips, f"cpue ~ {TERMS}", family="hurdle-lognormal").index
    np.testing.assert_allclose(index["value"], np.exp(log_index(values)), rtol=1e-6)
    np.testing.assert_allclose(index["log_sd"], np.sqrt(np.diag(covariance)), rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "distribution"),
    [
        ("weibull", lambda eta, s: stats.weibull_min(1 / s, scale=np.exp(eta))),
        ("frechet", lambda eta, s: stats.invweibull(1 / s, scale=np.exp(eta))),
        ("gamma", lambda eta, s: stats.gamma(s**-2, scale=np.exp(eta) * s**2)),
    ],
)
def test_families_match_a_direct_fit_of_scipys_density(positive, family, distribution):
    start = smf.ols(f"np.log(cpue) ~ {TERMS}", positive).fit()

    def fitted(values):
        return distribution(start.model.exog @ values[:-1], np.exp(values[-1]))

    def cost(values):
        return -fitted(values).logpdf(positive["cpue"]).sum()

    best = optimize.minimize(cost, np.r_[start.params, 0])
    result = standardise(positive, f"cpue ~ {TERMS}", family=family)
    np.testing.assert_allclose(result.coefficients["value"], best.x[:-1], atol=1e-5)
    assert result.aic == pytest.approx(2 * best.fun + 2 * len(best.x))
    residuals = stats.norm.ppf(fitted(best.x).cdf(positive["cpue"]))
    np.testing.assert_allclose(result.residuals["residual"], residuals, atol=1e-3)
    if family != "gamma":
        se = np.sqrt(np.diag(np.linalg.inv(approx_hess(best.x, cost))))
        np.testing.assert_allclose(result.coefficients["se"], se[:-1], rtol=1e-3)


def test_an_interaction_with_the_year_is_averaged_over_all_records(positive):
    fit = smf.ols("np.log(cpue) ~ C(year) * C(area) + C(year):pots + bs(month, df=4)", positive).fit()
    logs = np.array([fit.predict(positive.assign(year=year)).mean() for year in range(2001, 2005)])
    index = standardise(positive, "cpue ~ C(year) * C(area) + C(year):pots + bs(month, df=4)").index
    np.testing.assert_allclose(index["value"], np.exp(logs - logs.mean()))


def test_influence_is_what_separates_the_raw_index_from_the_standardised(positive):
    result = standardise(positive, f"cpue ~ {TERMS} + cr(month, df=3)")
    restored = result.index["value"] * result.influence["positive"].prod(axis=1)
    np.testing.assert_allclose(restored / stats.gmean(restored), result.index["unstandardised"])


def test_months_are_standardised_within_their_seasons(positive):
    records = positive.assign(season=np.where(positive["month"].between(4, 9), "AW", "SS"))
    records = records.query("year < 2004 or season == 'AW'")
    result = standardise(records, "cpue ~ C(year):C(season) + C(month)", index=["year", "season"])
    logs = {}
    for season, own in records.groupby("season"):
        fit = smf.ols("np.log(cpue) ~ C(year) + C(month)", own).fit()
        logs |= {(year, season): fit.predict(own.assign(year=year)).mean() for year in set(own["year"])}
    expected = np.exp(pd.Series(logs).sort_index())
    assert list(result.index.index) == list(expected.index)
    np.testing.assert_allclose(result.index["value"], expected / stats.gmean(expected))
    restored = result.index["value"] * result.influence["positive", "C(month)"]
    np.testing.assert_allclose(restored / stats.gmean(restored), result.index["unstandardised"])


def test_a_vessel_that_never_fails_gives_the_limit_of_the_logistic_fit(trips):
    records = trips[(trips["vessel"] != "V001") | (trips["caught"] == 1)]
    result = standardise(records, f"cpue ~ {TERMS}", family="binomial")
    limit = smf.glm(f"caught ~ {TERMS}", records, family=sm.families.Binomial()).fit(tol=1e-12)
    years = result.coefficients.loc["presence"].filter(like="year", axis=0)
    np.testing.assert_allclose(years["value"], limit.params[years.index], atol=1e-6)
    np.testing.assert_allclose(years["se"], limit.bse[years.index], rtol=1e-4)
    assert any("no zero catch at V001" in warning for warning in result.messages)


@pytest.mark.slow
def test_nuts_and_loo_match_the_exact_posterior_of_a_normal_regression(positive, monkeypatch):
    from koura.preparation.cpue import standardising as cpue

    # Two families are enough to compare, and each costs a compilation.
    monkeypatch.setattr(cpue, "POSITIVE", {name: cpue.POSITIVE[name] for name in ("lognormal", "weibull")})
    result = standardise(positive, f"cpue ~ {TERMS}", sample=True, compare=True, seed=1)
    assert result.converged
    assert result.messages == ("These records are simulated.",)
    fit = smf.ols("np.log(cpue) ~ C(year, Sum) + C(vessel)", positive).fit()
    index = result.index.iloc[:3]
    assert (np.abs(np.log(index["value"]) - fit.params.values[1:4]) < 0.1 * fit.bse.values[1:4]).all()
    np.testing.assert_allclose(index["log_sd"], fit.bse.iloc[1:4], rtol=0.07)

    # Under flat priors a record left out has a Student predictive density.
    left_out = fit.get_influence()
    scale = np.sqrt(left_out.sigma2_not_obsi / (1 - left_out.hat_matrix_diag))
    exact = stats.t.logpdf(left_out.resid_press, fit.df_resid - 1, scale=scale) - np.log(positive["cpue"])
    assert result.comparison.loc["lognormal", "looic"] == pytest.approx(-2 * exact.sum(), abs=1)
    assert list(result.comparison.index) == ["lognormal", "weibull"]
