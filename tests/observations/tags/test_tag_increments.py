from pathlib import Path

import numpy as np
import pytest
from support.models import tiny_model

import koura
from koura.errors import InputError
from koura.observations.tags.moult_paths import MoultPaths
from koura.reports.sections import growth as growth_section
from koura.runs.fitting import fit_model

TAGS = {"type": "tag_increments", "growth": "growth", "data": "tags.csv", "measurement_sd": 1}
DATED = "release_size,recapture_size,release_year,recapture_year\n"
DATED += "45,58,2001,2002\n45,64,2001,2003\n55,55,2003,2003\n"
SEASONAL = "release_size,recapture_size,release_year,release_season,recapture_year,recapture_season\n"


def tagged(folder, table, changes=None):
    return tiny_model(
        folder, "size", {"observation.tags": TAGS} | (changes or {}), tables={"tags.csv": table}
    )


def increments(model):
    """The tiny model's increment is 12 at 45, and a quarter less for each unit of size; its cv is 0.4."""
    binder = model.binder()
    return [
        np.asarray(found) for found in binder.bind(model.system.observations["tags"]).increments(binder.grid)
    ]


def test_moults_follow_one_another_and_variances_add(tmp_path):
    mean, variance = increments(tagged(tmp_path, DATED))
    assert mean == pytest.approx([12, 21, 0])
    assert variance == pytest.approx(0.16 * np.array([144, 144 + 81, 0]))


def test_a_count_of_moults_stands_for_dates(tmp_path):
    model = tagged(
        tmp_path,
        "release_size,recapture_size,moults\n45,64,2\n",
        {"process.growth.moult": {"type": "values", "values": 0.5}},
    )
    assert increments(model)[0] == pytest.approx([21])


def test_an_uncertain_moult_adds_variance(tmp_path):
    moult = {"type": "inverse_logistic", "midpoint": 45, "to_95": 20}
    mean, variance = increments(tagged(tmp_path, DATED, {"process.growth.moult": moult}))
    assert (mean[0], variance[0]) == pytest.approx((6, 0.5 * 0.16 * 144 + 0.25 * 144))
    chance = 0.4 * 0.5 + 0.6 / (1 + 19**0.5)  # at 51, between the bins at 45 and 55
    assert mean[1] == pytest.approx(6 + chance * 10.5)


def test_each_moult_has_its_own_years_growth(tmp_path):
    changes = {"process.growth.increment.first": {"by": "year", "value": 12, "2002+": 22}}
    assert increments(tagged(tmp_path, DATED, changes))[0] == pytest.approx([12, 12 + 16, 0])
    with pytest.raises(InputError, match=r"row 2.*outside the model's years"):
        tagged(tmp_path, DATED.replace("2001", "1999"), changes)


@pytest.mark.parametrize(
    ("order", "moults"), [(["fishing", "growth"], [1, 0, 2]), (["growth", "fishing"], [0, 1, 1])]
)
def test_tags_are_released_and_recaptured_during_fishing(tmp_path, order, moults):
    seasons = [
        {"name": "a", "length": 0.5, "steps": [*order, "natural"]},
        {"name": "b", "length": 0.5, "steps": ["natural", "recruitment"]},
    ]
    table = SEASONAL + "45,50,2001,a,2001,b\n45,50,2001,b,2002,a\n45,50,2001,a,2002,b\n"
    model = tagged(
        tmp_path, table, {"season": seasons, "observation.cpue.season": "a", "remove": "indicator"}
    )
    assert list(model.system.observations["tags"].described["moults"]) == moults


def test_time_at_liberty(tmp_path):
    table = "release_size,recapture_size,years_at_liberty\n45,50,0.5\n45,70,2\n"
    mean, variance = increments(tagged(tmp_path, table, {"process.growth.per": "year"}))
    assert mean == pytest.approx([48 * (1 - 0.75**0.5), 21])
    assert variance == pytest.approx((0.4 * mean) ** 2)


@pytest.mark.slow
def test_paths_match_a_loop_and_repeat_no_moult():
    random = np.random.default_rng(1)
    sizes = random.integers(40, 60, 300).astype(float)
    moults = [tuple((start + np.arange(count)) % 2) for start, count in random.integers(0, [2, 7], (300, 2))]
    paths, wanted = MoultPaths.of(sizes, moults), sizes.copy()
    for tag, cells in enumerate(moults):
        for cell in cells:
            wanted[tag] += (1 + cell) * 100 / wanted[tag]
    grown, count = paths.grow(lambda size, cell: ((1 + cell) * 100 / size, 1.0))
    assert sizes + grown == pytest.approx(wanted, rel=1e-13)
    assert list(count) == list(map(len, moults))
    assert paths.cell.size <= 20 * 2 * 6  # sizes x first cells x moults


@pytest.mark.parametrize(
    ("table", "changes", "cause"),
    [
        (DATED.replace("2001,2003", "2003,2001"), {}, r"row 3.*before the release"),
        (DATED, {"observation.tags.measurement_sd": 0}, "must be above zero where a tag has no moult"),
        (DATED, {"observation.tags.growth": "natural"}, "type growth"),
        (DATED, {"process.growth.per": "year"}, "years_at_liberty"),
        (
            "release_size,recapture_size,years_at_liberty\n45,50,400\n",
            {"process.growth.per": "year"},
            "in years",
        ),
        ("release_size,recapture_size,moults\n45,50,1.5\n", {}, "whole number"),
        (
            DATED,
            {"observation.tags.data": {"table": "tags.csv", "columns": {"release": "release_size"}}},
            "key column",
        ),
        (
            DATED,
            {"population.categories": ["m", "f"], "process.growth.cv": {"by": "category", "start": 0.4}},
            "needs a column of category",
        ),
    ],
)
def test_bad_tags_are_refused(tmp_path, table, changes, cause):
    with pytest.raises(InputError, match=cause):
        tagged(tmp_path, table, changes)


@pytest.mark.slow
def test_rig_growth_matches_francis_and_francis(external):
    run = fit_model(koura.load(Path(__file__).parents[3] / "validation/rig.toml", data=external / "rig_tags"))
    assert run.converged
    assert list(run.quantities["value"]) == pytest.approx([5.87, 3.67, 2.52, 1.73, 1.57, 0.58], rel=0.02)
    (section,) = growth_section.sections(run)
    female, male = section.blocks[0].draw().axes
    for axes, published in ((female, 5.87), (male, 3.67)):
        assert np.interp(70, *axes.lines[0].get_data()) == pytest.approx(published, rel=0.02)


@pytest.mark.parametrize("likelihood", [{"type": "lognormal"}, {"type": "normal", "sd_is": "cv"}])
def test_a_likelihood_on_another_scale_needs_its_own_sd(tmp_path, likelihood):
    with pytest.raises(InputError, match=r"tags\.likelihood: would read the sd that growth predicts"):
        tagged(tmp_path, DATED, {"observation.tags.likelihood": likelihood})
    assert tagged(tmp_path, DATED, {"observation.tags.likelihood": likelihood | {"sd": 0.1}})


def test_seasons_that_the_model_lacks_give_no_time_at_liberty(tmp_path):
    with pytest.raises(InputError, match="needs a column years_at_liberty"):
        tagged(tmp_path, SEASONAL + "45,50,2001,winter,2002,autumn\n", {"process.growth.per": "year"})
