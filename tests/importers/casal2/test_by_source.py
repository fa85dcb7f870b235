"""What Casal2's program does and its manual does not say, against hand calculation on made-up models."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy.special import gammaln
from support.casal2 import TINY, edited, imported, loaded, results

from koura.errors import InputError
from koura.framework.components.sample import Sample
from koura.framework.engine.binder import Binder
from koura.likelihoods.counts import Binomial
from koura.likelihoods.dirichlet_multinomial import DirichletMultinomial

AGES = np.arange(1, 6)
YEARS = range(2001, 2005)


def value(model, address):
    return np.squeeze(model.binder().value(address))


def notes(folder, text):
    return imported(folder, text).path.read_text(encoding="utf-8")


def weights(label, kilograms):
    rows = "".join(f"{year} {kilograms}*5\n" for year in YEARS)
    return f"@age_weight {label}\ntype data\ntable data\nyear 1 2 3 4 5\n{rows}end_table\n"


def removals(label, kind, likelihood="multinomial", proportions="0.1 0.2 0.3 0.25 0.15"):
    return f"""
@observation {label}
type process_removals_by_age{kind}
mortality_process deaths
method_of_removal trawl
time_step all_year
categories male+female
likelihood {likelihood}
years 2002
min_age 1
max_age 5
table obs
2002 {proportions}
end_table
table error_values
2002 80
end_table
"""


THETA = "@likelihood spread\ntype dirichlet_multinomial\ntheta 0.4\n"
RETAINED = (
    edited(
        TINY,
        *("mortality_instantaneous", "mortality_instantaneous_retained"),
        *("time_step penalty", "time_step penalty retained_selectivity discard_mortality_selectivity"),
        *("none\ntrawl", "none keep dying\ntrawl", "none\nend_table", "none all dying\nend_table"),
        *("time_step penalty", "time_step penalty age_weight_label"),
        *("none keep", "none two keep", "none all", "none two all"),
    )
    + weights("two", 2)
    + """
@selectivity keep
type all_values
v 0 0.2 0.5 0.9 1

@selectivity dying
type all_values
v 0.8 0.6 0.4 0.2 0.1

@selectivity all
type constant
c 1
"""
)


@pytest.fixture(scope="module")
def retained(tmp_path_factory):
    text = RETAINED + THETA + removals("kept", "_retained", "spread") + removals("caught", "_retained_total")
    found = results(loaded(tmp_path_factory.mktemp("retained"), text))
    half = np.exp(-np.array([[0.1], [0.15]]))
    before = np.array(found["ends"][0][0])
    before[:, 0] = before[0, 1] / half[0] ** 2  # the stock is still unfished, so recruitment is as before
    met = before * half / (1 + 19.0 ** (2 - AGES))
    keep = np.array([[0, 0.2, 0.5, 0.9, 1], [1] * 5])
    caught = met * 50 / np.sum(met * keep * 0.002)
    dead = caught * (keep + (1 - keep) * np.array([0.8, 0.6, 0.4, 0.2, 0.1]))
    return found, caught, keep, (before * half - dead) * half


def test_the_catch_is_what_is_retained_and_some_discards_die(retained):
    found, _, _, left = retained
    aged = np.column_stack([[0, 0], left[:, :3], left[:, 3:].sum(axis=1)])
    np.testing.assert_allclose(found["ends"][0][1], aged, rtol=1e-9)


def test_retained_and_total_compositions(retained):
    found, caught, keep, _ = retained
    for name, numbers in (("kept", caught * keep), ("caught", caught)):
        np.testing.assert_allclose(found["expected"][name][0], numbers.sum(axis=0) / numbers.sum())


def test_a_dirichlet_multinomial_takes_theta_from_its_block(retained):
    found, caught, keep, _ = retained
    counts = 80 * np.array([0.1, 0.2, 0.3, 0.25, 0.15])
    shapes = 32 * (caught * keep).sum(axis=0) / (caught * keep).sum()
    expected = gammaln(112) - gammaln(32) + np.sum(gammaln(shapes) - gammaln(counts + shapes))
    assert found["terms"]["kept"] == pytest.approx(expected)


def test_each_category_has_the_last_age_weight_of_the_method_table(tmp_path):
    text = edited(
        TINY,
        *("year trawl\n2002 50\n2003 60", "year trawl line\n2002 50 5"),
        *("time_step penalty", "time_step penalty age_weight_label"),
        *("trawl male gear 0.8 all_year none", "trawl male,female gear,gear 0.8 all_year none two,three"),
        *("trawl female gear 0.8 all_year none", "line female gear 0.8 all_year none five"),
    )
    model = loaded(tmp_path, text + weights("two", 2) + weights("three", 3) + weights("five", 5))
    binder = model.binder()
    found = binder.grid.profile_of(binder.bind(model.components["fleet.trawl"]).weight).by_bin
    np.testing.assert_allclose(found[0, 0, 0, :, 0], [0.002, 0.005])
    assert "last age_weight_label" in (tmp_path / "out/model.toml").read_text()


def test_the_label_of_a_time_varying_may_be_its_address(tmp_path):
    text = TINY + "@time_varying age_length[growth].linf\ntype constant\nyears 2001\nvalues 60\n"
    model = loaded(
        tmp_path, text + "@time_varying selectivity[gear].alpha\ntype constant\nyears 2003\nvalues 0.5\n"
    )
    assert value(model, "population.length_at_age.Linf").tolist() == [80, 60, 80, 80, 80]
    assert value(model, "curve.gear.scale").tolist() == [1, 1, 1, 0.5, 1]


def test_a_difference_starts_at_its_own_subcommand(tmp_path):
    text = """
