"""Transformations, time-varying values, curves and -i files, against hand calculation.

Nothing is compiled.
"""

import numpy as np
import pytest
from support.casal2 import TINY, edited, imported, loaded
from support.cases import CASES

import koura
from koura.errors import InputError
from koura.importers.casal2 import import_casal2

BOTH_M = "process[deaths].m{male} process[deaths].m{female}"


def estimate(address, *lines):
    own = lines or ("type uniform", "lower_bound -50", "upper_bound 50")
    return "\n".join(("@estimate", f"parameter {address}", *own, ""))


def transformation(kind, parameters, *lines):
    return "\n".join(
        ("@parameter_transformation new", f"type {kind}", f"parameters {parameters}", *lines, "")
    )


def value(model, address, values=None):
    return np.squeeze(model.binder(None if values is None else np.array(values, float)).value(address))


def penalties(model, values):
    bound = model.binder(np.array(values, float)).bind(model.system.penalties)
    return {name: float(penalty.score(None)) for name, penalty in bound.items()}


@pytest.mark.parametrize(
    ("kind", "keys", "start", "moved", "rates"),
    [
        ("average_difference", ["average", "difference"], [0.25, -0.1], [0.4, 0.2], [0.5, 0.3]),
        ("difference", ["first", "difference"], [0.2, -0.1], [0.4, 0.1], [0.4, 0.3]),
        ("log_sum", ["log_total", "total_proportion"], [np.log(0.5), 0.4], [0, 0.25], [0.25, 0.75]),
        ("orthogonal", ["product", "quotient"], [0.06, 2 / 3], [0.04, 4], [0.4, 0.1]),
        ("sum_to_one", ["proportion"], [0.2], [0.3], [0.3, 0.7]),
    ],
)
def test_a_transformation_of_two_values(tmp_path, kind, keys, start, moved, rates):
    estimates = "".join(estimate(f"parameter_transformation[new].{key}_parameter") for key in keys)
    text = edited(TINY, "m 0.2 0.3", "m 0.2 0.8") if kind == "sum_to_one" else TINY
    model = loaded(tmp_path, text + transformation(kind, BOTH_M) + estimates)
    np.testing.assert_allclose(model.start, start)
    np.testing.assert_allclose(value(model, "process.natural.M", moved), rates)


@pytest.mark.parametrize(
    ("kind", "lines", "start", "restored", "jacobian"),
    [
        ("log", [], np.log(2), np.exp(0.5), -0.5),
        ("inverse", [], 0.5, 2, -np.log(4)),
        ("sqrt", [], np.sqrt(2), 0.25, 0),
        ("logistic", ["lower_bound 1", "upper_bound 5"], -np.log(3), 3.4898373, 0.9400148),
    ],
)
def test_a_prior_on_the_restored_value_brings_its_jacobian(tmp_path, kind, lines, start, restored, jacobian):
    text = transformation(kind, "selectivity[gear].a50", "prior_applies_to_restored_parameters true", *lines)
    prior = ("type normal_by_stdev", "mu 3", "sigma 2", "lower_bound -9", "upper_bound 9")
    model = loaded(
        tmp_path, TINY + text + estimate(f"parameter_transformation[new].{kind}_parameter", *prior)
    )
    assert (model.start, model.estimates[0].prior) == (pytest.approx([start]), None)
    assert value(model, "curve.gear.midpoint", [0.5]) == pytest.approx(restored)
    expected = {"new_jacobian": jacobian, "new_prior": (restored - 3) ** 2 / 8}
    assert penalties(model, [0.5]) == pytest.approx(expected, abs=1e-6)


def test_a_simplex_keeps_its_sum_and_has_the_jacobian_of_its_map(tmp_path):
    text = edited(TINY, "multipliers 1 1 1 1", "multipliers 9 0.5 1 1.5") + transformation(
        "simplex",
        "process[recruits].recruitment_multipliers{2002:2004}",
        "sum_to_one false",
        "prior_applies_to_restored_parameters true",
    )
    text += estimate(
        "parameter_transformation[new].simplex", "type uniform_log", "lower_bound -9*3", "upper_bound 9*3"
    )
    model, at = loaded(tmp_path, text), np.array([0.3, -0.8])

    def strengths(values):
        return value(model, "process.recruits.strength", values)[1:]

    np.testing.assert_allclose(value(model, "process.recruits.strength"), [9, 0.5, 1, 1.5])
    assert strengths(at).sum() == pytest.approx(3)
    slopes = [(strengths(at + step) - strengths(at - step))[:2] / 3 / 2e-6 for step in 1e-6 * np.eye(2)]
    expected = {"new_jacobian": -np.log(np.linalg.det(slopes)), "new_prior": np.log(strengths(at)).sum()}
    assert penalties(model, at) == pytest.approx(expected)


def varying(kind, address, *lines):
    return "\n".join(("@time_varying moving", f"type {kind}", f"parameter {address}", *lines, ""))


