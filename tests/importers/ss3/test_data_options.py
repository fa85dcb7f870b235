"""Options of the data and their likelihoods, against Stock Synthesis's equations."""

import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln
from support import plain_ss3 as plain
from support.plain_ss3 import AGES, EGGS, SELECTED, as_scored
from support.ss3 import edited, line, write_ss3

import koura
from koura.diagnostics.cutting import cut_model
from koura.errors import InputError
from koura.framework.engine.evaluation import Evaluation

slow = pytest.mark.slow
NUMBERS, Z = plain.history()
SURVEYED = plain.in_july(NUMBERS, Z)
AVAILABLE = NUMBERS * SELECTED * -np.expm1(-Z) / Z
AT_LENGTH = AVAILABLE @ plain.length_key(plain.mean_lengths(0.5))
LENGTHS, AGE_SAMPLE = "2003 7 1 0 0 20 3 9 5", "2004 7 2 0 0 1 30 40 10 2 7 1"
Q, Q_SETTINGS, ADJUSTMENTS = line(-1, 1, (-5, 5)), "2 1 0 0 0 0", "-9999 1 0\n1 1"
INDEX_UNITS, SIZE_METHODS = "1 0 0 0\n2 0 0 0", "0 0 0 0\n999"
INDEX, SD = np.array([900, 800]), np.array([0.2, 0.4])
UNEVEN = "2002 7 2 900 0.2\n2004 7 2 800 0.4"


def imported(folder, edits=None, **settings):
    source = write_ss3(folder / "source", edited(edits or {}, **settings))
    return koura.load(koura.import_ss3(source, folder / "model").path)


def fits(model):
    """By observation, what is expected; and the objective's terms."""

    def evaluate(values):
        found = Evaluation(model.system, values)
        return {name: found.sample(name).expected for name in model.system.observations}, found.terms()

    return jax.jit(evaluate)(model.start)


def in_data_bins(at_length):
    return np.add.reduceat(at_length, [0, 3, 5], axis=-1)


def sizes(rows, bins="-20 40 60", scale=3):
    return {SIZE_METHODS: f"1 3 2 {scale} 0.001 {len(rows)}\n{bins}\n" + "\n".join(rows) + "\n0 0 0\n999"}


def test_super_periods(tmp_path):
    """Lengths are weighted after their variance adjustment and floor, and ages before."""
    edits = {
        LENGTHS: "2001 -7 -1 0 0 1 1 1 1\n2002 7 1 0 0 20 3 9 5\n2005 -7 -1 0 0 6 1 1 1\n" + LENGTHS,
        AGE_SAMPLE: "2002 -7 2 0 0 1 -1 -1 10 2 7 1\n2004 -7 -2 0 0 1 -1 -1 0.4 1 1 1",
        ADJUSTMENTS: "4 1 0.5\n5 2 0.1\n" + ADJUSTMENTS,
        **sizes(["1 2001 -7 1 0 0 20 3 9 5", "1 2005 -7 -1 0 0 2 1 1 1"]),
    }
    model = imported(tmp_path, edits, index="2001 7 2 950 0.2\n2002 -7 2 900 0.2\n2005 -7 -2 1 0.5")
    expected, _ = fits(model)
    lengths, totals = in_data_bins(AT_LENGTH), SURVEYED.sum(axis=1) / math.e
    for name, wanted in {
        "trawl_lengths_pooled": as_scored([1, 1, 0, 0, 3] @ lengths),
        "trawl_lengths": as_scored(lengths[2]),
        "survey_ages_pooled": as_scored([0, 1, 0, 0.4, 0] @ SURVEYED @ plain.age_key()),
        "trawl_sizes1_pooled": (as_scored(lengths[0]) + 2 * as_scored(lengths[4])) / 3,
        "survey_index_pooled": totals[1] ** (2 / 3) * totals[4] ** (1 / 3),
        "survey_index": totals[0],
    }.items():
        assert_allclose(np.ravel(expected[name]), wanted, rtol=1e-9, err_msg=name)
    # Only the ages' super-period ends before 2005.
    kept = {name for name in expected if not name.endswith("_pooled")} | {"survey_ages_pooled"}
    assert cut_model(model, 1).system.observations.keys() == kept


