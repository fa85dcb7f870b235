"""The parts that crab models need, on an animal that is no crab, against plain loops."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import prawns
from support.models import tiny_model
from support.prawns import EFFORT, SELECTIVITY, Plain

import koura
from koura.diagnostics.cutting import cut_model
from koura.framework.engine.evaluation import Evaluation


def _expected(system, values):
    evaluation = Evaluation(system, values, ahead=True, projection=1)
    return {name: evaluation.sample(name).expected for name in system.observations}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return prawns.load(tmp_path_factory.mktemp("prawns"))


@pytest.fixture(scope="module")
def expected(model):
    return model.compiled(_expected)(model.start)


def test_effort_sets_the_catch(expected):
    np.testing.assert_allclose(expected["landings"], list(Plain.run()[1].values())[:6], rtol=1e-10)


def test_next_years_survey_sees_that_year_under_no_projection(expected):
    np.testing.assert_allclose(expected["survey"], list(Plain.run()[0].values())[:7], rtol=1e-10)


def test_recaptures_follow_each_moult_at_liberty(model, expected):
    def shares(area, category, start, moults):
        animals = np.zeros((2, 4, 3))
        animals[area, category, start] = 1
        for year, season in moults:
            animals = Plain.moult(animals, year, season)
        seen = animals.sum(axis=(0, 1)) * SELECTIVITY
        return seen / seen.sum()

    by_release = {
        2009: shares(0, 0, 1, [(2011, "dry"), (2011, "wet")] * 2),
        2013: shares(1, 0, 0, [(2013, "dry"), (2014, "wet"), (2014, "dry"), (2015, "wet")]),
        2014: [0, 1, 0],  # adults
        2015: np.array([(0.3 + 0.7 * 0.2) * 0.3, 0.7 * 0.7 * 0.8, 0.7 * 0.1]) / 0.594,  # by hand
    }
    years = model.system.observations["tags"].labels(model.grid)["release_year"][::3]
    np.testing.assert_allclose(expected["tags"], [by_release[year] for year in years], atol=1e-12)


@pytest.mark.slow
def test_tags_of_no_stated_stage_are_mixed_as_the_population_is(tmp_path):
    table = "area,release_year,release_size,year,2,3,5\nouter,2010,3,2011,0,4,5\n"
    model = prawns.load(tmp_path, tables={"tags.csv": table})
    animals = np.zeros((2, 4, 3))
    dry, _ = Plain.equilibrium(2011, np.zeros(2))
    total = 0.004 * EFFORT[2011]["outer"] * SELECTIVITY[1] + 0.6
    animals[1, :, 1] = dry[1, :, 1] * (1 - np.exp(-total)) / total
    seen = Plain.moult(Plain.moult(animals, 2011, "dry"), 2011, "wet").sum(axis=(0, 1)) * SELECTIVITY
    np.testing.assert_allclose(
        model.compiled(_expected)(model.start)["tags"][0], seen / seen.sum(), atol=1e-12
    )


def test_a_peel_keeps_one_more_year_of_the_survey_alone(model):
    observations = cut_model(model, 2).system.observations
    assert {name: 2011 + one.places.year.max() for name, one in observations.items()} == {
        "survey": 2015,
        "landings": 2014,
        "tags": 2011,
    }


def test_a_peel_drops_next_years_survey_if_its_gear_was_new(tmp_path):
    changes = {
        "epoch.gear": {"old": 2011, "new": 2015},
        "observation.survey.q": {"by": "gear", "old": 1, "new": 3},
    }
    model = prawns.load(tmp_path, changes)
    last = [
        2011 + cut_model(model, peel).system.observations["survey"].places.year.max() for peel in (1, 2, 3)
    ]
    assert last == [2016, 2014, 2014]


TAGS = "area,release_year,release_size,year,size,count\n"


@pytest.mark.parametrize(
    ("changes", "tables", "message"),
    [
        ({"observation.survey.includes_next_year": False}, {}, "2017 is outside the years 2011 to 2016"),
        ({}, {"survey.csv": "year,survey\n2018,1\n"}, "2018 is outside the years 2011 to 2017"),
        ({"measure.adults.during": "fishing"}, {}, "before any fishing, but nets has begun"),
        ({"observation.landings.includes_next_year": True}, {}, "needs a measure of biomass or numbers"),
        ({"remove": "fleet.nets.q"}, {}, "needs `effort` and `q` together"),
        ({"fleet.nets.harvest_rate": 0.1}, {}, "either `catch` or `harvest_rate`, or else `effort`"),
        ({"fleet.nets.effort": 100}, {}, "effort: would be taken again in each area"),
        ({"process.fishing.method": "pope", "fleet.nets.q": 0.01}, {}, "times `q` reaches 1.8"),
        ({"initial.fleet.nets.effort": 5}, {}, r"500 \* fleet.nets.q"),
        ({"projection.idle_outside.fleet.nets.harvest_rate": 0.1}, {}, "cannot be given together"),
        ({"projection.idle_outside.reference": "F70"}, {}, "would be overruled"),
        ({"observation.tags.growth": "natural"}, {}, "grows animals between size bins"),
        ({}, {"tags.csv": TAGS + "inner,2014,2,2013,3,1\n"}, "row 2.*release comes after the recapture"),
        ({}, {"tags.csv": TAGS + "inner,1013,2,2013,3,1\n"}, "row 2, column release_year"),
        ({}, {"tags.csv": TAGS + "inner,2012,2.4,2013,3,1\n"}, "release_size: is not an age or lower edge"),
    ],
)
def test_what_is_refused(tmp_path, changes, tables, message):
    with pytest.raises(koura.InputError, match=message):
        prawns.load(tmp_path, changes, tables)


def test_tag_increments_must_say_who_has_stopped_moulting(tmp_path):
    tags = {"type": "tag_increments", "growth": "growth", "data": "tags.csv", "measurement_sd": 1}
    changes = {"population.categories": ["a", "b"], "process.growth.terminal": "b", "observation.tags": tags}
    header, row = "release_size,recapture_size,release_year,recapture_year", "45,58,2001,2002"
    with pytest.raises(koura.InputError, match="category"):
        tiny_model(tmp_path, "size", changes, tables={"tags.csv": f"{header}\n{row}\n"})
    model = tiny_model(
        tmp_path, "size", changes, tables={"tags.csv": f"category,{header}\na,{row}\nb,{row}\n"}
    )
    binder = model.binder()
    increments, _ = binder.bind(model.system.observations["tags"]).increments(binder.grid)
    np.testing.assert_allclose(increments, [12, 0])
    maturing = {"type": "maturation", "immature": "a", "mature": "b", "probability": {"type": "values"}}
    changes |= {"process.maturation": maturing, "process.growth.maturation": "maturation"}
    with pytest.raises(koura.InputError, match="terminal moult while at liberty"):
        tiny_model(tmp_path, "size", changes, tables={"tags.csv": f"category,{header}\na,45,58,2001,2003\n"})


def increments_of(folder, changes, table):
    tags = {"type": "tag_increments", "growth": "growth", "data": "tags.csv", "measurement_sd": 1}
    changes = changes | {"population.categories": ["a", "b"], "observation.tags": tags}
    model = tiny_model(
        folder, "size", changes, tables={"tags.csv": f"category,release_size,recapture_size,{table}"}
    )
    return model.binder().bind(model.system.observations["tags"]).increments(model.binder().grid)[0]


def test_tag_increments_refuse_a_change_of_shell_that_changes_growth(tmp_path):
    shells = {"process.growth.new_shell": "a", "process.growth.old_shell": "b"}
    moult = {"process.growth.moult": {"type": "values", "values": {"by": "category", "a": 0.2, "b": 1}}}
    first = {"process.growth.increment.first": {"by": "category", "a": 12, "b": 4}}
    dated, counted = "release_year,recapture_year\na,45,58,2001,{}\n", "moults\na,45,58,1\n"
    np.testing.assert_allclose(increments_of(tmp_path, shells | moult, dated.format(2002)), 0.2 * 12)
    np.testing.assert_allclose(increments_of(tmp_path, shells | moult, counted), 12)
    np.testing.assert_allclose(increments_of(tmp_path, shells, dated.format(2003)), 12 + 9)
    for changes, table in ((moult, dated.format(2003)), (first, counted)):
        with pytest.raises(koura.InputError, match=r"row 2.*may have changed category"):
            increments_of(tmp_path, shells | changes, table)


def test_counted_moults_need_no_dates_where_only_maturation_varies(tmp_path):
    chance = {"type": "values", "values": {"by": "year", "value": 0.3, "2003+": 0.5}}
    changes = {
        "process.maturation": {"type": "maturation", "immature": "a", "mature": "b", "probability": chance},
        "process.growth": {"maturation": "maturation", "terminal": "b"},
    }
    np.testing.assert_allclose(increments_of(tmp_path, changes, "moults\na,45,58,2\n"), 12 + 9)


def test_tags_do_not_silently_miss_a_step_of_maturation(tmp_path):
    maturing = {"type": "maturation", "immature": "a", "mature": "b", "probability": {"type": "values"}}
    changes = {
        "population.categories": ["a", "b"],
        "process.maturation": maturing,
        "season.year.steps": ["fishing", "natural", "growth", "maturation", "recruitment"],
    }
    stopping = {"process.growth.terminal": "b"}
    with pytest.raises(koura.InputError, match="terminal moult while at liberty"):
        increments_of(tmp_path, changes | stopping, "release_year,recapture_year\na,45,58,2001,2003\n")
    tags = {"type": "recapture_sizes", "growth": "growth", "fleet": "pots", "data": "tags.csv"}
    changes["observation.tags"] = tags | {"sample_size": 10, "likelihood": {"type": "multinomial"}}
    tables = {"tags.csv": "release_year,release_size,year,40,50,60,70,80\n2001,40,2004,1,5,2,0,0\n"}
    for more in ({}, stopping):
        warnings = tiny_model(tmp_path, "size", changes | more, tables=tables).warnings
        assert any("also changes how animals grow" in one.cause for one in warnings) == bool(more)


def test_free_first_numbers_are_smoothed_by_hand(tmp_path):
    numbers = {"by": "bin", "start": [100, 200, 50, 50, 100]}
    penalty = {"type": "smoothing", "of": "initial.numbers", "along": "bin", "scale": "log", "order": 1}
    model = tiny_model(tmp_path, "size", {"initial.numbers": numbers, "penalty.smooth": penalty})
    score = model.binder().bind(model.system.penalties["smooth"]).score(None)
    assert score == pytest.approx((1 + 4 + 0 + 1) * np.log(2) ** 2)


@pytest.mark.slow
def test_a_fit_to_exact_data_gives_back_the_parameters_equilibria_and_projections(model, tmp_path):
    koura.simulate(model, noise_free=True).save(tmp_path / "exact")
    simulated = koura.load(prawns.write(tmp_path / "model"), data=tmp_path / "exact")
    run = koura.fit(simulated, start_from={one.name: 1.3 * one.start for one in model.estimates})
    assert run.converged
    np.testing.assert_allclose(run.values, model.start, rtol=1e-5)

    def left(rate):
        pattern = np.array(list(EFFORT[2016].values())) / EFFORT[2016]["inner"]
        return Plain.adults(Plain.equilibrium(2016, rate * pattern)[0])

    rate = brentq(lambda rate: left(rate) / left(0) - 0.7, 0, 20)
    wanted = {
        "B0": Plain.adults(Plain.equilibrium(2011, np.zeros(2))[0]),
        "B70": left(rate),
        "F70": rate,
        "steady": Plain.run()[0][2018],
        "idle_outside": Plain.run([50, 0], 2)[0][2018],
    }
    assert run.quantities["value"].to_dict() == pytest.approx(wanted, rel=1e-4)

    (hindcast,) = koura.retro(run, peels=1, workers=1).table("retro_hindcasts").itertuples()
    assert (hindcast.year, hindcast.predicted) == (2017, pytest.approx(Plain.run()[0][2017], rel=1e-4))


@pytest.mark.slow
def test_drawn_tags_are_written_back_as_whole_counts(model):
    drawn = koura.simulate(model, seed=3).model
    before, after = (one.system.observations["tags"] for one in (model, drawn))
    counts = after.observed * after.size[:, None]
    np.testing.assert_allclose(after.size, before.size)
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
    assert (counts[before.observed == 0] > 0).any()
