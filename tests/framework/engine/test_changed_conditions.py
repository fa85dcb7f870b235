"""What projections, strategies and reference points keep, change and refuse."""

import numpy as np
import pytest
from support.models import tiny_model
from support.strategies import write_operating_model

import koura

pytestmark = pytest.mark.quick

STRENGTH = "process.recruitment.strength"
AREAS = {"population.areas": ["n", "s"], "observation.cpue.areas": "n", "process.recruitment.R0.by": "area"}
TWO_SEASONS = {
    "season": [
        {"name": "a", "length": 0.5, "steps": ["production", "fishing"]},
        {"name": "b", "length": 0.5, "steps": ["fishing"]},
    ],
    "measure.stock.seasons": "a",
}


def warnings(model):
    return "\n".join(map(str, model.warnings))


@pytest.mark.parametrize(("after", "expected"), [("zero", 1), ("last", 1), ("mean", 4)])
def test_reference_points_take_the_mean_recruitment_strength_but_never_the_last(tmp_path, after, expected):
    deviations = {"sd": 0.5, "years": [2005, 2006], "start": np.log([2, 8]).tolist(), "after": after}
    model = tiny_model(tmp_path, changes={f"{STRENGTH}.deviations": deviations})
    assert model.binder(timeline="reference").value(STRENGTH).item() == pytest.approx(expected)
    assert model.binder(timeline="initial").value(STRENGTH).item() == 1


def test_a_projection_that_drops_deviations_is_told_so(tmp_path):
    def projecting(strength):
        changes = {f"{STRENGTH}.deviations.sd": 0.5, f"projection.p.{STRENGTH}": strength}
        return warnings(tiny_model(tmp_path, changes=changes))

    assert "replaces the deviations too" in projecting(0.8)
    assert not projecting(f"0.8 * {STRENGTH}")


def test_a_formula_on_one_cell_of_a_changed_key_is_told_that_it_stays(tmp_path):
    changes = {
        "parameter.a": {"by": "bin", "value": [1, 2, 3, 4, 5]},
        "fleet.pots.selectivity.midpoint": "parameter.a.2",
        "projection.p.parameter.a": 3,
    }
    assert "keeps the declared parameter.a.2 under projection.p" in warnings(
        tiny_model(tmp_path, "age", changes)
    )


@pytest.mark.parametrize("conditions", ["initial", "projection.p"])
def test_the_unfished_biomass_cannot_change(tmp_path, conditions):
    changes = {
        "remove": "process.recruitment.R0",
        "process.recruitment": {"B0": 900, "spawners": {"type": "biomass", "after": "recruitment"}, "lag": 1},
        f"{conditions}.process.recruitment.B0": 450,
    }
    with pytest.raises(koura.InputError, match=r"cannot change process.recruitment.B0"):
        tiny_model(tmp_path, changes=changes)


def test_a_value_that_no_level_takes_is_pointed_out(tmp_path):
    def with_levels(levels):
        changes = {"process.natural.M": {"by": "bin", "value": 0.2, **levels}}
        return warnings(tiny_model(tmp_path, changes=changes))

    assert "every level has its own value" in with_levels({"1": 0.5, "2+": 0.3})
    assert not with_levels({"1": 0.5})


def test_a_table_of_catch_by_group_is_not_taken_again_in_each_area(tmp_path):
    changes = AREAS | {"group.g.both": ["n", "s"], "fleet.pots.catch.value": 0}
    with pytest.raises(koura.InputError, match="by g would be taken again in each area"):
        tiny_model(tmp_path, changes=changes, tables={"catch.csv": "year,g,catch\n2001,both,40\n"})


def test_epochs_of_whole_years_do_not_vary_by_season(tmp_path):
    changes = TWO_SEASONS | {
        "epoch.e": {"old": 2001, "new": 2004},
        "fleet.pots.seasons": "a",
        "parameter.x": {"by": "e", "old": 1, "new": 2},
    }
    value = tiny_model(tmp_path, "biomass", changes).binder().value("parameter.x")
    assert value.ravel().tolist() == [1, 1, 1, 2, 2, 2]


def test_shares_of_recruits_by_area_alone_are_refused(tmp_path):
    changes = AREAS | {"fleet.pots.areas": "n", "process.recruitment.share": {"by": "area", "n": 3, "s": 1}}
    with pytest.raises(koura.InputError, match="divides each area's own recruits"):
        tiny_model(tmp_path, changes=changes)


def test_a_projected_catch_from_a_formula_cannot_be_negative(tmp_path):
    def projecting(catch):
        return tiny_model(tmp_path, changes={"projection.p.fleet.pots.catch": catch})

    projecting("fleet.pots.catch - 30")  # below zero only in 2002, which it does not change
    with pytest.raises(koura.InputError, match=r"projection.p.fleet.pots.catch: is -10 at the start values"):
        projecting("fleet.pots.catch - 40")


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        (
            {"parameter.a": 0.1, "process.production.r.deviations.sd": "parameter.a"}
            | {"strategy.shared.parameter.a": 0.5},
            "strategy.shared: cannot change process.production.r.deviations.sd",
        ),
        (
            {"parameter.a": 0.01, "strategy.shared.parameter.a": 0.2}
            | {"strategy.shared.fleet.sport.harvest_rate": "parameter.a"},
            "for its changed value write strategy.shared.parameter.a",
        ),
    ],
)
def test_a_strategy_is_checked_as_a_projection_is(tmp_path, changes, fault):
    with pytest.raises(koura.InputError, match=fault):
        koura.load(write_operating_model(tmp_path), set=changes)
