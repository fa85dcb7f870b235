"""Mark-recapture against hand calculation, on made-up data."""

import numpy as np
import pytest
from scipy import stats
from support.examples import EXAMPLES, TABLES
from support.models import tiny_model

import koura
from koura.diagnostics.cutting import cut_model
from koura.errors import InputError
from koura.runs.evaluating import evaluate
from koura.runs.fitting import model_mode
from koura.runs.simulated_tables import Rewriter
from koura.runs.simulation import simulate_observations

CLOSED = """
[population]
structure = "size"
bins = [10, 20, 30]
years = [2001, 2002]
categories = ["free", "marked"]

[[season]]
name = "year"
steps = ["recruitment", "natural"]

[process.recruitment]  # these two give an equilibrium, and then stop
type = "recruitment"
categories = ["free"]
R0 = 1
strength = { by = "year", value = 0 }

[process.natural]
type = "natural_mortality"
M = 1e-12

[parameter]
N = { start = 3000, bounds = [700, 1e6] }

[initial]
numbers = { by = ["category", "bin"], value = 0, free.10 = "parameter.N" }
"""
BESIDE = """
[tags.first]
releases = "released.csv"

[observation.second]
type = "tag_recaptures"
tags = "first"
data = "found.csv"
measure = { type = "numbers" }
likelihood = { type = "binomial" }
"""
WITHIN = """
[process.tagging]
type = "tagging"
untagged = ["free"]
tagged = ["marked"]
releases = "released.csv"

[observation.second]
type = "proportion"
data = "share.csv"
of = { type = "numbers", categories = ["marked"] }
among = { type = "numbers" }
"""


def written(folder, text, changes=None, **tables):
    for name, content in tables.items():
        (folder / f"{name}.csv").write_text(content)
    (folder / "model.toml").write_text(text)
    return koura.load(folder, set=changes or {})


@pytest.mark.parametrize(
    "way", [BESIDE, pytest.param(WITHIN, marks=pytest.mark.slow)], ids=["tags", "tagging"]
)
def test_a_closed_population_gives_the_petersen_estimate(tmp_path, way):
    marked, scanned, found = 500, 400, 25
    model = written(
        tmp_path,
        CLOSED + way,
        {"season.year.steps": ["recruitment", "natural", "tagging"]} if way is WITHIN else {},
        released=f"year,released\n2001,{marked}\n",
        found=f"year,scanned,recaptured\n2002,{scanned},{found}\n",
        share=f"year,sample_size,proportion\n2002,{scanned},{found / scanned}\n",
    )
    fit = koura.fit(model).parameters.loc["parameter.N"]
    assert fit["value"] == pytest.approx(marked * scanned / found, rel=1e-6)
    assert fit["se"] == pytest.approx(np.sqrt(marked**2 * scanned * (scanned - found) / found**3), rel=1e-3)


SEASONAL = """
[population]
structure = "age"
bins = { from = 1, to = 4 }
years = [2001, 2003]
areas = ["east", "west"]
weight = { type = "values" }

[[season]]
name = "early"
length = 0.25
steps = ["recruitment", "fishing", "moving"]

[[season]]
name = "late"
length = 0.75
steps = ["fishing", "ageing"]

[process]
recruitment = { type = "recruitment", R0 = { by = "area", value = 1000 } }
natural = { type = "natural_mortality", M = 0.2 }
fishing = { type = "fishing", method = "baranov", fleets = ["trawl", "line"], natural_mortality = "natural" }
moving = { type = "migration", rate.east.west = 0.3 }
ageing = { type = "ageing" }

[fleet.trawl]
harvest_rate = 0.2
selectivity = { type = "values", values = { by = "bin", value = [0, 0.5, 1, 1] } }

[fleet.line]
harvest_rate = 0.1
areas = ["west"]

[tags.all]
releases = "released.csv"
initial_loss = 0.1
loss_rate = 0.08
reporting = { trawl = 0.6 }
reporting_decay = { line = 0.3 }
mixing_years = 0.5

[observation.returns]
type = "tag_recaptures"
tags = "all"
data = "found.csv"
likelihood = { type = "negative_binomial", overdispersion = 2.5 }

[observation.shares]
type = "recapture_shares"
tags = "all"
data = "shares.csv"
"""


def test_a_simulated_table_of_shares_keeps_each_total(tmp_path):
    model = written(
        tmp_path,
        SEASONAL,
        {"remove": "observation.returns"},
        released="group,year,season,area,age,released\nx,2001,early,east,2,800\n",
        shares="group,year,season,trawl,line\nx,2002,early,120,14\n",
    )
    shares = model.system.observations["shares"]
    rewriter = Rewriter(shares.data.whole, model.grid)
    rewriter.put(shares, np.array([[0.5, 0.5]]))
    assert rewriter.finished().numbers("line").tolist() == [67]