@pytest.mark.parametrize(
    ("kind", "lines", "expected"),
    [
        ("constant", ["values 0.4 0.6"], [0.25, 0.4, 0.25, 0.6]),
        ("exogenous", ["exogenous_variable 10 14", "a 0.05"], [0.25, 0.15, 0.25, 0.35]),
        ("annual_shift", ["values 1 5", "a 0.05", "b 0.01", "c 0.001"], [0.25, 0.182, 0.25, 0.398]),
        ("linear", ["intercept 0.1", "slope 0.2"], [0.25, 0.1, 0.25, 0.5]),
    ],
)
def test_a_value_varies_about_its_estimate(tmp_path, kind, lines, expected):
    bounds = ("type uniform", "lower_bound 0.01", "upper_bound 1")
    text = varying(kind, "process[deaths].m{male}", "years 2002 2004", *lines)
    model = loaded(tmp_path, TINY + text + estimate("process[deaths].m{male}", *bounds))
    np.testing.assert_allclose(
        value(model, "process.natural.M", [0.25]), np.column_stack([expected, [0.3] * 4])
    )


def test_a_first_year_that_differs_does_not_set_the_unfished_state(tmp_path):
    model = loaded(tmp_path, TINY + varying("constant", "age_length[growth].linf", "years 2001", "values 60"))
    assert model.grid.first_year == 2000
    assert value(model, "population.length_at_age.Linf").tolist() == [80, 60, 80, 80, 80]
    assert value(model, "fleet.trawl.catch").tolist() == [0, 0, 50, 60, 0]


GEAR = "type logistic\na50 2\nato95 1"


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        ("type increasing\nl 1\nh 4\nv 0.2 0.5 0.25 0.9\nalpha 0.8", [0.2, 0.2, 0.5, 0.575, 0.9]),
        (
            "type double_exponential\nx1 1\nx0 2\nx2 4\ny1 0.1\ny0 0.2\ny2 0.8\nalpha 0.5",
            [0.05, 0.1, 0.2, 0.4, 0.8],
        ),
        ("type logistic\na50 3\nato95 0.25", [0, 1 / 130322, 0.5, 130321 / 130322, 1]),
        ("type inverse_logistic\na50 3\nato95 0.25", [1, 130321 / 130322, 0.5, 1 / 130322, 0]),
        ("type logistic_producing\nl 2\nh 5\na50 2\nato95 0.2\nalpha 0.5", [0, 0.25, 0.4999996, 0.5, 0.5]),
    ],
)
def test_curves_are_as_casal2_computes_them(tmp_path, curve, expected):
    model = loaded(tmp_path, edited(TINY, GEAR, curve))
    binder = model.binder()
    found = binder.bind(model.components["curve.gear"])(binder.grid.bins)
    np.testing.assert_allclose(np.squeeze(found), expected, rtol=1e-7)


def test_recruitment_deviations_follow_their_ramp(tmp_path):
    years = ("last_year_with_no_bias 2001", "first_year_with_bias 2002", "last_year_with_bias 2003")
    lines = (
        "deviation_values 0.1 -0.2 0.3 0.4",
        "sigma_r 0.6",
        *years,
        "first_recent_year_with_no_bias 2004",
    )
    text = edited(TINY, "beverton_holt", "beverton_holt_with_deviations")
    model = loaded(tmp_path, edited(text, "recruitment_multipliers 1 1 1 1", "\n".join(lines)))
    logs = np.log(model.binder(timeline="ahead").value("process.recruits.strength")).ravel()
    np.testing.assert_allclose(logs, [0.1, -0.353, 0.147, 0.4, 0], atol=1e-12)


def test_a_file_of_values_replaces_those_of_the_configuration(tmp_path):
    text = (
        TINY
        + transformation("log", "process[recruits].b0")
        + estimate("parameter_transformation[new].log_parameter")
    )
    imported(tmp_path, text)
    values = tmp_path / "values.out"

    def with_values(content, folder):
        values.write_text(content)
        return koura.load(import_casal2(tmp_path / "config.csl2", tmp_path / folder, estimates=values).path)

    model = with_values(
        "parameter_transformation[new].log_parameter\tselectivity[gear].alpha\r\n7.5 0.6\r\n", "a"
    )
    assert value(model, "process.recruits.B0") == pytest.approx(np.exp(7.5))
    assert value(model, "curve.gear.scale") == 0.6
    for content, cause in {
        "selectivity[gear].a50 selectivity[gear].ato95\n3\n": "line 2: has 1 values for 2",
        "selectivity[gears].a50\n3\n": "values.out: line 1.*no @selectivity gears",
        "selectivity[gear].a50\nthree\n": "line 2.*not a number",
        "process[recruits].b0\n3\n": "set by a @parameter_transformation",
        "3 4\n": "needs a line of parameters",
    }.items():
        with pytest.raises(InputError, match=cause):
            with_values(content, "b")


@pytest.mark.parametrize(
    "case",
    [
        "missing_end_table",
        "table_table",
        "duplicate_estimate_label",
        "method_commas",
        "zero_cv",
        "log_transformation",
    ],
)
def test_what_casal2_accepts_is_imported(tmp_path, case):
    config = CASES / "casal2" / case / "config.csl2"
    assert import_casal2(config, tmp_path).parameters == config.read_text().count("@estimate")
