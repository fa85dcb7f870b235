"""Against glmmTMB's figures, which glmmtmb/expected.R made. The pots are simulated; the cod tows are real."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from koura.preparation import standardise

FOLDER = Path(__file__).parent / "glmmtmb"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
LOBSTER = "Nlegal ~ log(pots) + period + (1 | month) + (1 | vessel) + area + (1 | period:area)"
PER_POT = "period + offset(log(pots)) + (1 | vessel)"
COD = "density ~ factor(year) + depth_scaled + I(depth_scaled^2)"


@pytest.fixture(scope="module")
def pots():
    return pd.read_csv(FOLDER / "pots.csv", comment="#")


@pytest.fixture(scope="module")
def lobster():
    weights = dict(zip((901, 902, 903), EXPECTED["lobster_index"]["weights"], strict=True))
    options = {"index": "period", "family": "negative_binomial", "area_weights": weights}
    return standardise(FOLDER / "pots.csv", LOBSTER, **options)


def assert_agrees(result, name, order=slice(None)):
    """`order` puts the coefficients in R's order."""
    expected, coefficients = EXPECTED[name], result.coefficients.iloc[order]
    assert result.converged
    assert result.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-5)
    np.testing.assert_allclose(coefficients["value"], expected["coefficients"], atol=1e-5)
    np.testing.assert_allclose(coefficients["se"], expected["se"], rtol=2e-3)
    if expected["variances"]:
        variances = result.variances.sort_values("variance")
        order = np.argsort(expected["variances"])
        np.testing.assert_allclose(variances["variance"], np.take(expected["variances"], order), rtol=1e-5)
        errors = 2 * variances["sd"] * variances["se"]
        np.testing.assert_allclose(errors, np.take(expected["variances_se"], order), rtol=2e-3)
    parameters = result.family_parameters["value"].to_numpy(copy=True)
    if result.family == "gamma":
        parameters **= -2  # glmmTMB estimates the shape
    np.testing.assert_allclose(
        parameters, [*np.exp(expected["log_dispersion"]), *expected["power"]], rtol=1e-5
    )


@pytest.mark.slow
def test_the_lobster_model_runs_as_written(lobster):
    assert_agrees(lobster, "lobster", [0, 8, *range(1, 8), 9, 10])
    assert lobster.aic == pytest.approx(2 * (11 + 1 + 3 - EXPECTED["lobster"]["log_likelihood"]))
    (filled,) = lobster.messages
    assert "(1 | period:area) has no informative records in 2003_SS 902." in filled


def test_a_numbered_area_is_a_factor_without_weights_too(pots):
    result = standardise(pots, LOBSTER, index="period", family="negative_binomial")
    assert result.log_likelihood == pytest.approx(EXPECTED["lobster"]["log_likelihood"])
    assert "area holds numbers, but is taken as a factor" in result.messages[0]


def test_the_lobster_indices_follow_from_glmmtmbs_joint_covariance(lobster):
    found = pd.concat([lobster.index, lobster.area_index.sort_index(level=["area", "period"])])
    np.testing.assert_allclose(found["value"], EXPECTED["lobster_index"]["value"], rtol=1e-5)
    np.testing.assert_allclose(found["log_sd"], EXPECTED["lobster_index"]["log_sd"], rtol=2e-3)
    assert lobster.area_index["log_sd"].idxmax() == lobster.area_index["records"].idxmin() == ("2003_SS", 902)


@pytest.mark.slow
def test_the_lobster_report_covers_every_term(lobster, tmp_path):
    assert list(lobster.steps.loc["catch"].index) == [
        "period", "log(pots)", "(1 | month)", "(1 | vessel)", "area", "(1 | period:area)",
    ]  # fmt: skip
    np.testing.assert_allclose(lobster.step_indices.iloc[:, -1], lobster.index["value"])
    assert set(lobster.influence["catch"]) == set(lobster.steps.loc["catch"].index[1:])
    page = lobster.report()
    for name in ("area_index", "catch_steps", "catch_influence", "catch_cdi_vessel", "catch_residuals"):
        assert page.figure(name).axes
    lobster.save(tmp_path, report=False)
    assert {"area_index.csv", "variances.csv", "random_effects.csv"} < {
        path.name for path in tmp_path.iterdir()
    }
    assert lobster.summary["variances"]["catch"]["(1 | month)"]["effects"] == 12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "family", "formula"),
    [
        ("fixed", "nbinom2", "Nlegal ~ period + I((depth/100)^2) + I(depth^(1/2)) + offset(log(pots))"),
        ("poisson", "poisson", f"Nlegal ~ {PER_POT}"),
        ("smooth", "negative_binomial", f"Nlegal ~ {PER_POT} + s(depth)"),
        ("tweedie", "tweedie", f"weight ~ {PER_POT}"),
        ("gamma", "gamma", f"weight ~ {PER_POT}"),
        ("binomial", "binomial", "weight ~ period + (1 | depth)"),
    ],
)
def test_simulated_pots(pots, name, family, formula):
    records = pots[pots["weight"] > 0] if family == "gamma" else pots
    assert_agrees(standardise(records, formula, index="period", family=family), name)


@pytest.mark.parametrize(
    ("name", "formula"),
    [("cod", COD), ("cod_mixed", f"{COD} + (1 | band)"), ("cod_smooth", "density ~ year + s(log(depth))")],
)
@pytest.mark.slow
def test_real_cod_tows(external, name, formula):
    tows = pd.read_csv(external / "pacific_cod" / "pcod.csv")
    assert_agrees(standardise(tows.assign(band=tows["Y"] // 20), formula, family="tweedie"), name)
