"""Measures of some categories, seasons or times."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.models import tiny_model

from koura.framework.engine.evaluation import Evaluation

MEASURES = {
    "whole": {"type": "surplus_production"},
    "half": {"type": "surplus_production", "biomass": {"type": "biomass", "categories": ["east"]}},
    "pooled": {"type": "blend", "of": "stock", "data": "times.csv", "mean_is": "shares"},
}


def _series(system, values):
    history = Evaluation(system, values).history
    return {name: history.series(system.measures[name]).ravel() for name in (*MEASURES, "stock")}


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    changes = {
        "population.categories": ["east", "west"],
        "process.production.K.by": "category",
        "measure": MEASURES,
    }
    tables = {"times.csv": "year,into_year,weight\n2001,2002,1\n2002,2002,3\n"}
    model = tiny_model(tmp_path_factory.mktemp("halves"), "biomass", changes, tables=tables)
    return model.compiled(_series)(model.start)


def test_the_production_of_one_of_two_like_stocks_is_half(series):
    assert_allclose(series["half"], np.asarray(series["whole"]) / 2, atol=1e-9)
    assert series["half"][1] == pytest.approx(0.3 * 580 * (1 - 580 / 600))


def test_an_index_of_blended_shares_is_the_mean_amount(series):
    assert_allclose(series["pooled"][:2], [1200, (1200 + 3 * 1160) / 4])


def test_a_ratio_of_flows_says_which_seasons_it_leaves_out(tmp_path):
    changes = {
        "remove": ["season.year", "observation.cpue", "indicator"],
        "season.early": {"length": 0.5, "steps": ["production", "fishing"]},
        "season.late": {"length": 0.5, "steps": ["fishing"]},
        "fleet.pots.catch": {"by": "season", "value": 5},
        "measure.share": {"type": "ratio", "of": {"type": "catch", "seasons": ["late"]}, "to": "catch"},
    }
    assert any("sums only late" in one.cause for one in tiny_model(tmp_path, "biomass", changes).warnings)
