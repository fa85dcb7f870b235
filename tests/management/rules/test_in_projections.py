"""Projections that follow a rule, against sums per recruit and a Schaefer stock worked by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from support.cases import RESULTS
from support.models import tiny_model
from support.per_recruit import AgeStock, SizeStock
from support.references import RATES, READ, REFERENCES, age_model, expected, size_model

import koura
from koura.runs.fitting import evaluate
from koura.runs.outputs import series_names


def series(model, projection, values=None):
    """By measure, the projected years."""
    index = list(model.system.projections).index(projection)
    found = evaluate(model, model.start if values is None else values, index)["series"]
    names = series_names(model.system)
    return {name[0]: row[model.grid.year_count :] for name, row in zip(names, found, strict=True)}


def at_each_reference(references):
    return {"population.project_to": 2400} | {f"projection.{name}.reference": name for name in references}


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["age", "size"])
def test_a_long_projection_settles_on_each_reference(tmp_path, structure):
    changes = at_each_reference(REFERENCES)
    if structure == "age":
        model, stock = age_model(REFERENCES, **changes), AgeStock()
    else:
        model, stock = size_model(tmp_path, REFERENCES, **changes), SizeStock()
    for name in REFERENCES:
        found = series(model, name)
        assert_allclose([found[measure][-1] for measure in READ.values()], expected(stock, name), rtol=2e-6)
        assert_allclose(found["advised_catch"], found["catch"])
        assert_allclose(found["overfishing_limit"], found["catch"])


@pytest.mark.slow
def test_a_biomass_model_settles_on_each_reference():
    references = {name: keys for name, keys in REFERENCES.items() if name != "F40"}
    changes = {"remove": ["fleet.a.catch", "indicator"], "process.fishing.fleets": ["a", "b"]}
    for name, keys in references.items():
        changes[f"reference.{name}"] = keys
        changes |= {f"indicator.{name}_{at}": {"measure": of, "at": name} for at, of in READ.items()}
    model = koura.load(
        RESULTS / "msy_zero_when_capacity_rises", set=changes | RATES | at_each_reference(references)
    )
    levels = dict(zip(model.system.indicators, evaluate(model, model.start)["indicators"], strict=True))
    for name in references:
        found = series(model, name)
        assert_allclose(
            [found[of][-1] for of in READ.values()], [levels[f"{name}_{at}"] for at in READ], 1e-6
        )


# Production, and then fishing by pots and a bycatch of 2%. `left` is what fishing leaves.
K, R, BYCATCH, CATCHES = 600, 0.3, 0.02, [150, 120, 90, 60, 50, 30]
STICK = {"type": "hockey_stick", "reference": "B40", "zero_at": 0.25}
YEARLY = {"by": "year", "2007": 0.9, "2008+": 0.8}
PROJECTIONS = {
    "ices": {"rule": STICK | {"relative_to": 300, "zero_at": 0, "buffer": YEARLY, "buffer_on": "rate"}},
    "forty_ten": {
        "rule": STICK
        | {"relative_to": "unfished", "full_at": 0.5, "zero_at": 0.1, "cut_on": "catch", "buffer": 0.9}
    },
    "mixed": {"rule": STICK | {"line_on": "catch", "multiple": 0.8}},
    "crab": {"rule": "buffered", "overfishing": "tier"},
    "closed": {"rule": STICK | {"relative_to": 400, "closed_at": 0.9}},
    "late": {"reference": "B40", "rules_from": 2009, "fleet.pots.catch": 10},
    "steady": {"rule": {"type": "constant_rate", "rate": 0.05}, "rule_fleets": ["pots"]},
}


def schaefer(folder, **changes):
    written = {
        "population.project_to": 2012,
        "process.fishing.fleets": ["pots", "trawl"],
        "fleet.trawl.harvest_rate": BYCATCH,
        "fleet.pots.catch": {"by": "year", **{str(2001 + at): one for at, one in enumerate(CATCHES)}},
        "status.target": "B40",
        "measure.left": {"type": "biomass", "after": "fishing"},
        "reference.B40": {"type": "depletion", "ratio": 0.4, "held_fleets": ["trawl"]},
        "rule.tier": STICK | {"of": "left", "zero_at": 0.1, "closed_at": 0.25},
        "rule.buffered": STICK | {"of": "left", "zero_at": 0.1, "closed_at": 0.25, "buffer": 0.75},
    }
    for name, keys in PROJECTIONS.items():
        written |= {f"projection.{name}.{key}": value for key, value in keys.items()}
    return tiny_model(folder, "biomass", {"remove": ["fleet.pots.catch"]} | written | changes)


def by_hand(name, capacity=K):
    """[year, (advised catch, overfishing limit)] of the pots."""

    def grown(biomass):
        return biomass + R * biomass * (1 - biomass / capacity)

    target = 0.4 * capacity
    full = 1 - target / grown(target) - BYCATCH

    def ramp(status, zero_at=0.25, full_at=1):
        return np.clip((status - zero_at) / (full_at - zero_at), 0, 1)

    def tier(met):
        return brentq(lambda u: u - full * ramp(met * (1 - u - BYCATCH) / target, 0.1), 0, 1, xtol=1e-14)

    biomass, rows = capacity, []
    for catch in CATCHES:
        biomass = grown(biomass) * (1 - BYCATCH) - catch
    for year in range(2007, 2013):
        met, status = grown(biomass), biomass / target
        rate = {
            "ices": full * min(biomass / 300, 1) * (0.9 if year == 2007 else 0.8),
            "forty_ten": 0.9 * full * ramp(biomass / capacity, 0.1, 0.5) * max(0.5 * capacity / biomass, 1),
            "mixed": 0.8 * full * ramp(status) * max(1 / status, 1),
            "crab": 0.75 * tier(met),
            "closed": full * ramp(biomass / 400) * (biomass > 360),
            "late": full if year >= 2009 else 10 / met,
            "steady": 0.05,
        }[name]
        limit = tier(met) if name == "crab" else full
        rows.append((np.nan if name == "late" and year < 2009 else rate * met, limit * met))
        biomass = met * (1 - rate - BYCATCH)
    return np.array(rows)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return schaefer(tmp_path_factory.mktemp("schaefer"))


@pytest.mark.parametrize("name", PROJECTIONS)
def test_each_rule_follows_a_calculation_by_hand(model, name):
    found, (advised, limit) = series(model, name), by_hand(name).T
    assert_allclose(found["pots_advised_catch"], advised, rtol=1e-7)
    assert_allclose(found["trawl_rate"], BYCATCH)
    assert_allclose(found["advised_catch"], found["pots_advised_catch"] + found["trawl_advised_catch"])
    assert_allclose(found["pots_overfishing_limit"], limit, rtol=1e-7)
    if name == "closed":
        assert advised[0] == 0 < advised[-1]


@pytest.mark.slow
def test_the_advice_has_the_standard_errors_of_the_calculation_by_hand(tmp_path):
    run = koura.project(koura.fit(schaefer(tmp_path, **{"process.production.r": R})))
    (capacity, se), table = run.parameters.iloc[0][["value", "se"]], run.table("advice")
    for name in ("forty_ten", "crab"):
        slopes = (by_hand(name, capacity + 1e-3) - by_hand(name, capacity - 1e-3)) / 2e-3
        for column, quantity in enumerate(("advised_catch", "overfishing_limit")):
            rows = table.query(f"projection == '{name}' and fleet == 'pots' and measure == '{quantity}'")
            assert_allclose(rows["value"], by_hand(name, capacity)[:, column], rtol=1e-7)
            assert_allclose(rows["se"], np.abs(slopes[:, column]) * se, rtol=1e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"projection.late.reference": "B4"}, "Did you mean"),
        ({"projection.late.rule": "tier"}, "only one of"),
        ({"projection.late.rules_from": 2007}, "would be overruled"),
        ({"projection.late.rules_from": 2006}, "must come after 2006"),
        ({"projection.crab.rule_fleets": ["trawl"]}, "would do nothing"),
        ({"rule.tier.zero_at": [0.1, 0.2]}, "needs one level"),
        ({"rule.tier.zero_at": 1}, "must be below `full_at`"),
        ({"rule.tier.max_change": 0.2}, "only `koura mse` applies"),
        ({"projection.forty_ten.rule.buffer_on": "rate"}, 'needs `cut_on = "rate"`'),
        ({"projection.other.rules_from": 2008}, "needs `rule` or `reference`"),
        ({"projection.steady.solve.risks": {"B0": 0.1}}, "must read a projected year"),
        ({"status.limit_relative_to": "Blim"}, "there is no reference point 'Blim'"),
    ],
)
def test_bad_keys_are_refused(tmp_path, changes, cause):
    with pytest.raises(koura.InputError, match=cause):
        schaefer(tmp_path, **changes)


def test_a_total_rate_is_capped_and_divided_and_a_fleet_is_held_at_its_own_years(tmp_path):
    rule = {"type": "reference_rate", "reference": "tenth"}
    changes = {
        "remove": ["fleet.pots.catch"],
        "population.project_to": 2007,
        "process.fishing.fleets": ["pots", "nets", "trawl"],
        "fleet.pots.harvest_rate": {"by": "year", "value": 0.01, "2006": 0.03},
        "fleet.nets.harvest_rate": {"by": "year", "value": 0.04, "2006": 0.01},
        "fleet.trawl.harvest_rate": {"by": "year", "value": 0.02, "2001": 0.05, "2002": 0.03},
        "reference.tenth": {
            "type": "rate",
            "rate": 0.1,
            "held_fleets": ["trawl"],
            "held_years": [2001, 2002],
        },
        "reference.early": {"type": "years", "years": [2001, 2003]},
        "projection.capped.rule": rule | {"max_total_rate": 0.08, "multiple": 0.5},
        "projection.divided.rule": rule | {"max_total_rate": 0.5, "pattern_of": "early"},
    }
    fleets = ("pots", "nets", "trawl")
    changes |= {f"measure.{name}_u": {"type": "harvest_rate", "fleet": name} for name in fleets}
    model = tiny_model(tmp_path, "biomass", changes)
    for name, rates in {"capped": [0.03, 0.01, 0.04], "divided": [0.02, 0.08, 0.04]}.items():
        found = series(model, name)
        assert_allclose([found[f"{fleet}_u"][0] for fleet in fleets], rates, rtol=1e-7)
