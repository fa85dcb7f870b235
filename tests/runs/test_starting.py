"""Results at the start values, and fits that start from another run."""

import json

import numpy as np
import pytest
from support.command import koura_command
from support.models import tiny_model, write_model

import koura
from koura.reports.cautions import verdict

K, R = "process.production.K", "process.production.r"


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    run = koura.fit(tiny_model(folder, "biomass"))
    run.save(folder / "run")
    return run


def test_results_at_the_start_are_those_of_a_hand_calculation(tmp_path):
    run = koura.fit(tiny_model(tmp_path, "biomass"), at_start=True)
    stock = [600.0]
    for catch in (40, 0, 60, 80, 50):
        stock.append(stock[-1] + 0.3 * stock[-1] * (1 - stock[-1] / 600) - catch)
    sd = np.array([0.1, 0.2, 0.1, 0.3, 0.1])
    errors = np.log(np.array([1.0, 1.1, 0.9, 0.8, 0.85]) / np.delete(stock, 4))
    errors -= np.average(errors, weights=sd**-2)
    assert run.summary["objective"]["terms"]["cpue"] == pytest.approx(
        sum(np.log(sd) + (errors / sd) ** 2 / 2)
    )
    assert run.quantities["value"].tolist() == pytest.approx([600, stock[-1] / 600])
    assert not run.converged and run.quantities["se"].isna().all()
    assert "not fitted" in verdict(run).text and "NOT FITTED" in repr(run)


def test_the_command_evaluates_one_model_at_anothers_estimates(tmp_path, fitted):
    options = "--at-start", "--start-from", fitted.folder, "--out", tmp_path / "run", "--json"
    done = koura_command("fit", write_model(tmp_path, "biomass"), *options)
    summary = json.loads(done.out)
    assert done.status == 0 and summary["at_start"]
    assert summary["objective"]["total"] == pytest.approx(fitted.summary["objective"]["total"], abs=1e-10)


def test_a_fit_starts_from_a_run(tmp_path, fitted):
    run = koura.fit(tiny_model(tmp_path, "biomass", {f"{K}.start": 9000}), start_from=fitted)
    assert run.converged and run.parameters["start"].tolist() == fitted.values.tolist()
    assert run.values == pytest.approx(fitted.values, rel=1e-6)


def test_held_values_and_bounds_come_first_and_are_named(tmp_path, fitted):
    model = tiny_model(tmp_path, "biomass", {f"{R}.phase": 0, f"{K}.start": 6000, f"{K}.bounds": [5000, 1e4]})
    run = koura.fit(model, start_from=fitted.folder, at_start=True)
    assert run.parameters["value"].to_dict() == {K: 5000, R: 0.3}
    said = run.summary["messages"][-1]
    assert f"moved onto them: {K}" in said and f"own start values: {R}" in said


def test_a_run_with_nothing_in_common_is_refused(tmp_path, fitted):
    with pytest.raises(koura.InputError, match="has none of the parameters"):
        koura.fit(tiny_model(tmp_path, "age"), start_from=fitted)


def test_start_values_are_given_by_name(tmp_path):
    model = tiny_model(tmp_path, "biomass")
    assert koura.fit(model, start_from={K: 700}, at_start=True).values.tolist() == [0.3, 700]
    with pytest.raises(koura.InputError, match=r"(?s)no parameter 'K'.*outside its bounds"):
        koura.fit(model, start_from={"K": 700, R: 2})


def test_a_column_of_a_runs_parameters_gives_start_values(fitted):
    run = koura.fit(fitted.model, at_start=True, start_from=fitted.parameters["value"] * 1.1)
    np.testing.assert_allclose(run.parameters["value"], fitted.parameters["value"] * 1.1)
