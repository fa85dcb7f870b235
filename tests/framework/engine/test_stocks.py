"""Several stocks in one model, against the same stocks in models of their own."""

import pytest
from support.models import tiny_model

from koura.errors import InputError
from koura.runs.evaluating import evaluate

STOCKS = {"east": (500, 0.6), "west": (2000, 0.9)}


def stock(name, B0, steepness):
    own = {"categories": [name]}
    return {
        f"measure.{name}": {"type": "biomass", **own},
        f"measure.{name}_catch": {"type": "catch", **own},
        f"process.{name}": {
            "type": "recruitment",
            "B0": B0,
            "spawners": name,
            "lag": 1,
            "stock_recruit": {"type": "beverton_holt", "steepness": steepness},
            **own,
        },
        f"reference.{name}": {"type": "msy", "of": f"{name}_catch"},
        f"indicator.{name}_B0": {"measure": name, "at": "unfished"},
        f"indicator.{name}_now": {"measure": name, "at": "last"},
        f"indicator.{name}_recruits": {"measure": {"type": "recruits", "process": name}, "at": "last"},
        f"indicator.{name}_MSY": {"measure": f"{name}_catch", "at": name},
    }


def model_of(folder, names, changes=None):
    shared = {
        "remove": ["process.recruitment", "fleet.pots.catch"],
        "population.categories": names,
        "season.year.steps": [*names, "fishing", "natural", "ageing"],
        "fleet.pots.harvest_rate": 0.15,
    }
    own = {address: value for name in names for address, value in stock(name, *STOCKS[name]).items()}
    return tiny_model(folder, "age", shared | own | (changes or {}))


def indicators(model):
    return dict(zip(model.system.indicators, evaluate(model, model.start)["indicators"], strict=True))


@pytest.mark.slow
def test_each_stock_has_its_own_B0_recruitment_and_msy(tmp_path):
    both = indicators(model_of(tmp_path, list(STOCKS)))
    assert (both["east_B0"], both["west_B0"], both["B0"]) == pytest.approx((500, 2000, 2500))
    for name in STOCKS:
        alone = {key: value for key, value in indicators(model_of(tmp_path, [name])).items() if name in key}
        assert {key: both[key] for key in alone} == pytest.approx(alone, rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"process.east.categories": ["east", "west"]}, "B0 needs separate stocks"),
        ({"process.east.spawners": "stock"}, "must count only its own stock"),
        (
            {
                "season.year.steps": ["east", "west", "straying", "fishing", "natural", "ageing"],
                "process.straying": {"type": "maturation", "immature": ["east"], "mature": ["west"]}
                | {"probability": {"type": "values", "values": 0.1}},
            },
            "also supplies west",
        ),
    ],
)
def test_stocks_that_share_animals_cannot_each_have_a_B0(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        model_of(tmp_path, list(STOCKS), changes)
