"""Settings that are easily read and then lost, against what Stock Synthesis computes from them."""

import math
import tomllib

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit, ndtr
from support.ss3 import edited, line, write_ss3

import koura
from koura.errors import InputError
from koura.framework.engine.evaluation import Evaluation

AGES = np.arange(7.0)
RULE, LOOPS, GIVEN = "1 0.4 0.1 0.9", "3 3 0 1 0 2010", "2\n-9999 1 1 0"
Q = line(-1, 1, (-5, 5))
BOTH_SEASONS = "".join(f"{year} {season} 1 100 0.01\n" for year in range(2001, 2006) for season in (1, 2))
TWO_INDICES = {"2 1 0 0 0 0": "1 1 0 0 0 0\n2 1 0 0 0 0", Q: Q * 2}
BOTH_INDICES = "2002 7 2 900 0.2\n2004 7 2 800 0.2\n2002 2 1 900 0.2\n2004 2 1 800 0.2"
BYCATCH = {"3 1 1 2 0 survey": "2 -1 1 2 0 shrimp\n2 2 1 0 0 0"}


def imported(folder, edits=None, par=None, **settings):
    files = edited(edits or {}, **settings) | ({"ss.par": par} if par else {})
    return koura.import_ss3(write_ss3(folder / "source", files), folder / "model").path


def written(folder, edits=None, **settings):
    return tomllib.loads(imported(folder, edits, **settings).read_text())


def seasonal_loop(spawns_at, born_at, pope):
    """Seasons of 3 and 9 months. By year: spawners, a July survey and the first season's catch rate."""
    edges = np.arange(10, 90, 10.0)
    weight, selected = 1e-5 * (edges + 5) ** 3, expit(math.log(19) * (edges - 30) / 10)
    asymptote, shares = 25 + 40 / -math.expm1(-1.2), np.exp(-0.2 * AGES)

    def key(time):
        age = np.maximum(AGES + time - born_at, 0)
        mean = np.where(age < 1, 10 + 15 * age, asymptote + (25 - asymptote) * np.exp(-0.3 * (age - 1)))
        mean[-1] += (asymptote - mean[-1]) * (shares @ AGES) / 6 / shares.sum()
        return np.diff(ndtr((edges[1:] / mean[:, None] - 1) / 0.1), prepend=0, append=1)

    eggs = key(0.625 if spawns_at else 0) @ (weight * expit(0.3 * (edges - 35))) * (AGES >= 1)

    def fish(numbers, catch, start, length):
        met, mass = (key(start + length / 2) @ one for one in (selected, selected * weight))
        if pope:
            seen = numbers @ mass * math.exp(-0.15 * length)
            return 0.3 - np.log1p(-(catch and catch / seen) * met) / length, seen

        def per_f(f):
            return (numbers * mass) @ (-np.expm1(-length * (0.3 + f * met)) / (0.3 + f * met))

        f = catch and brentq(lambda f: f * per_f(f) - catch, 0, 9, xtol=1e-14)
        return 0.3 + f * met, per_f(f)

    def year(numbers, catch, recruits):
        spawners = numbers @ eggs
        z, rate = fish(numbers, catch, 0, 0.25)
        numbers = numbers * np.exp(-0.25 * z)
        numbers[0] = recruits(spawners) if born_at < 1 else 0
        z, _ = fish(numbers, catch, 0.25, 0.75)
        spawners = (numbers * np.exp(-z * (spawns_at - 0.25))) @ eggs if spawns_at else spawners
        survey = (numbers * np.exp(-0.25 * z)) @ (key(0.25) @ weight * (AGES >= 1))
        end = numbers * np.exp(-0.75 * z)
        numbers = np.array([0, end[0] if born_at < 1 else recruits(spawners), *end[1:5], end[5:].sum()])
        return numbers, (spawners, survey / math.e, rate / math.e)

    numbers, r0, found = np.zeros(7), math.exp(7), []
    for _ in range(150):
        numbers, (b0, *_) = year(numbers, 0, lambda _: r0)
    for _ in range(5):
        numbers, results = year(numbers, 100, lambda b: 2.8 * r0 * (b + 0.1) / (0.3 * b0 + 2.5 * (b + 0.1)))
        found.append(results)
    return np.transpose(found)


