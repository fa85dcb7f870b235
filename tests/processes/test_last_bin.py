"""The warning that growth piles up in the last size bin."""

import re

import numpy as np
import pytest
from support.command import koura_command
from support.models import tiny_model, write_model

import koura
from koura.runs.cautions import of_last_bin

SHORT = {
    "population.bins": {"from": 40, "to": 70, "width": 2},
    "process.growth": {"per": "year", "discretisation": "keep_mean"},
    "process.natural.M.start": 0.15,
}


def test_the_warning_gives_what_more_bins_would_add(tmp_path):
    """Against animals followed one cohort at a time, with no bins at all."""
    sizes = 93 - (93 - 41) * 0.75 ** np.arange(200)
    shares = np.exp(-0.15 * np.arange(200))
    missing = 1 - (shares * np.minimum(sizes, 69) ** 2.8).sum() / (shares * sizes**2.8).sum()
    model = tiny_model(tmp_path, "size", SHORT)
    (warning,) = of_last_bin(model, model.start)
    assert int(re.search(r"(\d+)% too low", warning.cause)[1]) / 100 == pytest.approx(missing, abs=0.03)


@pytest.mark.parametrize("changes", [{}, SHORT | {"process.growth.last_bin_stops_growing": True}])
def test_enough_bins_or_a_declaration_earn_no_warning(tmp_path, changes):
    model = tiny_model(tmp_path, "size", changes)
    assert not list(of_last_bin(model, model.start))


@pytest.mark.slow
def test_check_and_results_give_the_warning(tmp_path):
    faster = "process.growth.increment.second=11"
    path = write_model(tmp_path, "size")
    assert "reach the last bin, from 80" in koura_command("check", path, "--set", faster).err
    messages = koura.fit(koura.load(path, set=faster), at_start=True).summary["messages"]
    assert any("reach the last bin, from 80" in message for message in messages)