@slow
def test_a_super_period_of_seasons(tmp_path):
    """The stock is unfished and steady, and the index has normal errors, under which q is not a logarithm."""
    edits = {
        AGE_SAMPLE: "2002 -10 2 0 0 1 -1 -1 10 2 7 1\n2003 -4 -2 0 0 1 -1 -1 3 1 1 1",
        INDEX_UNITS: "1 0 0 0\n2 0 -1 0",
        Q: line(0.5),
    }
    steady = {"curve": "4 0 0", "deviations": "0 2001 2005 2 0", "catches": "", "seasons": "2 6 6"}
    expected, _ = fits(imported(tmp_path, edits, index="2002 -4 -2 1 3\n2002 -10 2 900 90", **steady))
    seen = plain.R0 * plain.per_recruit() * (AGES >= 1) * (3 * math.exp(-0.075) + math.exp(-0.225)) / 4
    assert_allclose(expected["survey_index_pooled"], 0.5 * seen.sum(), rtol=1e-9)
    assert_allclose(expected["survey_ages_pooled"][0], as_scored(seen @ plain.age_key()), rtol=1e-9)


@pytest.mark.parametrize(
    ("edits", "name", "second", "third"),
    [
        ({"20 40 60": "25 40 62"}, "trawl_lengths", (3, 0), (5, 0.2)),
        (sizes(["1 2003 7 1 0 0 20 3 9 5"], "-8 15 25", scale=4), "trawl_sizes1", (2, 0.81), (5, 0.35)),
        # Fish of 30, 40, 50 and 60 cm weigh 0.27, 0.64, 1.25 and 2.16 kg.
        (
            sizes(["1 2003 7 1 0 0 20 3 9 5"], "-0.1 0.5 2", scale=1),
            "trawl_sizes1",
            (2, 23 / 37),
            (4, 75 / 91),
        ),
    ],
)
def test_bins_that_split_the_populations(tmp_path, edits, name, second, third):
    """Each later edge is given as a bin of the population, and the share of it that lies below."""
    below = [np.clip(at + share - np.arange(8), 0, 1) for at, share in ((0, 0), second, third, (8, 0))]
    assert_allclose(
        imported(tmp_path, edits).system.observations[name].summing.T, np.diff(below, axis=0), atol=1e-6
    )


@pytest.mark.parametrize(
    ("errors", "adjusted"), [(0, 1), pytest.param(1, 0, marks=slow), pytest.param(5, 1, marks=slow)]
)
def test_a_floating_q_has_its_own_bias_adjustment(tmp_path, errors, adjusted):
    edits = {Q_SETTINGS: f"2 1 0 0 {adjusted} 1", INDEX_UNITS: f"1 0 0 0\n2 0 {errors} 0"}
    expected, terms = fits(imported(tmp_path, edits, index=UNEVEN))
    seen = SURVEYED.sum(axis=1)[1::2]
    wanted = seen * math.exp((np.log(INDEX / seen) @ SD**-2 + adjusted) / np.sum(SD**-2))
    assert_allclose(expected["survey_index"], wanted, rtol=1e-9)
    scores = (np.log(INDEX / wanted) + (errors == 1) * SD**2 / 2) / SD
    level = gammaln(2.5) - gammaln(3) + math.log(5) / 2  # which Stock Synthesis leaves out
    each = 3 * np.log1p(scores**2 / 5) + level if errors == 5 else scores**2 / 2
    assert terms["survey_index"] == pytest.approx(np.sum(each + np.log(SD)))


@slow
def test_an_index_with_an_offset_and_a_power(tmp_path):
    model = imported(tmp_path, {Q_SETTINGS: "2 6 0 0 0 0", Q: Q + line(150) + line(-0.2)})
    wanted = (SURVEYED.sum(axis=1)[1::2] + 150) ** 0.8 / math.e
    assert_allclose(fits(model)[0]["survey_index"], wanted, rtol=1e-9)


@slow
def test_an_index_of_spawners_times_their_recruitment_deviation(tmp_path):
    deviations = "2 2001 2005 2 1\n0 -4 -1 1 1900 1900 2010 2011 1 0 -5 5 1\n2004 0.3"
    model = imported(tmp_path, {INDEX_UNITS: "1 0 0 0\n2 32 0 0"}, deviations=deviations)
    wanted = NUMBERS[1::2] @ EGGS * np.exp([-1, -0.7])
    assert_allclose(fits(model)[0]["survey_index"], wanted, rtol=1e-9)


DEPLETION = {INDEX_UNITS: "1 0 0 0\n2 34 0 0"}


def test_a_depletion_index_never_floats(tmp_path):
    model = imported(tmp_path, DEPLETION | {Q_SETTINGS: "2 1 0 0 0 1"})
    assert model.binder(model.start).value("observation.survey_index.q") == pytest.approx(1 / math.e)


