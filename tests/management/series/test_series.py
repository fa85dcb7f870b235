"""Series that compare a stock with a reference point or with no fishing. All values are made up."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.cases import RESULTS
from support.models import tiny_model
from support.per_recruit import AgeStock, peak

import koura
from koura.runs.fitting import evaluate
from koura.runs.outputs import series_names

RATES = np.array([0, 0.1, 0.3, 0.2, 0.6, 0.1, 0.1, 0.2, 0.2, 0.2])
M = np.array([0.2] * 4 + [0.3] * 6)
STRENGTHS = [1, 2, 0.5, 1, 3, 1, 1, 0.2, 1, 1]


def series(model):
    found = evaluate(model, model.start)
    names = [name for name, _, area in series_names(model.system)]
    return dict(zip(names, found["series"], strict=True)) | dict(
        zip(model.system.indicators, found["indicators"], strict=True)
    )


def age_model(rates, changes):
    written = {
        "remove": ["fleet.a.catch", "fleet.b.catch", "indicator"],
        "fleet.a.harvest_rate": {"by": "year", "value": rates},
        "fleet.b.harvest_rate": {"by": "year", "value": rates / 10},
        "process.natural.M": {"by": "year", "value": M},
        "process.recruitment.strength": {"by": "year", "value": STRENGTHS},
    }
    return koura.load(RESULTS / "msy_after_closed_last_year", set=written | changes)


def test_spr_status_and_dynamic_b0_in_an_age_model():
    changes = {
        "measure.SPR": {"type": "spr"},
        "measure.intensity": {"type": "spr", "complement": True},
        "measure.status": {"type": "relative", "to": "msy"},
        "measure.pressure": {"type": "relative", "of": "a_rate", "to": "msy"},
        "measure.dynamic": {"type": "without_fishing"},
        "indicator.SPR_MSY": {"measure": "SPR", "at": "msy"},
        "indicator.B0_now": {"measure": "dynamic", "at": "msy"},
    }
    found, stock = series(age_model(RATES, changes)), AgeStock()
    spr = [
        stock.per_recruit(a, a / 10, m)[0] / stock.per_recruit(0, 0, m)[0]
        for a, m in zip(RATES, M, strict=True)
    ]
    assert_allclose(found["SPR"], [*spr, spr[-1]])
    assert_allclose(found["intensity"], 1 - found["SPR"], atol=1e-14)

    stock.M = 0.3
    best = peak(lambda a: sum(stock.at(a, a / 10)[1:]), 2)
    assert_allclose(found["status"], found["ssb"] / stock.at(best, best / 10)[0], rtol=1e-6)
    assert_allclose(found["pressure"][:10], RATES / best, rtol=1e-6)
    assert found["SPR_MSY"] == pytest.approx(
        stock.per_recruit(best, best / 10)[0] / stock.per_recruit(0, 0)[0], rel=1e-6
    )
    assert found["B0_now"] == pytest.approx(stock.at(0, 0)[0])
    assert_allclose(found["dynamic"], series(age_model(0 * RATES, {}))["ssb"])


def test_dynamic_b0_repeats_the_process_errors_and_not_the_states(tmp_path):
    states = np.array([0.1, -0.3, -0.2, -0.5, 0, -0.1])
    changes = {
        "season.year.steps": ["error", "production", "fishing"],
        "process.error": {"type": "process_error", "sd": 0.2, "state": {"by": "year", "value": states}},
        "measure.dynamic": {"type": "without_fishing", "of": "stock"},
        "measure.share": {"type": "relative", "of": "stock", "to": "without_fishing"},
    }
    found, unfished = series(tiny_model(tmp_path, "biomass", changes)), [600.0]
    for error in [*(states - np.log(found["stock"][:6] / 600)), 0, 0]:
        biomass = unfished[-1] * np.exp(error)
        unfished.append(biomass + 0.3 * biomass * (1 - biomass / 600))
    assert_allclose(found["dynamic"], unfished)
    assert_allclose(found["share"], found["stock"] / unfished)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"measure.x": {"type": "relative", "to": "mys"}}, "Did you mean 'msy'"),
        ({"measure.x": {"type": "ratio", "of": "catch", "to": {"type": "spr"}}}, "is itself a ratio"),
        (
            {"reference.x": {"type": "rate", "rate": 0.4, "of": {"type": "spr"}}},
            "cannot be a measure of type spr",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(changes, cause):
    with pytest.raises(koura.InputError, match=cause):
        age_model(RATES, changes)
