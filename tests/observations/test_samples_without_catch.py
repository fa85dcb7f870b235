"""A fleet's shares where it caught nothing are those of a very small catch."""

import numpy as np
import pytest
from support.cases import RESULTS
from support.models import tiny_model

import koura
from koura.runs.simulation import predict

SAMPLED = {"fleet": "pots", "sample_size": 20, "likelihood": {"type": "multinomial"}}


def test_a_composition_is_selectivity_times_numbers():
    run = koura.fit(RESULTS / "composition_without_catch")
    survival = np.exp(-0.2)
    unfished = np.array([1, survival, survival**2 / (1 - survival)])
    assert run.table("fit_ages").query("year == 2000")["expected"].to_numpy() == pytest.approx(
        unfished / unfished.sum()
    )
    assert np.isfinite(run.summary["max_gradient"])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pope", pytest.param("baranov", marks=pytest.mark.slow)])
def test_shares_are_the_limit_of_a_small_catch_while_another_fleet_fishes(tmp_path, method):
    changes = {
        "population.categories": ["m", "f"],
        "process.fishing": {"fleets": ["pots", "nets"], "method": method},
        "fleet.nets": {"harvest_rate": 0.5, "selectivity": {"type": "logistic", "midpoint": 70, "to_95": 9}},
        "fleet.pots": {"size_limit": 55, "vulnerability": {"by": "category", "m": 1, "f": 0.5}},
        "observation.sizes": SAMPLED | {"type": "proportions_at_size", "data": "sizes.csv", "below": "drop"},
        "observation.sexes": SAMPLED | {"type": "sex_ratio", "data": "sexes.csv"},
        "observation.discards": {
            "type": "discard_fraction",
            "fleet": "pots",
            "data": "discards.csv",
            "likelihood": {"type": "normal", "sd": 0.1},
        },
    }
    tables = {
        "sizes.csv": "year,50,60,70,80\n2002,1,2,3,4\n2003,1,2,3,4\n",
        "sexes.csv": "year,category,count\n2002,m,5\n2002,f,3\n2003,m,4\n2003,f,4\n",
        "discards.csv": "year,discards\n2002,0.2\n2003,0.1\n",
    }
    catch = "year,catch\n2001,40\n2002,{}\n2003,60\n2004,80\n2005,50\n2006,30\n"
    none, little = (
        tiny_model(tmp_path, "size", changes, tables=tables | {"catch.csv": catch.format(amount)})
        for amount in (0, 1e-8)
    )
    found, wanted = (predict(model, model.start)["samples"] for model in (none, little))
    for name in ("sizes", "sexes", "discards"):
        assert [model.system.observations[name].may_lack_catch for model in (none, little)] == [True, False]
        assert found[name]["expected"] == pytest.approx(wanted[name]["expected"], rel=1e-7)


@pytest.mark.parametrize(
    ("table", "stands_in"), [("year,1,2,3,4,5\n2002,", False), ("year,season,1,2,3,4,5\n2002,late,", True)]
)
def test_a_closed_season_counts_only_in_a_sample_of_its_own(tmp_path, table, stands_in):
    """A yearly sample is of the seasons that were fished."""
    changes = {
        "season": [
            {"name": "early", "length": 0.5, "steps": ["recruitment", "fishing", "natural"]},
            {"name": "late", "length": 0.5, "steps": ["fishing", "natural", "ageing"]},
        ],
        "fleet.pots.catch": {"table": "seasons.csv"},
        "measure.stock.seasons": "early",
        "observation.ages": SAMPLED | {"type": "proportions_at_age", "data": "ages.csv"},
    }
    catches = "".join(f"{year},early,30\n{year},late,0\n" for year in range(2001, 2007))
    tables = {"ages.csv": table + "1,2,3,4,5\n", "seasons.csv": "year,season,catch\n" + catches}
    model = tiny_model(tmp_path, "age", changes, tables=tables)
    assert model.system.observations["ages"].may_lack_catch == stands_in
    if stands_in:
        assert predict(model, model.start)["samples"]["ages"]["expected"].sum() == pytest.approx(1)