@slow
def test_a_depletion_index_refers_to_the_base_r0(tmp_path):
    r0 = {
        line(7, 1, (3, 12)): line(7, 1, (3, 12), varying="0 0 0 0 0 1 2"),
        "2002 2003 2005": "2001 2004 2005",
    }
    model = imported(
        tmp_path, DEPLETION | r0, varying_recruitment=line(7.5, varying="") + line(7, varying="")
    )
    level = math.exp(0.5)
    numbers, _ = plain.history(lambda at, share: plain.R0 * level * plain.beverton_holt(share / level))
    wanted = numbers[1::2] @ EGGS / (plain.R0 * plain.per_recruit() @ EGGS) / math.e
    assert_allclose(fits(model)[0]["survey_index"], wanted, rtol=1e-8)


def test_a_prior_on_a_mirrored_q_is_on_the_one_that_it_mirrors(tmp_path):
    edits = {Q_SETTINGS: "1 1 0 0 0 0\n2 2 1 0 0 0", Q: Q + line(3, prior=(0.5, 2, 6))}
    model = imported(tmp_path, edits, index="2002 7 2 900 0.2\n2002 2 1 900 0.2")

    def score(ln_q):
        values = np.where(["trawl_ln_q" in one.name for one in model.estimates], ln_q, model.start)
        (penalty,) = model.binder(values).bind(model.system.penalties).values()
        return penalty.score(None)

    assert score(-1) - score(0.5) == pytest.approx(0.5 * (1.5 / 2) ** 2)


def test_a_variance_adjustment_of_zero_leaves_the_least_sample_size_or_nothing(tmp_path):
    edits = {
        "-1 0.001 0 0 0 0 1": "-1 0.001 0 0 0 0 2",
        "0 # size at age": "1\n2003 7 2 0 0 1 9 30 40 50 5 5 5\n-9999" + " 0" * 12,
        ADJUSTMENTS: "4 1 0\n5 2 0\n6 2 0\n7 1 0\n" + ADJUSTMENTS,
        **sizes(["1 2001 7 1 0 0 20 3 9 5"]),
    }
    model = imported(tmp_path, edits)
    observations = model.binder(model.start).bind(model.system.observations)
    found = {name: one._sample_sizes().item() for name, one in observations.items() if one.of_proportions}
    assert found == {"trawl_lengths": 2, "survey_ages_at_length": 1}
    assert len(observations) == 3


@slow
@pytest.mark.parametrize("power", [0, 0.3])
def test_ageing_error_from_parameters_and_the_second_dirichlet_multinomial(tmp_path, power):
    """The bias at the last age is 1, but -1 in 2002."""
    parameters = line(2) + line(0.2, 2, (-1, 1)) + line(1, varying="0 0 0 0 0 1 2") + line(power)
    edits = {
        "0.5 0.5 0.5 0.5 0.5 0.5 0.5\n0 0.001 0 0 0 0 1\n0 0.001 0 0 0 0 1": "-1 " * 7
        + "\n0 0.001 0 0 0 0 1\n0 0.001 0 0 2 1 1",
        AGE_SAMPLE: "2002 7 2 0 0 1 -1 -1 10 2 7 1\n2004 7 2 0 0 1 -1 -1 30 2 7 1",
        line(1) + line(0.5): line(1) + parameters + line(0.4) + line(1.2) + line(-power) + line(0.5),
    }
    selectivity = line(2) + line(1) + line(math.log(8))
    model = imported(tmp_path, edits, varying_biology=line(-1, varying="") * 2, selectivity=selectivity)

    def progress(power):
        return np.expm1(-power * (AGES - 2)) / math.expm1(-power * 4) if power else (AGES - 2) / 4

    sd = np.where(AGES < 2, 0.4 * (AGES + 0.5) / 2.5, 0.4 + 0.8 * progress(-power))
    means = [AGES + 0.5 + (AGES >= 2) * (0.2 + (old - 0.2) * progress(power)) for old in (-1, 1)]
    wanted = np.array([as_scored(SURVEYED[at] @ plain.age_key(means[at // 2], sd)) for at in (1, 3)])
    expected, terms = fits(model)
    assert_allclose(expected["survey_ages"], wanted, rtol=1e-9)
    counts = np.outer([10, 30], as_scored(np.array([2, 7, 1])))
    cells = gammaln(counts + 8 * wanted) - gammaln(8 * wanted)
    assert terms["survey_ages"] == pytest.approx(np.sum(gammaln([18, 38]) - gammaln(8)) - cells.sum())


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("2002 -7 1 0 0 20 3 9 5", "no negative month closes"),
        ("2002 -7 1 0 0 20 3 9 5\n2003 -7 1 0 0 20 3 9 5", "needs one fitted row"),
        ("2002 -7 1 0 0 20 3 9 5\n2003 -1002 -1 0 0 20 3 9 5", "time within the season"),
    ],
)
def test_a_super_period_that_cannot_be_followed_is_refused(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        imported(tmp_path, {LENGTHS: rows})
