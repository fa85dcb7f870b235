"""The published base classes, in a model unlike the manual's: sizes, two areas and two seasons."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.manual import saved_module
from support.models import tiny_model

import koura
from koura import Estimated, InputError, plugin
from koura import observations as o
from koura.plugin import component, number, part

mine = saved_module("writing-components.md", "mine")
# Made up.
WARM = pd.DataFrame(
    {
        "year": [2002, 2003, 2005, 2006],
        "area": ["north", "south", "north", "south"],
        "season": ["wet", "dry", "dry", "wet"],
        "warm": [62, 55, 70, 58],
        "temperature": [0, -1, 2, 0.5],
    }
)
TAGS = pd.DataFrame({"release_size": [49, 64], "recapture_size": [72, 85], "years_at_liberty": [1, 2]})


def warm(**keys):
    usual = {"data": WARM, "measure": "size", "q": 1, "slope": 0.05, "likelihood": mine.LogisticErrors(sd=5)}
    return mine.WarmCatchRate(**usual | keys)


def model_with(folder, changes=None):
    seasons = [
        {"name": "wet", "length": 0.4, "steps": ["fishing", "natural", "growth", "stocking"]},
        {"name": "dry", "length": 0.6, "steps": ["natural", "growth", "recruitment"]},
    ]
    own = {
        "population.areas": ["north", "south"],
        "season": seasons,
        "fleet.pots.areas": ["north"],
        "measure.stock.seasons": ["wet"],
        "measure.size": mine.MeanSize(),
        "observation.cpue.areas": ["north"],
        "observation.warm": warm(slope={"by": "area", "north": 0.05, "south": Estimated(0.1)}),
        "observation.tags": o.TagIncrements(growth="growth", data=TAGS),
        "process.stocking": mine.Stocking(released={"by": "area", "north": 3, "south": 0}),
        "process.growth.per": "year",
        "process.growth.increment": mine.GompertzGrowth(largest=100, rate=math.log(2)),
        "process.recruitment.R0.by": "area",
        "process.recruitment.spawners": "stock",
        "process.recruitment.stock_recruit": mine.Hinged(hinge={"by": "area", "north": 0.99, "south": 0.2}),
    }
    return tiny_model(folder, "size", own | (changes or {}))


def test_own_components_give_what_their_equations_say(tmp_path):
    run = koura.fit(model_with(tmp_path), at_start=True)
    series = run.table("trajectories").set_index(["measure", "year", "season", "area"])["value"]
    sizes = np.array([series["size", row.year, row.season, row.area] for row in WARM.itertuples()])
    expected = sizes * np.exp(np.array([0.05, 0.1, 0.05, 0.1]) * WARM["temperature"])
    assert_allclose(run.table("fit_warm")["expected"], expected)
    density = stats.logistic(expected, 5 * math.sqrt(3) / math.pi).logpdf(WARM["warm"])
    assert run.summary["objective"]["terms"]["warm"] == pytest.approx(-density.sum())
    assert_allclose(run.table("fit_tags")["expected"], [70, 64**0.25 * 100**0.75])
    depletion = series["stock", 2006, "wet", "north"] / series["stock", 2001, "wet", "north"]
    recruits = [
        series["recruits", 2006, *at] for at in (("wet", "north"), ("dry", "north"), ("dry", "south"))
    ]
    assert_allclose(recruits, [3, 1000 * depletion / 0.99, 1000])
    assert (
        series["size", 2006, "wet", "north"]
        < series["size", 2006, "wet", "all"]
        < series["size", 2006, "wet", "south"]
    )


@pytest.mark.slow
def test_own_components_are_saved_reported_simulated_and_peeled(tmp_path):
    run = koura.fit(model_with(tmp_path))
    assert run.converged
    run.save(tmp_path / "run")
    page = koura.report(koura.residuals(koura.project(tmp_path / "run")))
    for name in ("fit-warm", "stock_recruit-recruitment"):
        page.figure(name)
    koura.simulate(run.model).save(tmp_path / "simulated")
    again = koura.load(run.model.write(tmp_path / "written"), data=tmp_path / "simulated")
    assert not np.any(again.system.observations["warm"].observed == WARM["warm"])
    assert koura.retro(run, peels=1, workers=1).converged


@pytest.mark.parametrize(
    ("base", "lacking"),
    [
        (plugin.Observation, r"`expected\(self, rows\)`: The prediction"),
        (plugin.Likelihood, r"`log_density\(self, observed, expected, sd\)`.*`residual.*`simulate"),
        (plugin.Measure, r"`amount\(self, numbers, grid\)`"),
        (plugin.StockRecruit, r"`recruits\(self, spawners\)`"),
        (plugin.Increment, r"`growth\(self, size, years\)`"),
    ],
)
def test_a_class_is_told_what_it_lacks(base, lacking):
    with pytest.raises(TypeError, match=f"Bare must define {lacking}"):
        component("bare")(type("Bare", (base,), {}))


@component("unplaced")
class Unplaced(plugin.Observation):
    q = number("Not taken to the rows.")
    one = part("A measure.", "measure", None)
    other = part("Another.", "measure", None)

    def expected(self, rows):
        return self.q * np.ones((1, 1, 1, 1, 4))


@component("unscaled")
class Unscaled(plugin.StockRecruit):
    def recruits(self, spawners):
        return spawners / (1 + spawners)


def unplaced(data=WARM, **keys):
    return {"observation.warm": Unplaced(data=data, q=1, likelihood=o.Normal(sd=1), **keys)}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            unplaced(),
            r"Unplaced\.expected must return an array of \[4 rows\], not one of shape \(1, 1, 1, 1, 4\)",
        ),
        (
            unplaced(WARM.drop(columns="season"), one="stock", other=o.Biomass(seasons=["dry"])),
            "different seasons",
        ),
        ({"observation.warm": warm(data=WARM.drop(columns="temperature"))}, "temperature"),
        ({"observation.warm": warm(q=[1, 2, 3, 4, 5])}, "varies by bin, but the rows"),
        ({"observation.warm": warm(likelihood=mine.LogisticErrors(sd="closed_form"))}, "no closed form"),
        ({"observation.cpue.likelihood": mine.LogisticErrors()}, "gives q no closed form"),
        ({"process.recruitment.stock_recruit": Unscaled()}, "gives 0.5 at the unfished spawners"),
        ({"process.growth.increment": mine.GompertzGrowth(largest=100, rate=[1] * 5)}, "cannot vary by bin"),
    ],
)
def test_a_misuse_is_named_when_the_model_is_loaded(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        model_with(tmp_path, changes)


@component("anomaly")
class Anomaly(plugin.Observation):
    """A value that may be below zero."""

    level = number("What is expected.")

    def expected(self, rows):
        return rows.value(self.level)


def test_an_observation_below_zero_is_simulated_as_it_is(tmp_path):
    table = pd.DataFrame({"year": [2002, 2003], "anomaly": [-1, 1]})
    own = {"observation.anomaly": Anomaly(data=table, level=-2, likelihood=o.Normal(sd=1))}
    made = koura.simulate(tiny_model(tmp_path, "biomass", own), noise_free=True)
    assert_allclose(made.model.system.observations["anomaly"].observed, [-2, -2])