@parameter_transformation new
type difference
parameters process[deaths].m{male} process[deaths].m{female}
difference_parameter 0.05

@estimate
parameter parameter_transformation[new].parameter
type uniform
lower_bound 0.1
upper_bound 1
"""
    model = loaded(tmp_path, TINY + text)
    np.testing.assert_allclose(model.start, [0.2])
    np.testing.assert_allclose(value(model, "process.natural.M"), [0.2, 0.15])


@pytest.mark.parametrize(
    ("first", "second", "lag"),
    [
        ("recruits idle birthday deaths", "idle", 2),
        ("deaths", "birthday recruits", 0),
        ("idle", "birthday deaths recruits", 0),
        # Casal2 misses the order of these neighbours.
        ("recruits birthday deaths", "idle", 1),
        ("idle", "birthday recruits deaths", 1),
    ],
)
def test_the_usual_lag_of_recruitment(tmp_path, first, second, lag):
    text = edited(
        TINY,
        *("time_steps all_year", "time_steps early late", "time_step all_year\ncat", "time_step early\ncat"),
        *("all_year\nprocesses recruits deaths birthday", f"early\nprocesses {first}"),
    ).replace("all_year", "early" if "deaths" in first else "late")
    text += f"@time_step late\nprocesses {second}\n@process idle\ntype null_process\n"
    model = loaded(tmp_path, text)
    assert model.components["process.recruits"].lag == lag


def fished(place):
    return edited(TINY, "initialisation_phases start", "initialisation_phases start fished") + (
        f"@initialisation_phase fished\ntype iterative\nyears 200\ninsert_processes all_year({place})=early\n"
        "@process early\ntype mortality_initialisation_event\ncategories *\nselectivities gear\ncatch 200\n"
    )


def test_an_event_inserted_elsewhere_does_not_stretch_the_mortality_of_later_years(tmp_path):
    text = edited(
        fished(""),
        *(
            "time_steps all_year",
            "time_steps all_year spawning",
            "time_step all_year\ncat",
            "time_step spawning\ncat",
        ),
    )
    text += "@time_step spawning\nprocesses idle\n@process idle\ntype null_process\n"
    text += "@catchability q\ntype free\nq 1\n@observation survey\ntype abundance\ncategories *+\n"
    text += "catchability q\nlikelihood lognormal\nyears 2002\ntime_step all_year\ntable obs\n2002 30 0.2\n"
    written = notes(tmp_path, text)
    assert 'during = "deaths"' in written and "through" not in written


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (fished(""), "SSB, time_step: the initialisation inserts early here: it must come next to deaths"),
        (RETAINED + removals("ages", ""), "discards: use process_removals_by_age_retained or"),
        (TINY + THETA + removals("ages", "", "spread", "1 2 3 2 1"), "table obs: .* 2002 add up to 9"),
        (
            TINY + "@parameter_transformation new\ntype sum_to_one\nparameters process[deaths].m\n",
            "add up to 0.5, not 1",
        ),
        (
            TINY
            + "@time_varying selectivity[gear].a50\ntype annual_shift\n"
            + "years 2002\nvalues 1\nscaling_years 1*0\n",
            "must be some of its years",
        ),
    ],
    ids=["stray event", "which catch", "counts", "sum to one", "no years"],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"line \d+.*{cause}"):
        imported(tmp_path, text)


def test_time_varying_warns_where_casal2_differs(tmp_path):
    text = edited(TINY, "max_age 5", "max_age 5\nprojection_final_year 2006")
    text += "@time_varying moving\ntype annual_shift\nparameter process[deaths].m{male}\nyears 2003 2004\n"
    text += "values 1 2\na 0.1\nb 0\nc 0\n"
    text += "@estimate time_varying[moving].a\ntype uniform\nlower_bound 0\nupper_bound 0.2\n"
    written = notes(tmp_path, text)
    assert all(part in written for part in ("at its value of 2004", "loses the usual", "moving once"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lines", "expected"),
    [("type constant\nvalues 3", {3}), ("type empirical_sampling\nstart_year 2003\nfinal_year 2004", {4, 6})],
)
def test_projected_multipliers_are_not_standardised(tmp_path, lines, expected):
    text = edited(
        TINY,
        *("max_age 5", "max_age 5\nprojection_final_year 2040"),
        *("1 1 1 1", "2 8 4 6\nstandardise_years 2001:2004"),
    )
    text += f"@project r\nparameter process[recruits].recruitment_multipliers\nyears 2005:2040\n{lines}\n"
    model = loaded(tmp_path, text)
    binder = Binder(model.system, model.start, jax.numpy, "ahead", key=jax.random.key(1))
    changes = binder.bind(model.system.projections["casal2"]).changes
    later = np.broadcast_to(changes["process.recruits.strength"].ravel(), 40)[4:]
    assert set(np.round(later, 4).tolist()) == expected


def test_multipliers_that_are_not_standardised_bring_a_warning(tmp_path):
    assert "no standardise_years" in notes(tmp_path / "a", edited(TINY, "1 1 1 1", "2 8 4 6"))
    assert "no standardise_years" not in notes(tmp_path / "b", TINY)


def whole_score(likelihood, observed, expected, size):
    observed, expected, size = map(np.array, (observed, expected, size))
    places = SimpleNamespace(pick=np.ravel)
    sample = Sample(observed, expected, np.ones(len(size)), places, size=size)
    return likelihood.score(sample) + likelihood.constant(sample)


def test_the_numbers_of_casal2s_unit_tests():
    """From Binomial.Test.cpp and DirichletMultinomial.Test.cpp (NIWA)."""
    found = whole_score(Binomial(), [0.1] * 4, [0.1, 0.3, 0.5, 0.5], [50, 50, 50, 1 / (1 / 50 + 1 / 10)])
    np.testing.assert_allclose(found, [1.6878070997, 7.5038949290, 20.0910174581, 3.9397208473], rtol=1e-8)
    observed = [0.08748477, 0.09399358, 0.12924517, 0.09991887, 0.10107716]
    observed += [0.13232631, 0.10761220, 0.07360028, 0.08499439, 0.08974727]
    expected = [0.1195, 0.1029, 0.10369, 0.09812, 0.08532, 0.1303, 0.10555, 0.05824, 0.10946, 0.08692]
    found = whole_score(DirichletMultinomial(theta=0.007), [observed], [expected], [1000.0])
    np.testing.assert_allclose(found, [51.41739], atol=1e-4)


SECOND_STOCK = """
@process others
type recruitment_beverton_holt
categories female
b0 400
steepness 0.5
ssb SSB2
recruitment_multipliers 2 1 0.5 1

