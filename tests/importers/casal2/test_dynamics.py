"""Fished starts, tags, shares, shared q and projections, against hand calculation on made-up models."""

import jax
import numpy as np
import pytest
from scipy import stats
from support.casal2 import TINY, edited, loaded, results
from support.cases import CASES

import koura
from koura.errors import InputError
from koura.framework.engine.binder import Binder
from koura.importers.casal2 import import_casal2

AGES = np.arange(1, 6)
WEIGHTS = "@age_weight heavy\ntype data\nunits kgs\ntable data\nyear 1 2 3 4 5\n" + "".join(
    f"{year} {' '.join(str(age * (year - 2000)) for age in AGES)}\n" for year in range(2001, 2005)
)
TAGGED = (
    edited(
        TINY,
        *("names male female", "names male female marked", "growth growth", "growth*3"),
        *("recruits deaths birthday", "recruits deaths release shed birthday"),
        *("ageing\ncategories male female", "ageing\ncategories *"),
        *("male female\nm 0.2 0.3", "*\nm 0.2 0.3 0.2", "gear gear", "gear gear\nage_weight_labels heavy*2"),
    )
    + WEIGHTS
    + """
@process release
type tag_by_age
from male
to marked
min_age 2
max_age 3
years 2001
selectivities [type=constant; c=1]
initial_mortality 0.2
table numbers
year 2 3
2001 100 50
end_table

@process shed
type tag_loss
categories marked
tag_loss_rate 0.3
tag_loss_type double
selectivities [type=constant; c=1]
year 2001

@observation seen
type tag_recapture_by_age
categories *+
tagged_categories marked
likelihood binomial
detection 0.9
dispersion 2
years 2003
min_age 3
max_age 5
time_step all_year
time_step_proportion 0
table recaptured
2003 0 3 1
table scanned
2003 0 400 300

@observation females
type proportions_mature_by_age
categories female
total_categories male+marked
likelihood binomial
years 2002
min_age 4
max_age 5
plus_group false
time_step all_year
time_step_proportion 0
table obs
2002 0.4 0.3
table error_values
2002 50

@catchability q
type nuisance
lower_bound 1e-9
upper_bound 9

@observation survey
type abundance
categories male female
catchability q
likelihood lognormal
years 2002 2004
time_step all_year
time_step_proportion 0
table obs
2002 30 20 0.2
2004 25 21 0.4

@observation ages
type proportions_at_age
categories female
likelihood dirichlet
years 2002
min_age 1
max_age 3
process_errors 0.5
time_step all_year
time_step_proportion 0
table obs
2002 0.3 0.2 0.5
table error_values
2002 40
"""
)


@pytest.fixture(scope="module")
def tagged(tmp_path_factory):
    model = loaded(tmp_path_factory.mktemp("tagged"), TAGGED)
    found = results(model)
    ends = dict(zip(model.grid.years, found["ends"][0], strict=False))
    # Recruitment alone lies between the end of a year and the next one's observations.
    return model, found, ends


def test_tags_are_released_lost_and_seen(tagged):
    _, found, ends = tagged
    kept = 1 - (1 - np.exp(-0.3)) ** 2  # one of two tags, after a year
    np.testing.assert_allclose(ends[2001][2], [0, 0, 80, 40, 0], atol=1e-9)
    np.testing.assert_allclose(ends[2002][2], np.array([0, 0, 0, 80, 40]) * np.exp(-0.2) * kept, atol=1e-9)
    shares = 0.9 * ends[2002][2, 3:] / ends[2002][:, 3:].sum(axis=0)
    np.testing.assert_allclose(found["expected"]["seen"], shares)
    counts, scanned = np.array([3, 1]), np.array([400, 300])
    deviance = stats.binom.logpmf(counts, scanned, counts / scanned) - stats.binom.logpmf(
        counts, scanned, shares
    )
    assert found["terms"]["seen"] == pytest.approx(deviance.sum() / 2)


def test_the_mature_are_added_to_the_other_categories(tagged):
    _, found, ends = tagged
    np.testing.assert_allclose(
        found["expected"]["females"], ends[2001][1, 3:] / ends[2001][:, 3:].sum(axis=0)
    )


def test_the_columns_of_one_observation_share_a_nuisance_q(tagged):
    found, variance = tagged[1], np.log1p(np.array([0.2, 0.4]) ** 2)
    expected = np.array([found["expected"][f"survey_{sex}"] for sex in ("male", "female")])
    errors = np.log(np.array([[30, 25], [20, 21]]) / expected) + variance / 2
    assert np.sum(errors / variance) == pytest.approx(0, abs=1e-9)  # the score is level in one q
    assert abs(np.sum(errors[0] / variance)) > 0.1  # and not in each column's own