def test_recaptures_follow_baranovs_equation_through_seasons_areas_and_fleets(tmp_path):
    periods = [(year, season) for year in (2001, 2002, 2003) for season in ("early", "late")]
    rows = [(*period, fleet) for period in periods for fleet in ("trawl", "line")]
    model = written(
        tmp_path,
        SEASONAL,
        released="group,year,season,area,age,released\nx,2001,early,east,2,800\ny,2002,late,west,3,5\n",
        found="group,year,season,fleet,recaptured\n"
        + "".join(f"x,{year},{season},{fleet},{at}\n" for at, (year, season, fleet) in enumerate(rows)),
        shares="group,year,season,trawl,line\nx,2002,early,6,2\nx,2002,late,0,0\n",
    )
    alive, expected = np.array([800 * 0.9, 0]), []
    for year, season in periods:
        length, since = (0.25, year - 2001) if season == "early" else (0.75, year - 2001 + 0.25)
        trawl, line = np.full(2, 0.1 if year == 2001 else 0.2), np.array([0, 0.1])
        deaths = trawl + line + (0.2 + 0.08) * length
        mean = alive * (1 - np.exp(-deaths)) / deaths
        expected += [0.6 * trawl @ mean, np.exp(-0.3 * since) * line @ mean]
        alive = alive * np.exp(-deaths)
        alive = alive + alive[0] * np.array([-0.3, 0.3]) * (season == "early")
    found, expected = evaluate(model, model.start), np.array(expected)
    np.testing.assert_allclose(found["fits"]["returns"]["expected"], expected, rtol=1e-12)
    counts = np.arange(len(rows))[4:]  # the first year's two seasons begin within the mixing period
    score = -stats.nbinom.logpmf(counts, expected[4:] / 1.5, 1 / 2.5).sum()
    left_out = sum(np.log(np.arange(1, count + 1)).sum() for count in counts)
    assert found["terms"]["returns"] + left_out == pytest.approx(score)
    shares = expected[4:6] / expected[4:6].sum()
    assert found["terms"]["shares"] == pytest.approx(
        np.array([6, 2]) @ np.log(np.array([0.75, 0.25]) / shares)
    )


@pytest.mark.slow
def test_groups_and_tagged_categories_agree_in_an_age_model_with_lengths(tmp_path):
    """Two separate pieces of code: releases by length after fishing, seen by length midway through it."""
    tables = {
        "released.csv": "year,size,to,released\n2002,40,60,12\n2002,60+,,20\n",
        "found.csv": "year,size,scanned,recaptured\n2003,60,100,1\n2005,80,100,2\n",
        "share.csv": "year,size,sample_size,proportion\n2003,60,100,0.01\n2005,80,100,0.02\n",
    }
    drawn = {"releases": "released.csv", "selectivity": {"type": "logistic", "midpoint": 3, "to_95": 2}}
    met = {"type": "numbers", "fleet": "pots"}
    lengths = {"population.lengths": [0, 40, 60, 80, 120]}
    beside = {
        "tags.one": drawn | {"after": "fishing", "initial_loss": 0.2},
        "observation.seen": {"type": "tag_recaptures", "tags": "one", "data": "found.csv", "measure": met},
    }
    within = {
        "population.categories": ["free", "marked"],
        "process.recruitment.categories": ["free"],
        "season.year.steps": ["recruitment", "fishing", "tagging", "natural", "ageing"],
        "process.tagging": drawn
        | {"type": "tagging", "untagged": ["free"], "tagged": "marked", "initial_shedding": 0.2},
        "observation.seen": {"type": "proportion", "data": "share.csv", "among": met}
        | {"of": met | {"categories": ["marked"]}},
    }
    models = (tiny_model(tmp_path, "age", lengths | own, tables=tables) for own in (beside, within))
    counts, shares = (evaluate(model, model.start)["fits"]["seen"]["expected"] for model in models)
    assert shares.min() > 0.001
    np.testing.assert_allclose(counts, 100 * shares, rtol=1e-10)


def example(folder, changes=None, **tables):
    base, own = EXAMPLES["tags"]
    return tiny_model(
        folder, base, own | (changes or {}), tables=TABLES | {f"{k}.csv": t for k, t in tables.items()}
    )