@derived_quantity SSB2
type biomass
time_step all_year
categories female
selectivities gear
age_weight_labels two
"""


@pytest.mark.slow
def test_two_stocks_recruit_from_their_own_fished_start(tmp_path):
    text = edited(
        fished("birthday"),
        *("recruits deaths birthday", "recruits others deaths birthday", "catch 200", "catch 40000"),
        *("categories male female\nproportions 0.5 0.5", "categories male"),
        *("male female\nselectivities gear gear", "male\nselectivities gear\nage_weight_labels two"),
        *("2002 50\n2003 60", "2002 0"),
    )
    found = results(loaded(tmp_path, text + SECOND_STOCK + weights("two", 2)))
    survival, gear = np.exp(-np.array([[0.2], [0.3]])), 1 / (1 + 19.0 ** (2 - AGES))

    def year(numbers, recruits, catch=0):
        before = numbers + recruits[:, None] * (AGES == 1)
        after = before * survival
        after = after * (1 - gear * catch / np.sum(after * gear))
        aged = np.column_stack([[0, 0], after[:, :3], after[:, 3:].sum(axis=1)])
        return aged, 0.002 * (before + after) / 2 @ gear

    numbers, unfished, steepness = np.zeros((2, 5)), np.array([1000, 400]), np.array([0.8, 0.5])
    for _ in range(300):
        numbers, spawners = year(numbers, np.ones(2))
    usual = unfished / spawners
    numbers = numbers * usual[:, None]
    for _ in range(300):
        numbers, spawners = year(numbers, usual, 40000)
    for at, strength in enumerate([2, 1, 0.5, 1]):
        share = spawners / unfished
        curve = 4 * steepness * share / (1 - steepness + (5 * steepness - 1) * share)
        numbers, spawners = year(numbers, usual * curve * [1, strength])
        np.testing.assert_allclose(
            [found["measures"][name][at] for name in ("SSB", "SSB2")], spawners, rtol=1e-7
        )
    assert found["B0"] == pytest.approx(1400)
