"""Advice where F is held in `vulnerability`, where a fleet only discards, and over seasons. All made up."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.models import tiny_model

import koura
from koura.management.advice.status import with_status
from koura.runs.fitting import evaluate
from koura.runs.outputs import series_names

F = np.array([0.1, 0.2, 0.3, 0.6, 0.4, 0.2])
BY_YEAR = {"by": "year", **{str(2001 + at): one for at, one in enumerate(F.tolist())}}
IN_VULNERABILITY = {
    "remove": ["fleet.pots.catch", "fleet.pots.selectivity"],
    "process.fishing.method": "baranov",
    "fleet.pots.harvest_rate": 1,
    "fleet.pots.vulnerability": BY_YEAR,
    "measure.F": {"type": "mean_f"},
    "reference.recent": {"type": "years", "years": [2004, 2006]},
}
BYCATCH = {
    "process.fishing.fleets": ["pots", "trawl"],
    "fleet.trawl": {"harvest_rate": 0.05, "may_keep": 0, "discard_mortality": 1},
    "reference.recent": {"type": "years", "years": [2004, 2006]},
}


def projected(model, projection, measure):
    found = evaluate(model, model.start, list(model.system.projections).index(projection))["series"]
    return found[[name[0] for name in series_names(model.system)].index(measure), model.grid.year_count :]


def test_a_reference_and_its_projection_keep_the_f_of_their_years(tmp_path):
    model = tiny_model(tmp_path, "age", IN_VULNERABILITY | {"projection.mean.reference": "recent"})
    assert_allclose(projected(model, "mean", "F"), F[3:].mean())


@pytest.mark.slow
def test_pattern_and_selectivity_years_allow_for_vulnerability(tmp_path):
    stated = {"type": "rate", "rate": 0.7, "of": "F", "held_fleets": ["b"], "pattern_years": [2004, 2005]}
    changes = {
        "process.fishing.fleets": ["pots", "b"],
        "fleet.b": {"harvest_rate": 0.5, "vulnerability": BY_YEAR},
        "measure.b_F": {"type": "mean_f", "fleets": ["b"]},
        "reference.stated": stated | {"selectivity_years": [2001, 2002]},
        "projection.stated": {"reference": "stated", "fleet": {"pots": {"vulnerability": 0.9}}},
    }
    model = tiny_model(tmp_path, "age", IN_VULNERABILITY | changes)
    assert_allclose(projected(model, "stated", "F"), 0.7)
    assert_allclose(projected(model, "stated", "b_F"), 0.5 * F[3:5].mean())


@pytest.mark.slow
def test_status_finds_the_f_in_vulnerability(tmp_path):
    changes = {"status": {"target": "recent", "draws": 20}}
    run = with_status(koura.fit(tiny_model(tmp_path, "age", IN_VULNERABILITY | changes)))
    assert_allclose(run.table("status").query("ratio == 'fishing_over_target'")["value"], F / F[3:].mean())
    assert not any("selectivity" in note for note in run.summary["status"]["notes"])


@pytest.mark.slow
def test_status_notes_an_f_in_selectivity(tmp_path):
    changes = {
        "remove": ["fleet.pots.catch", "fleet.pots.selectivity"],
        "fleet.pots.harvest_rate": 1,
        "fleet.pots.selectivity": {"type": "values", "values": BY_YEAR},
        "reference.recent": {"type": "years", "years": [2004, 2006]},
        "status": {"target": "recent", "draws": 20},
    }
    run = with_status(koura.fit(tiny_model(tmp_path, "age", changes)))
    assert any("pots ranges from 0.1 to 0.6" in note for note in run.summary["status"]["notes"])


def test_a_stated_rate_beside_an_estimated_vulnerability_earns_a_warning(tmp_path):
    changes = {
        "fleet.pots.vulnerability": {"value": 0.3, "deviations": {"sd": 0.2}},
        "reference.M": {"type": "rate", "rate": 0.3},
    }
    warnings = tiny_model(tmp_path, "age", IN_VULNERABILITY | changes).warnings
    assert any("give `of` a measure of type mean_f" in str(warning) for warning in warnings)


def test_a_fleet_that_only_discards_is_not_stopped_by_a_rule_on_catch(tmp_path):
    changes = {
        "projection.steady.rule": {"type": "constant_catch", "catch": 20},
        "projection.buffered.rule": {"type": "reference_rate", "reference": "recent", "buffer": 0.8},
        "projection.steady.overfishing": {"type": "constant_rate"},
    }
    model = tiny_model(tmp_path, "biomass", BYCATCH | changes)
    assert_allclose(projected(model, "steady", "catch"), 20)
    assert_allclose(projected(model, "steady", "trawl_rate"), 0.05)
    assert_allclose(projected(model, "buffered", "trawl_rate"), 0.04)


@pytest.mark.slow
def test_status_sums_a_measure_of_fishing_over_the_seasons(tmp_path):
    late = {"by": ["year", "season"], "2001-2005": {"early": 0.1, "late": 0.1}}
    changes = {
        "remove": ["fleet.pots.catch", "season.year"],
        "season.early": {"steps": ["production", "fishing"], "length": 0.5},
        "season.late": {"steps": ["fishing"], "length": 0.5},
        "measure.stock.seasons": ["early"],
        "fleet.pots.harvest_rate": late | {"2006": {"early": 0.1, "late": 0.3}},
        "measure.met": {"type": "biomass", "before": "fishing"},
        "reference.early": {"type": "years", "years": [2001, 2003]},
        "status": {"target": "early", "fishing": {"type": "ratio", "of": "catch", "to": "met"}, "draws": 20},
    }
    run = with_status(koura.fit(tiny_model(tmp_path, "biomass", changes)))
    assert run.summary["status"]["ratios"]["fishing_over_target"]["value"] == pytest.approx(2)


@pytest.mark.parametrize("fishing", ["SPR", {"type": "relative", "of": "SPR", "to": "msy"}])
def test_a_measure_that_falls_with_fishing_is_refused(tmp_path, fishing):
    with pytest.raises(koura.InputError, match="must rise with fishing"):
        tiny_model(
            tmp_path, "age", {"measure.SPR": {"type": "spr", "of": "stock"}, "status.fishing": fishing}
        )