def test_a_dirichlet_takes_its_process_error_as_a_multiplier(tagged):
    found = tagged[1]
    assert found["terms"]["ages"] == pytest.approx(
        -stats.dirichlet.logpdf([0.3, 0.2, 0.5], 20 * found["expected"]["ages"][0])
    )


def test_the_unfished_state_has_the_last_years_weights(tagged):
    model, found, _ = tagged
    assert model.grid.first_year == 2000
    np.testing.assert_allclose(found["measures"]["SSB"][0], 1000)
    np.testing.assert_allclose(found["measures"]["SSB"][1], 1000 / 4, rtol=1e-3)  # a few were tagged


FISHED = (
    edited(
        TINY,
        *("initialisation_phases start", "initialisation_phases start fished"),
        *("type derived", "type iterative\nyears 200"),
    )
    + """
@initialisation_phase fished
type iterative
years 200
insert_processes all_year(birthday)=early

@process early
type mortality_initialisation_event
categories male female
selectivities gear
catch 20000
"""
)


@pytest.mark.slow
def test_a_second_phase_fishes_under_the_recruitment_of_the_first(tmp_path):
    unfished = results(loaded(tmp_path / "a", TINY))["start"][None]
    model = loaded(tmp_path / "b", FISHED)
    start = np.array(results(model)["start"])
    survival, gear = np.exp(-np.array([[0.2], [0.3]])), 1 / (1 + 19.0 ** (2 - AGES))
    recruits, numbers = unfished[0, 0, 1] / survival[0, 0], unfished[0]
    for _ in range(300):
        numbers = (numbers + recruits * (AGES == 1)) * survival
        numbers = numbers * (1 - gear * 20000 / np.sum(numbers * gear))
        numbers = np.column_stack([[0, 0], numbers[:, :3], numbers[:, 3:].sum(axis=1)])
    assert numbers[0, -1] < 0.9 * unfished[0, 0, -1]
    np.testing.assert_allclose(start, numbers, rtol=1e-8, atol=1e-6)


def test_a_phase_too_short_for_an_equilibrium_is_refused(tmp_path):
    with pytest.raises(InputError, match="years: is too few"):
        loaded(tmp_path, edited(FISHED, "years 200\ninsert", "years 10\ninsert"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "lines", "mean", "sd"),
    [
        ("lognormal", "sigma 0.5", np.log(2) - 0.125, 0.5),
        (
            "lognormal_empirical",
            "start_year 2002\nfinal_year 2004",
            np.log(2) - np.log(2) ** 2 / 2,
            np.log(2),
        ),
        ("empirical_sampling", "start_year 2003\nfinal_year 2004", 1.5 * np.log(2), np.log(2) / 2),
    ],
)
def test_projections_draw_recruitment_as_casal2_does(tmp_path, kind, lines, mean, sd):

    text = edited(TINY, "max_age 5", "max_age 5\nprojection_final_year 2504", "1 1 1 1", "7 0.5 1 2")
    text += f"@project r\ntype {kind}\nparameter process[recruits].recruitment_multipliers\n"
    text += f"years 2005:2504\nmultiplier 2\n{lines}\n"
    text += (
        "@project c\ntype constant\nparameter process[deaths].method_trawl\nyears 2006 2007\nvalues 40 45\n"
    )
    model = loaded(tmp_path, text)
    binder = Binder(model.system, model.start, jax.numpy, "ahead", key=jax.random.key(1))
    changes = binder.bind(model.system.projections["casal2"]).changes
    assert changes["fleet.trawl.catch"].ravel()[4:8].tolist() == [0, 40, 45, 0]
    logs = np.log(changes["process.recruits.strength"].ravel()[4:])
    assert (logs.mean(), logs.std()) == pytest.approx((mean, sd), abs=3 * sd / np.sqrt(500))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "indicator", "expected"),
    [("double_exponential", "B0", 933), ("nuisance_multiplier", "q", 0.167)],
)
def test_a_fit_gives_casal2s_answer(tmp_path, case, indicator, expected):
    run = koura.fit(import_casal2(CASES / "casal2" / case / "config.csl2", tmp_path).path)
    assert run.quantities.loc[indicator, "value"] == pytest.approx(expected, rel=3e-3)


@pytest.mark.slow
def test_a_mode_on_u_max_has_standard_errors(tmp_path):
    run = koura.fit(import_casal2(CASES / "casal2/cap_hessian/config.csl2", tmp_path).path)
    assert run.converged and (run.parameters["se"] > 0).all()
