"""Slips that leave a model valid."""

import pytest
from support.models import tiny_model

import koura

pytestmark = pytest.mark.quick

BY_FLEET = "year,fleet,cpue,se\n2002,pots,1,0.1\n2003,nets,2,0.1\n2004,pots,1.5,0.1\n"
SECOND_FLEET = {"fleet.nets.extends": "pots", "process.fishing.fleets": ["pots", "nets"]}


def warnings(folder, changes=None, **options):
    return [
        f"{found.place}: {found.cause}" for found in tiny_model(folder, "age", changes, **options).warnings
    ]


@pytest.mark.parametrize(
    ("changes", "options", "expected"),
    [
        ({}, {"tables": {"cpue.csv": BY_FLEET}}, "uses the rows of every fleet: pots, nets"),
        (
            {"observation.again": {"extends": "cpue", "column": "cpue"}},
            {},
            "fits values of cpue.csv that observation.cpue also fits",
        ),
        (SECOND_FLEET, {}, "fleet.nets.catch: is the same as fleet.pots.catch"),
        ({"fleet.pots.selectivity.midpoint": 40}, {}, "in every bin at the start values; check its units"),
        ({"projection": {"a": {}, "b": {}}}, {}, "no indicator is after 2006"),
        (
            {},
            {"extra": "[scenario.low]\nprocess.naturl.M = 0.1\n"},
            "no such process. Did you mean 'natural'",
        ),
    ],
)
def test_a_likely_slip_earns_one_warning(tmp_path, changes, options, expected):
    (found,) = warnings(tmp_path, changes, **options)
    assert expected in found


def test_what_is_plainly_meant_earns_none(tmp_path):
    tables = {"cpue.csv": BY_FLEET}
    both = {"observation.cpue.data": {"table": "cpue.csv", "where": {"fleet": ["pots", "nets"]}}}
    assert warnings(tmp_path, both, tables=tables) == []
    apart = {
        "observation.cpue.data": {"table": "cpue.csv", "where": {"fleet": "pots"}},
        "observation.nets": {"extends": "cpue", "column": "cpue", "data": {"where": {"fleet": "nets"}}},
    }
    assert warnings(tmp_path, apart, tables=tables) == []
    alike = "[scenario.a]\nindicator.rates = { formula = '1' }\nindicator.rate_2004 = { measure = 'catch' }\n"
    assert warnings(tmp_path, {"indicator.rate": "1"}, extra=alike) == []
    assert warnings(tmp_path, SECOND_FLEET | {"fleet.nets.catch": "fleet.pots.catch"}) == []


def test_a_data_folder_that_supplies_nothing_is_named(tmp_path):
    (folder := tmp_path / "new").mkdir()
    (found,) = warnings(tmp_path, data=folder)
    assert "no table was read from" in found and "catch.csv" in found
    (folder / "cpue.csv").write_bytes((tmp_path / "cpue.csv").read_bytes())
    assert warnings(tmp_path, data=folder) == []


def test_an_exploitation_rate_in_percent_is_refused_but_a_high_f_is_not(tmp_path):
    changes = {"projection.hard.fleet.pots.harvest_rate": 10}
    with pytest.raises(koura.InputError, match=r"hard\.fleet\.pots\.harvest_rate: is a share"):
        warnings(tmp_path, changes)
    assert warnings(tmp_path, changes | {"process.fishing.method": "baranov"}) == []


def test_a_misspelt_name_in_an_override_is_met_with_the_right_one(tmp_path):
    with pytest.raises(koura.InputError, match=r"needs a `type`\. Did you mean 'natural'"):
        warnings(tmp_path, {"process.naturl.M": 0.1})


def test_a_biomass_is_not_weighed_again(tmp_path):
    with pytest.raises(koura.InputError, match="already in weight"):
        tiny_model(tmp_path, "biomass", {"population.weight": {"type": "values", "values": 2}})


@pytest.mark.parametrize("address", ["process.natural.relative", "fleet.pots.retention", "population.weight"])
def test_a_formula_that_goes_below_zero_is_refused_wherever_it_is_used(tmp_path, address):
    with pytest.raises(koura.InputError, match=f"{address}: falls to -1"):
        tiny_model(tmp_path, "age", {address: {"type": "formula", "formula": "1.5 - x / 2"}})