@pytest.mark.parametrize(
    ("changes", "tables", "cause"),
    [
        ({}, {"recaptures": "group,year,recaptured\nb,2002,1\n"}, "before its group's first release"),
        ({}, {"recaptures": "group,year,recaptured\nc,2004,1\n"}, "row 2.*group"),
        ({}, {"recaptures": "group,year,recaptured\na,2004,1\na,2004,2\n"}, "row 3"),
        ({}, {"recaptures": "group,year,scanned,recaptured\na,2004,9,1\n"}, "needs `measure`"),
        ({}, {"scanned": "group,year,scanned,recaptured\na,2004,2,3\n"}, "more than were scanned"),
        (
            {},
            {"releases": "group,year,size,released\na,2001,55,4\nb,2001,50,4\n"},
            "not an age or lower edge",
        ),
        ({}, {"releases": "group,year,size,to,released\na,2001,50,65,4\n"}, "an edge of the bins"),
        ({}, {"releases": "group,year,age,released\na,2001,3,4\n"}, "needs an age model"),
        ({"tags.spring.reporting.pot": 1}, {}, "is not a fleet. Did you mean 'pots'"),
        ({"tags.spring.after": "moult"}, {}, "is not a step"),
        ({"tags.spring.mixing_years": 9}, {}, "every row lies within"),
        ({"observation.returns.likelihood.type": "binomial"}, {}, "must be poisson"),
    ],
)
def test_bad_tags_are_refused(tmp_path, changes, tables, cause):
    with pytest.raises(InputError, match=cause):
        example(tmp_path, changes, **tables)


def test_a_peel_may_cut_away_every_release(tmp_path):
    base, changes = EXAMPLES["process.tagging"]
    tables = TABLES | {"tagged.csv": "year,size,released\n2005,60,10\n"}
    peeled = cut_model(tiny_model(tmp_path, base, changes, tables=tables), 2)
    assert not peeled.system.processes["tagging"].table["released"].any()


TWO_AREAS = """
[population]
structure = "size"
bins = { from = 40, to = 100, width = 10 }
years = [2001, 2006]
areas = ["north", "south"]
weight = { type = "power", a = 1e-5, b = 2.8 }

[[season]]
name = "year"
steps = ["fishing", "natural", "growth", "moving", "recruitment"]

[process]
natural = { type = "natural_mortality", M = 0.2 }
fishing = { type = "fishing", fleets = ["pots"] }

[process.growth]
type = "growth"
per = "moult"
cv = 0.4
increment = { type = "linear", sizes = [45, 85], first = 14, second = 6 }

[process.recruitment]
type = "recruitment"
R0 = { by = "area", bounds = [1e4, 1e7], north.start = 2e5, south.start = 1e5 }

[process.moving]
type = "migration"
rate = { north.south = { start = 0.15, bounds = [0, 1] }, south.north = { start = 0.05, bounds = [0, 1] } }

[fleet.pots]
catch = { by = "area", north = 6e4, south = 8e4 }
selectivity = { type = "logistic", midpoint = 60, to_95 = 10 }

[tags.potted]
releases = "released.csv"
initial_loss = 0.1
reporting = { pots = 0.8 }
mixing_years = 1

[observation.returns]
type = "tag_recaptures"
tags = "potted"
data = "found.csv"
"""


@pytest.mark.slow
def test_a_self_test_recovers_abundance_and_movement_in_a_two_area_size_model(tmp_path):
    groups = [(f"{area}{year}", year, area) for year in (2001, 2002, 2003) for area in ("north", "south")]
    model = written(
        tmp_path,
        TWO_AREAS,
        released="group,year,area,size,released\n"
        + "".join(
            f"{name},{year},{area},{size},5000\n" for name, year, area in groups for size in (50, "60+")
        ),
        found="group,year,area,recaptured\n"
        + "".join(
            f"{name},{later},{area},0\n"
            for name, year, _ in groups
            for later in range(year, 2007)
            for area in ("north", "south")
        ),
    )
    random, count = np.random.default_rng(1), 40
    modes = [model_mode(simulate_observations(model, model.start, random)) for _ in range(count)]
    assert all(mode.converged for mode in modes)
    ratios = np.array([mode.values for mode in modes]) / model.start
    print(f"\nMean {ratios.mean(axis=0).round(3)} of the truth, sd {ratios.std(axis=0).round(3)}")
    assert np.all(np.abs(ratios.mean(axis=0) - 1) < 3 * ratios.std(axis=0) / np.sqrt(count))
    assert np.all(ratios.std(axis=0) < 0.2)


@pytest.mark.slow
def test_a_model_with_tags_is_reported_simulated_and_peeled(tmp_path):
    model = example(tmp_path)
    run = koura.residuals(koura.fit(model, at_start=True))
    koura.report(run, tmp_path / "out")
    assert "returns: observed values and normalised residuals" in (tmp_path / "out/report.html").read_text(
        encoding="utf-8"
    )
    assert len(cut_model(model, 2).system.observations["returns"].observed) == 4
