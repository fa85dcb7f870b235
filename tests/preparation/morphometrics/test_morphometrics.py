import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from statsmodels.miscmodels.tmodel import TLinearModel
from support.against_r import ANIMALS, R

from koura.errors import InputError
from koura.preparation import convert
from koura.preparation.morphometrics.power_law import blurred_student

# log a, b and sigma from table 3 of Roberts and Webber (2021). The animals are simulated.
LAWS = {"female": (-1.560, 1.126, 0.033), "male": (-0.938, 0.998, 0.023)}


def simulate(count, measurement_sd):
    random, tables = np.random.default_rng(4), []
    for sex, (log_a, b, sigma) in LAWS.items():
        true = random.normal(np.log(210), 0.1, count)
        length = np.exp(true + random.normal(0, measurement_sd, count))
        width = np.exp(log_a + b * true + sigma * random.standard_t(4.3, count))
        tables.append(pd.DataFrame({"sex": sex, "length": length, "width": width}))
    return pd.concat(tables)


@pytest.fixture(scope="module")
def animals():
    return simulate(1000, 0.03)


@pytest.fixture(scope="module")
def fitted(animals):
    return convert(animals, "length", "width", by="sex", measurement_sd=0.03, limit=216)


@pytest.mark.slow
@pytest.mark.parametrize("nu", [1.0, 4.0, 60.0])
@pytest.mark.parametrize(("residual", "sigma"), [(0.0, 0.03), (0.05, 0.005), (0.2, 0.03)])
def test_the_quadrature_matches_a_direct_convolution(nu, residual, sigma):
    def integrand(error):
        return stats.t.pdf(residual - error, nu, scale=sigma) * stats.norm.pdf(error, scale=0.02)

    exact, _ = integrate.quad(integrand, -0.3, 0.3, points=[0, residual], epsabs=0, epsrel=1e-7)
    found = blurred_student(np.array([residual]), np.array([sigma]), nu, np.array([0.02**2]))
    assert found[0] == pytest.approx(np.log(exact), abs=1e-4)


def test_the_simulated_law_and_limits_are_recovered(fitted):
    assert fitted.converged
    for sex, (log_a, b, sigma) in LAWS.items():
        found = fitted.parameters.loc[sex]
        assert (np.abs(found["value"] - [np.exp(log_a), b, sigma, 4.3]) < 3 * found["se"]).all()
        limit = fitted.limits.loc[sex]
        assert abs(limit["value"] - np.exp(log_a) * 216**b) < 3 * limit["se"] < 0.6
        assert (
            limit["animal_lower"] < limit["lower"] < limit["value"] < limit["upper"] < limit["animal_upper"]
        )


def test_ignoring_measurement_error_flattens_the_slope(animals):
    naive = convert(animals, "length", "width", by="sex").parameters.loc["female", "b"]
    assert naive["upper"] < LAWS["female"][1]
    assert abs(naive["value"] - LAWS["female"][1] * 0.1**2 / (0.1**2 + 0.03**2)) < 3 * naive["se"]


def test_without_measurement_error_it_is_statsmodels_student_regression():
    females = simulate(1000, 0).query("sex == 'female'")
    result = convert(females, "length", "width", limit=216)
    found = result.parameters.loc["all"]
    design = np.column_stack([np.ones(len(females)), np.log(females["length"] / 216)])
    # statsmodels has no prior on nu, so it is given ours.
    model = TLinearModel(np.log(females["width"].to_numpy()), design, fix_df=found.loc["nu", "value"])
    fit = model.fit(start_params=[4.5, 1, 0.03], method="newton", disp=False)
    limit = result.limits.loc["all"]
    np.testing.assert_allclose(
        [np.log(limit["value"]), *found.loc[["b", "sigma"], "value"]], fit.params, rtol=1e-5
    )
    np.testing.assert_allclose([limit["se"] / limit["value"], found.loc["b", "se"]], fit.bse[:2], rtol=0.01)


@pytest.mark.slow
def test_nuts_agrees_with_the_mode():
    animals, options = simulate(150, 0), {"by": "sex", "limit": {"Male": 216}}
    mode, sampled = (
        convert(animals, "length", "width", sample=sample, **options) for sample in (False, True)
    )
    assert sampled.converged
    assert list(sampled.limits.index) == ["male"]
    columns, se = ["lower", "value", "upper"], mode.limits.loc["male", "se"]
    np.testing.assert_allclose(sampled.limits[columns], mode.limits[columns], atol=0.3 * se)


def test_results_are_saved_with_a_report(fitted, tmp_path):
    fitted.save(tmp_path)
    limits = pd.read_csv(tmp_path / "limits.csv", index_col="sex")
    assert limits.loc["male", "value"] == pytest.approx(fitted.summary["limits"]["male"]["value"])
    assert "assumed to have an sd of 0.03" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measurement_sd": 5}, "on the log scale"),
        ({"limit": {"mail": 216}}, "Did you mean 'male'"),
        ({"family": "gaussian"}, "there is no 'gaussian'"),
        ({"family": "normal", "measurement_sd": 0.02}, "takes x as exact"),
        ({"limit": -1}, "above zero"),
        ({"by": "length"}, "needs at least 10"),
    ],
)
def test_faults_are_named(options, message):
    with pytest.raises(InputError, match=message):
        convert(simulate(12, 0), "length", "width", **({"by": "sex"} | options))


@pytest.mark.parametrize("family", ["lognormal", "normal"])
def test_normal_errors_give_rs_lm_and_glm(family):
    result = convert(ANIMALS, "carapace", "width", by="area", family=family, limit=150)
    assert result.converged
    for area, expected in R[family].items():
        found, limit = result.parameters.loc[area], result.limits.loc[area]
        np.testing.assert_allclose(found["value"], expected["value"], rtol=1e-6)
        # glm takes the expected information, which is the observed one only for a linear model.
        errors, within = [found.loc["b", "se"], limit["se"]], 1e-4 if family == "lognormal" else 0.005
        np.testing.assert_allclose(errors, [expected["b_se"], expected["at_150"][1]], rtol=within)
        value, reach = expected["at_150"][0], 1.959964 * expected["value"][2]
        upper = value + reach if family == "normal" else value * np.exp(reach)
        np.testing.assert_allclose(limit[["value", "animal_upper"]], [value, upper], rtol=1e-6)


def test_a_lognormal_slope_is_divided_by_the_reliability_of_x():
    log_x = np.log(pd.read_csv(ANIMALS).query("area == 'north'")["carapace"])
    result = convert(ANIMALS, "carapace", "width", by="area", family="lognormal", measurement_sd=0.02)
    expected = R["lognormal"]["north"]["value"][1] / (1 - 0.02**2 / log_x.var())
    assert result.parameters.loc[("north", "b"), "value"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_normal_errors_can_be_sampled_and_reported(tmp_path):
    result = convert(ANIMALS, "carapace", "width", by="area", family="normal", sample=True)
    found = result.parameters.loc["north"]
    assert result.converged
    assert (abs(found["value"] - R["normal"]["north"]["value"]) < 0.4 * found["se"]).all()
    result.save(tmp_path)
    assert "sigma at every size" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_normal_errors_are_the_same_in_a_far_larger_unit():
    animals = pd.read_csv(ANIMALS).eval("width = width * 1e-7")
    found = convert(animals, "carapace", "width", by="area", family="normal").parameters.loc["north"]
    np.testing.assert_allclose(found["value"] / [1e-7, 1, 1e-7], R["normal"]["north"]["value"], rtol=1e-5)