@pytest.mark.parametrize(
    ("spawns_at", "born_at", "pope"), [(0, 0.25, False), pytest.param(0.7, 1, True, marks=pytest.mark.slow)]
)
def test_seasons_with_growth_and_a_fisherys_index(tmp_path, spawns_at, born_at, pope):
    in_weight = {"1 -1 1 2 0 trawl": "1 -1 1 1 0 trawl", "1 0 0 0\n2 0 0 0": "1 1 0 0\n2 1 0 0"}
    path = imported(
        tmp_path,
        in_weight | TWO_INDICES | {"4 # fecundity at age\n0 0 1 2 3 4 5": "1"},
        index=BOTH_INDICES,
        seasons="2 3 9",
        spawning_month=str(1 + 12 * spawns_at),
        settlement="1 4 1 0" if born_at < 1 else "1 1 1 1",
        size_pattern="1 0 0 0",
        age_pattern="0 0 0 0",
        selectivity=line(35) + line(10),
        deviations="0 2001 2005 2 0",
        fishing="1 0.9" if pope else "3 3 30",
        catches=BOTH_SEASONS,
    )
    model = koura.load(path)

    def evaluate(values):
        found = Evaluation(model.system, values)
        series = found.history.series(model.system.measures["spawning"], yearly=True).ravel()
        return series, found.sample("survey_index").expected, found.sample("trawl_index").expected

    spawning, survey, rate = seasonal_loop(spawns_at, born_at, pope)
    for ours, theirs in zip(
        jax.jit(evaluate)(model.start), (spawning, survey[1::2], rate[1::2]), strict=True
    ):
        assert_allclose(ours, theirs, rtol=1e-7)


@pytest.mark.parametrize(("reads_par", "m", "strength"), [(0, 0.3, None), (1, 0.2, math.exp(0.5))])
def test_fixed_values_in_an_old_par_file_count_only_if_the_starter_reads_it(tmp_path, reads_par, m, strength):
    par = (
        "# MGparm:\n0.2 25 65 0.3 0.1 0.1 1e-5 3 40 -0.3 1 0 1 0.5\n# SR_parm:\n7.5 0.7 0.5 0 0\n"
        "# recdev2:\n0.5 0.5 0.5 0.5 0.5\n# Fcast_recruitments:\n0 0\n# Q_parm:\n-1\n# selparm:\n2 1\n"
    )
    model = written(
        tmp_path, {"0 0 1 0 0 0\n1 #": f"{reads_par} 0 1 0 0 0\n1 #"}, par=par, deviations="2 2001 2005 -2 0"
    )
    assert (model["process"]["natural"]["M"], model["parameter"]["ln_R0"]["start"]) == (m, 7.5)
    assert model["parameter"].get("fixed_strength", {}).get("2001-2005") == pytest.approx(strength)
    assert "differ in what is fixed: M, recruitment deviations" in model["notes"][0]


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ({RULE: "1 0.4 -0.1 0.2 0.9"}, {"zero_at": 0.1, "closed_at": 0.2}),
        ({LOOPS: "3 3 0 1 3 2010"}, {"relative_to": "msy", "full_at": 0.4}),
        ({RULE: "1 -1 0.1 0.9", "1 2 0.4 0.4": "1 1 0.4 0.4"}, {"relative_to": "spr_target", "full_at": 1}),
        ({RULE: "1 0 0 0.9"}, {"type": "reference_rate", "buffer": 0.9}),
        ({LOOPS: "1 3 0 1 0 2010"}, {"type": "reference_rate", "buffer": None}),
        (
            {RULE: "1 0.4 0.1 -1\n2006 0.9\n2030 0.5\n-9999 0"},
            {"buffer": {"by": "year", "2006": 0.9, "2007+": 0.5}},
        ),
    ],
)
def test_the_control_rule(tmp_path, edits, expected):
    rule = written(tmp_path, edits)["projection"]["forecast"]["rule"]
    assert {key: rule.get(key) for key in expected} == expected


def test_a_forecast_catch_of_minus_one_is_left_to_the_rule(tmp_path):
    forecast = written(tmp_path, {GIVEN: "2\n2006 1 1 50\n2007 1 1 -1\n-9999 1 1 0"})["projection"][
        "forecast"
    ]
    assert forecast["rules_from"] == 2007


@pytest.mark.parametrize(("fishing", "rates"), [("1 0.9", [0.2, 0.2]), ("3 3 4", [0.05, 0.15])])
def test_a_forecast_rate_is_yearly_except_under_popes_method(tmp_path, fishing, rates):
    edits = {GIVEN: "99\n2006 1 1 0.2\n2006 2 1 0.2\n-9999 1 1 0"}
    path = imported(tmp_path, edits, seasons="2 3 9", catches=BOTH_SEASONS, fishing=fishing)
    rows = (path.parent / "trawl_forecast.csv").read_text().splitlines()[1:3]
    assert_allclose([float(row.split(",")[-1]) for row in rows], rates)


def test_a_multiplier_on_forecast_recruits_leaves_the_past_alone_without_deviations(tmp_path):
    model = written(tmp_path, {LOOPS: "3 3 1 0.5 0 2010"}, deviations="0 2001 2005 2 0")
    assert model["parameter"]["fixed_strength"] == {"by": "year", "2001-2005": 1, "2006+": 0.5}


