"""Each kind of reference point against sums per recruit, and against a long projection at its rate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.cases import RESULTS
from support.per_recruit import AgeStock, SizeStock, logistic, root
from support.references import RATES, READ, REFERENCES, age_model, expected, reading, size_model

import koura
from koura.runs.fitting import evaluate


def results(model):
    found = dict(zip(model.system.indicators, evaluate(model, model.start)["indicators"], strict=True))
    return lambda name: [found[f"{name}_{at}"] for at in READ]


@pytest.mark.slow
def test_an_age_model_with_two_fleets():
    found = results(age_model(REFERENCES))
    for name in REFERENCES:
        assert_allclose(found(name), expected(AgeStock(), name), rtol=2e-6, err_msg=name)


@pytest.mark.slow
def test_a_size_model_with_two_fleets(tmp_path):
    found = results(size_model(tmp_path, REFERENCES))
    for name in REFERENCES:
        assert_allclose(found(name), expected(SizeStock(), name), rtol=2e-6, err_msg=name)


@pytest.mark.slow
def test_a_biomass_model_with_two_fleets():
    """Fishing comes first, so with u the summed rate, B = K (1 - u / (r (1 - u))) / (1 - u)."""
    references = {name: keys for name, keys in REFERENCES.items() if name != "F40"}
    changes = {
        "remove": ["fleet.a.catch", "indicator"],
        "season.year.steps": ["fishing", "production"],
        "process.fishing.fleets": ["a", "b"],
    }
    found = results(
        koura.load(RESULTS / "msy_zero_when_capacity_rises", set=changes | RATES | reading(references))
    )

    class Schaefer:
        def at(self, a, b):
            biomass = 2500 * (1 - (a + b) / (0.4 * (1 - a - b))) / (1 - a - b)
            return biomass, a * biomass, b * biomass

        per_recruit = at

    for name in references:
        assert_allclose(found(name), expected(Schaefer(), name, 0.25), rtol=2e-6, err_msg=name)


@pytest.mark.slow
def test_the_years_that_give_biology_selectivity_recruitment_and_pattern():
    years = {
        "biology_years": [2003, 2006],
        "selectivity_years": [2001, 2004],
        "recruitment_years": [2001, 2004],
        "pattern_years": [2001, 2002],
    }
    changes = {
        "process.natural.M": {"by": "year", "2001-2003": 0.2, "2004-2008": 0.3, "2009+": 0.1},
        "fleet.a.selectivity.midpoint": {"by": "year", "2001-2002": 3, "2003+": 7},
        "fleet.b.harvest_rate": {"by": "year", "2001": 0.03, "2002": 0.01, "2003+": 0.1},
        "process.recruitment.stock_recruit.steepness": 1,
        "process.recruitment.strength": {"by": "year", "value": [1, 2, 3, 2, 1, 1, 1, 1, 1, 9]},
    }
    references = {"F40": REFERENCES["F40"] | years, "past": {"type": "years", "years": [2001, 2003]}}
    references["given"] = references["F40"] | {"pattern": {"a": 5, "b": 0.5}, "pattern_years": [2005, 2006]}
    found = results(age_model(references, **changes))

    stock = AgeStock()
    stock.M = 0.275
    stock.selectivity = (logistic(stock.ages, 3, 1) + logistic(stock.ages, 7, 1)) / 2, stock.selectivity[1]
    a = root(lambda a: stock.per_recruit(a, a / 10)[0] / stock.per_recruit(0, 0)[0] - 0.4, 2)
    spawners, *yields = stock.at(a, a / 10, recruits=2000)
    assert_allclose(found("F40"), [spawners, sum(yields), a, a / 10], rtol=1e-8)
    assert_allclose(found("given"), found("F40"), rtol=1e-8)
    assert_allclose(found("past")[2:], [0.2, np.mean([0.03, 0.01, 0.1])])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"type": "spr", "ratio": 40}, "must be above 0 and below 1"),
        ({"type": "msy", "held_fleets": ["a", "b"]}, "needs a fleet that is not held"),
        ({"type": "msy", "held_fleets": ["c"]}, "there is no fleet 'c'"),
        ({"type": "msy", "pattern": {"c": 1}}, "there is no fleet 'c'"),
        ({"type": "msy", "pattern": {"a": 1}, "held_fleets": ["a"]}, "cannot scale a"),
        ({"type": "msy", "biology_years": [1990, 2005]}, "1990 is outside the years"),
    ],
)
def test_bad_keys_are_refused(keys, cause):
    with pytest.raises(koura.InputError, match=cause):
        age_model({"wrong": keys})
