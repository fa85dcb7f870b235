"""North Sea cod against SAM's own fit, and the analyses that follow from it."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koura
from koura.runs.correlations import correlation_matrix

pytestmark = pytest.mark.slow

VALIDATION = Path(__file__).parents[2] / "validation"
MODEL = VALIDATION / "north_sea_cod.toml"


@pytest.fixture(scope="module")
def data(external):
    return external / "sam" / "north_sea_cod"


@pytest.fixture(scope="module")
def run(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cod") / "run"
    command = [sys.executable, "-m", "koura", "fit", MODEL, "--data", data, "--out", folder, "--json"]
    assert json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["converged"]
    return koura.open_run(folder)


def test_the_fit_is_sams(run, data, monkeypatch):
    monkeypatch.syspath_prepend(VALIDATION)
    from models.sam import gaps

    found = gaps(run, data)
    assert found["objective"] < 5e-5 and found["errors"] < 0.02
    assert found["parameters"] < 1e-3 and found["yearly"] < 1e-3
    assert (run.summary["marginal"]["parameters"], run.summary["marginal"]["integrated"]) == (34, 636)


def test_the_correlations_of_the_states_give_sams_error_for_fbar(run):
    assert len(run.table("correlations")) == 34 * 33 / 2 + 34 * 636
    names = [f"fleet.all.vulnerability.deviations.{age}.2015" for age in (2, 3, 4)]
    at, rows = run.parameters.index.get_indexer(names), run.parameters.loc[names]
    slopes = np.exp(rows["value"]) / np.exp(rows["value"]).sum() * rows["se"]
    assert_allclose(np.sqrt(slopes @ correlation_matrix(run)[np.ix_(at, at)] @ slopes), 0.12236, rtol=1e-3)