def test_a_bycatch_f_is_always_estimated_and_can_be_left_out_of_the_limit(tmp_path):
    model = written(
        tmp_path,
        BYCATCH,
        catches="".join(f"{year} 1 {fleet} 100 0.01\n" for year in range(2001, 2006) for fleet in (1, 2)),
        fishing="4 3\n2 0.1 -1\n-9999 1 1\n4",
    )
    assert model["fleet"]["shrimp"]["harvest_rate"]["start"] == [0.1] * 5
    assert model["indicator"]["OFL"]["measure"]["fleets"] == ["trawl"]


def test_an_f_in_phase_zero_is_solved_for(tmp_path):
    assert "catch" in written(tmp_path, fishing="2 3 0.1 0 0")["fleet"]["trawl"]


def test_two_breakpoints_at_one_age_make_a_step_in_m(tmp_path):
    model = koura.load(imported(tmp_path, {"0 # M": "1 2 3 3"}, M=line(0.5) + line(0.2)))
    relative = model.binder(model.start).bind(model.system.processes["fishing"]).natural_mortality.relative
    assert_allclose(np.ravel(relative(AGES)), [0.5, 0.5, 0.5, 0.2, 0.2, 0.2, 0.2])


@pytest.mark.parametrize(("link", "after"), [(3, "last"), (22, None)])
def test_deviations_that_run_into_the_forecast_are_zero_there(tmp_path, link, after):
    further = line(0.25, varying="") + line(0, varying="")
    model = written(tmp_path, M=line(0.3, varying=f"0 {link} 2002 2007 3 0 0"), varying_biology=further)
    assert model["parameter"]["M"]["deviations"].get("after") == after


def dome_ending_at(base, *blocks):
    """-999 leaves the dome's end unscaled."""
    shape = "".join(map(line, (3, -2, 1, 1, -999))) + line(base, varying="0 0 0 0 0 1 2")
    return {
        "age_pattern": "20 0 0 0",
        "selectivity": shape + "".join(line(one, varying="") for one in blocks),
    }


def test_an_index_of_biomass_has_the_first_growth_patterns_weights(tmp_path):
    second = "".join(map(line, (0.3, 25, 65, 0.3, 0.1, 0.1, 0.00002, 3, 40, -0.3, 1, 0)))
    edits = {
        "0 1 1\n4 1 1 0": "0 2 1\n3 1 2 0",
        "0 0 1 2 3 4 5\n": "0 0 1 2 3 4 5\n" * 2,
        line(1) + line(0.5): second + line(0) * 2 + line(1) + line(0.5) * 2,
        "1 0 0 0\n2 0 0 0": "1 0 0 0\n2 1 0 0",
    }
    model = written(tmp_path, edits, settlement="1 1 1 0\n2 1 1 0")
    assert model["population"]["weight"]["a"] == {"by": "category", "pattern1": 1e-5, "pattern2": 2e-5}
    assert model["measure"]["survey"]["weight"] == {"type": "power", "a": 1e-5, "b": 3}


@pytest.mark.parametrize(
    ("edits", "settings", "cause"),
    [
        ({}, {"M": line(0.3, -9999)}, "profilevalues.ss"),
        ({}, dome_ending_at(-999, 0, 0), "must then choose it in all"),
        ({}, dome_ending_at(0, 1, -999), "must then choose it in all"),
        ({}, {"fishing": "2 3 0.1 11 0"}, "after the last in starter.ss"),
        ({"0 # M": "1 2 4 3"}, {"M": line(0.5) + line(0.2)}, "must not fall"),
        ({GIVEN: "99\n2006 5 1 0.2\n-9999 1 1 0"}, {}, "the season must be"),
        ({GIVEN: "2\n2006 1 7 50\n-9999 1 1 0"}, {}, "the fleet must be"),
        ({"3 1 1 2 0 survey": "2 -1 1 2 0 shrimp\n9 2 3 0 0 0"}, {}, "the bycatch fleet must be"),
        (
            {line(0) * 2: line(0) + line(0.4)},
            {"deviations": "2 2001 2005 2 1\n0 -4 -1 1 1900 1900 2010 2011 0 0 -5 5 0"},
            "autocorrelation beside",
        ),
        (
            {
                "1 6 1 2 #": "1 6 2 2 #",
                "1 2\n2002 2003": "1 0\n1 1 1 2 1 4\n1 2\n2002 2003",
                line(1) + line(0.5): line(1) + line(-1) * 2 + line(0.5),
            },
            {"settlement": "1 1 1 1"},
            "before a later settlement",
        ),
    ],
)
def test_what_would_be_lost_is_refused(tmp_path, edits, settings, cause):
    with pytest.raises(InputError) as raised:
        imported(tmp_path, edits, **settings)
    (problem,) = raised.value.problems
    assert cause in problem.cause
    assert problem.place.startswith("line ")
