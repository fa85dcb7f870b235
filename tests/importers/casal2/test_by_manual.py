"""Made-up Casal2 models against the manual's equations, worked here in plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import gammaln
from support.casal2 import TINY, edited, loaded, multinomial_constant, results

TWO_SEXES = """
@model
start_year 2001
final_year 2006
min_age 2
max_age 7
base_weight_units kgs
initialisation_phases virgin
time_steps 1 2 3
length_bins 20:80
@categories
format sex
names male,female
age_lengths males females
@initialisation_phase virgin
type derived
@time_step 1
processes recruit mortality
@time_step 2
processes age mortality
@time_step 3
processes mortality
@process age
type ageing
categories *
@process recruit
type recruitment_beverton_holt
categories female male
proportions 0.6 0.4
b0 9000
steepness 0.7
ssb SSB
ycs_years 1998:2003
ycs_values 1.2 0.6 1.9 0.8 1.1 0.5
standardise_ycs_years 1999 2000 2002
@process mortality
type mortality_instantaneous
categories male female
m 0.3 0.2
relative_m_by_age by_age One
time_step_proportions 0.5 0.3 0.2
table catches
line year trawl pots
100 2001 400 0
200 2002 900 30
300 2004 9000 40
150 2005 500 50
100 2006 300 20
end_table
table method
method category selectivity u_max time_step penalty biomass
trawl male dome 0.6 1 heavy true
trawl female mesh 0.6 1 heavy true
line * hooks 0.6 1 light true
pots female old 0.9 3 none false
end_table
@penalty heavy
type process
log_scale true
multiplier 100
@penalty light
type process
log_scale true
multiplier 7
@derived_quantity SSB
type biomass
time_step 3
time_step_proportion 0.25
categories female
selectivities maturity
@age_length males
type schnute
y1 30
y2 60
tau1 2
tau2 7
a 0.2
b 1.4
cv_first 0.15
cv_last 0.08
time_step_proportions 0.6 0 0.3
length_weight male_weight
@age_length females
type von_bertalanffy
linf 95
k 0.18
t0 -0.2
cv_first 0.1
time_step_proportions 0.5 0 0.2
length_weight female_weight
@length_weight male_weight
type basic
units grams
a 0.01
b 3.1
@length_weight female_weight
type basic
units tonnes
a 1.2e-8
b 3
@selectivity One
type constant
c 1
@selectivity by_age
type double_exponential
x0 4.5
x1 2
x2 7
y0 0.8
y1 1.5
y2 1.1
@selectivity dome
type double_normal_plateau
a1 3.5
a2 1.2
sigma_l 1.5
sigma_r 3
alpha 0.8
@selectivity mesh
type logistic
length_based true
a50 42
ato95 9
@selectivity hooks
type logistic
a50 4
ato95 2
beta 3
@selectivity old
type knife_edge
e 5
alpha 0.7
@selectivity young
type inverse_logistic
a50 5
ato95 2.5
@selectivity maturity
type all_values_bounded
l 3
h 5
v 0.2 0.6 0.9
@catchability acoustic
type nuisance
lower_bound 1e-4
upper_bound 10
@additional_prior q_prior
type lognormal
parameter catchability[acoustic].q
mu 0.3
cv 0.4
@catchability counts
type nuisance
@additional_prior counts_prior
type uniform_log
parameter catchability[counts].q
@catchability both
type free
q 0.4
@observation survey
type biomass
time_step 2
categories male + female
selectivities young One
catchability acoustic
likelihood lognormal
process_error 0.15
error_value_multiplier 1.5
years 2002 2004:2005
table obs
2002 3000 0.2
2005 1100 0.1
2004 1500 0.3
end_table
@observation counted
type abundance
time_step 1
time_step_proportion 0
categories male
catchability counts
likelihood normal
years 2001 2003 2006
obs 900 1400 500
error_value 0.25
@observation by_sex
type process_biomass
time_step 2
process age
process_proportion 0.3
categories female male
selectivities hooks
catchability both
likelihood lognormal
likelihood_multiplier 0.5
years 2003
table obs
2003 2500 700 0.2
end_table
@ageing_error readers
type normal
cv 0.12
@ageing_error slips
type off_by_one
p1 0.1
p2 0.05
k 4
@observation ages
type proportions_at_age
time_step 3
time_step_proportion 0.7
categories female male
selectivities One young
min_age 2
max_age 4
plus_group false
ageing_error readers
likelihood multinomial
process_errors 0 40
years 2002 2005
table obs
2002 0.1 0.2 0.2 0.1 0.3 0.09
2005 0 0.3 0.2 0.1 0.2 0.2
end_table
table error_values
2002 50
2005 80
end_table
@observation landed
type process_removals_by_age
mortality_process mortality
method_of_removal trawl pots
time_step 1 3
categories *+
min_age 4
max_age 6
ageing_error slips
likelihood multinomial
error_value_multiplier 0.5
sum_to_one true
years 2004
table obs
2004 30 25 45
end_table
table error_values
2004 60
end_table
@observation lengths
type process_removals_by_length
mortality_process mortality
method_of_removal line
time_step 1
categories male female
length_bins 20 30 45 60
length_plus false
delta 0.001
likelihood multinomial
years 2002
table obs
2002 0.02 0.1 0.28 0.01 0.2 0.39
end_table
table error_values
2002 35
end_table
@observation with_cvs
type process_removals_by_age
mortality_process mortality
method_of_removal trawl
time_step 1
categories male female
min_age 4
max_age 5
likelihood lognormal
process_errors 0.2
years 2001 2002
table obs
2001 0.1 0.2 0.3 0.38
2002 0.15 0.25 0.2 0.4
end_table
table error_values
2001 0.3 0.4 0.5 0.6
2002 0.25
end_table
@estimate M
type normal
parameter process[mortality].m
lower_bound 0.05 0.05
upper_bound 1 1
mu 0.25 0.15
cv 0.2 0.5
@estimate h
type beta
parameter process[recruit].steepness
lower_bound 0.25
upper_bound 0.99
mu 0.8
sigma 0.1
a 0.2
b 1
@estimate q
type normal_log
parameter catchability[both].q
lower_bound 0.01
upper_bound 5
mu -1
sigma 0.5
@additional_prior centred
type vector_average
parameter process[recruit].ycs_values{1999:2002}
method l
k 0.1
multiplier 5
@additional_prior smooth
type vector_smoothing
parameter selectivity[maturity].values{2:6}
multiplier 3
@additional_prior on_q
type lognormal
parameter catchability[both].q
mu 0.5
cv 0.3
"""
AGES = np.arange(2.0, 8)
MALE, FEMALE = 0, 1


def logistic(x, a50, ato95):
    return 1 / (1 + 19 ** ((a50 - x) / ato95))


def lognormal(observed, expected, cv):
    s = np.sqrt(np.log(1 + np.square(cv)))
    return np.sum(np.log(s) + 0.5 * (np.log(observed / expected) / s + 0.5 * s) ** 2)


def lognormal_prior(p, mu, cv):
    s = np.sqrt(np.log(1 + cv**2))
    return np.log(p) + 0.5 * (np.log(p / mu) / s + s / 2) ** 2


def multinomial(size, observed, expected, delta=1e-11):
    robust = np.where(expected >= delta, expected, delta / (2 - expected / delta))
    return -gammaln(size + 1) + np.sum(gammaln(size * observed + 1) - size * observed * np.log(robust))


def growth(step):
    """Mean length, cv and mean weight in kg, each [sex, age]."""
    male, female = AGES + (0.6, 0, 0.3)[step], AGES + (0.5, 0, 0.2)[step]
    male = (30**1.4 + (60**1.4 - 30**1.4) * (1 - np.exp(-0.2 * (male - 2))) / (1 - np.exp(-1))) ** (1 / 1.4)
    mean = np.array([male, 95 * (1 - np.exp(-0.18 * (female + 0.2)))])
    cv = np.array([np.interp(male, male[[0, -1]], [0.15, 0.08]), np.full(6, 0.1)])
    a, b = np.array([[1e-5], [1.2e-5]]), np.array([[3.1], [3.0]])
    return mean, cv, a * mean**b * (1 + cv**2) ** (b * (b - 1) / 2)


def aged(numbers):
    older = np.roll(numbers, 1, axis=1)
    older[:, -1] += numbers[:, -1]
    older[:, 0] = 0
    return older


HOOKS, YOUNG = logistic(AGES, 4, 2) * (AGES >= 3), 1 - logistic(AGES, 5, 2.5)
MATURITY = np.array([0, 0.2, 0.6, 0.9, 0.9, 0.9])


@pytest.fixture(scope="module")
def by_hand():
    u_shape = np.where(AGES <= 4.5, (1.5 / 0.8) ** ((AGES - 4.5) / -2.5), (1.1 / 0.8) ** ((AGES - 4.5) / 2.5))
    M = np.array([0.3 * 0.8 * u_shape, np.full(6, 0.2)])
    dome = 0.8 * np.select(
        [AGES < 3.5, AGES > 4.7], [2 ** -(((AGES - 3.5) / 1.5) ** 2), 2 ** -(((AGES - 4.7) / 3) ** 2)], 1
    )
    mean, cv, _ = growth(0)
    quantiles = stats.norm.ppf([[0.1], [0.3], [0.5], [0.7], [0.9]], mean[FEMALE], (cv * mean)[FEMALE])
    gear = {
        "trawl": np.array([dome, logistic(quantiles, 42, 9).mean(axis=0)]),
        "line": np.array([HOOKS, HOOKS]),
        "pots": np.array([0 * AGES, 0.7 * (AGES >= 5)]),
    }
    catches = {
        "trawl": [400, 900, 0, 9000, 500, 300],
        "line": [100, 200, 0, 300, 150, 100],
        "pots": [0, 30, 0, 40, 50, 20],
    }

    def year(numbers, recruits, at):
        seen = {"penalty": 0}
        for step, (share, methods, cap) in enumerate(
            [(0.5, ["trawl", "line"], 0.6), (0.3, [], 1), (0.2, ["pots"], 0.9)]
        ):
            if step == 0:
                numbers = numbers + recruits * np.outer([0.4, 0.6], AGES == 2)
            if step == 1:
                seen["unaged"], numbers = numbers, aged(numbers)
            middle, weight = numbers * np.exp(-share * M / 2), growth(step)[2] if step == 0 else 1
            rates = {
                m: (0 if at is None else catches[m][at]) / np.sum(gear[m] * middle * weight) for m in methods
            }
            pressure = sum((rates[m] * gear[m] for m in methods), np.zeros((2, 6)))
            cut = min(1, cap / max(pressure.max(), 1e-300))
            seen |= {m: cut * rates[m] * gear[m] * middle for m in methods}
            seen["penalty"] += (100 + 7) * np.log(cut) ** 2
            seen[step] = numbers, numbers * np.exp(-share * M) * (1 - cut * pressure)
            numbers = seen[step][1]
        seen["SSB"] = np.sum(
            (0.75 * seen[2][0] + 0.25 * seen[2][1])[FEMALE] * MATURITY * growth(2)[2][FEMALE]
        )
        return numbers, seen

    numbers = np.ones((2, 6))
    for _ in range(300):
        numbers, seen = year(numbers, 1, None)
    R0, ycs = 9000 / seen["SSB"], np.array([1.2, 0.6, 1.9, 0.8, 1.1, 0.5])
    ycs[[1, 2, 4]] /= ycs[[1, 2, 4]].mean()
    start = numbers = numbers * R0
    years, ssb = {}, [9000] * 3  # recruitment, then ageing, then spawning: the lag is age + 1
    for at in range(6):
        depletion = ssb[-3] / 9000
        recruits = R0 * ycs[at] * depletion / (1 - (5 * 0.7 - 1) / (4 * 0.7) * (1 - depletion))
        numbers, years[2001 + at] = year(numbers, recruits, at)
        ssb.append(years[2001 + at]["SSB"])
    return start, years


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return results(loaded(tmp_path_factory.mktemp("two_sexes"), TWO_SEXES))


def close(ours, theirs):
    """The cap is reached in 2004, and Koura's is soft by a millionth."""
    np.testing.assert_allclose(ours, theirs, rtol=2e-5)


def test_the_population(found, by_hand):
    start, years = by_hand
    np.testing.assert_allclose(found["start"], start, rtol=1e-10, atol=1e-9)
    np.testing.assert_allclose(
        found["measures"]["SSB"][:3], [years[y]["SSB"] for y in (2001, 2002, 2003)], rtol=1e-10
    )
    close(found["ends"][2], [seen[2][1] for seen in years.values()])
    close(found["measures"]["SSB"], [seen["SSB"] for seen in years.values()])
    assert found["B0"] == pytest.approx(9000)


def test_a_catch_beyond_u_max_is_penalised_by_each_method(found, by_hand):
    assert by_hand[1][2004]["penalty"] > 1
    close(found["terms"]["shortfall.mortality"], by_hand[1][2004]["penalty"])


def best_q(objective):
    return np.exp(optimize.minimize_scalar(lambda log_q: objective(np.exp(log_q)), (-2, 0), tol=1e-12).x)


def test_a_lognormal_index_with_a_prior_on_its_nuisance_q(found, by_hand):
    counted = np.array([YOUNG, np.ones(6)]) * growth(1)[2]
    biomass = np.array(
        [np.sum(np.mean(by_hand[1][year][1], axis=0) * counted) for year in (2002, 2004, 2005)]
    )
    observed, cv = np.array([3000, 1500, 1100]), 1.5 * np.hypot([0.2, 0.3, 0.1], 0.15)
    # Casal2 solves q before it multiplies the errors.
    q = best_q(lambda q: lognormal(observed, q * biomass, cv / 1.5) + lognormal_prior(q, 0.3, 0.4))
    close(found["expected"]["survey"], q * biomass)
    close(found["terms"]["survey"], lognormal(observed, q * biomass, cv))
    close(found["terms"]["prior.observation.survey.q"], lognormal_prior(q, 0.3, 0.4))


def test_a_normal_index_of_abundance(found, by_hand):
    numbers = np.array([by_hand[1][year][0][0][MALE].sum() for year in (2001, 2003, 2006)])

    def normal(q):
        sd = 0.25 * q * numbers
        return np.sum(np.log(sd) + 0.5 * ((np.array([900, 1400, 500]) - q * numbers) / sd) ** 2)

    q = best_q(lambda q: normal(q) + np.log(q))
    close(found["expected"]["counted"], q * numbers)
    close(found["terms"]["counted"], normal(q))


def test_an_index_for_each_sex_within_a_process(found, by_hand):
    seen = by_hand[1][2003]
    expected = 0.4 * np.sum((0.7 * seen["unaged"] + 0.3 * seen[1][0]) * HOOKS * growth(1)[2], axis=1)
    ours = found["terms"]["by_sex_male"] + found["terms"]["by_sex_female"]
    close(ours, 0.5 * lognormal(np.array([700, 2500]), expected, np.full(2, 0.2)))


def test_proportions_at_age_with_normal_ageing_error(found, by_hand):
    edges = np.array([-np.inf, 2.5, 3.5, 4.5, 5.5, 6.5, np.inf])
    reading = np.diff(stats.norm.cdf(edges[None], AGES[:, None], 0.12 * AGES[:, None]))
    observed = np.array([[0.1, 0.2, 0.2, 0.1, 0.3, 0.09], [0, 0.3, 0.2, 0.1, 0.2, 0.2]])
    sizes, theirs = np.array([50, 1 / (1 / 80 + 1 / 40)]), []
    for year, size, row in zip((2002, 2005), sizes, observed, strict=True):
        before, after = by_hand[1][year][2]
        read = (((0.3 * before + 0.7 * after) * [YOUNG, np.ones(6)]) @ reading)[[FEMALE, MALE], :3]
        theirs.append(multinomial(size, row, read.ravel() / read.sum()))
    close(found["scores"]["ages"] + multinomial_constant(sizes, observed), theirs)


def test_removals_of_two_methods_with_off_by_one_error(found, by_hand):
    reading = 0.85 * np.eye(6) + 0.1 * np.eye(6, k=-1) + 0.05 * np.eye(6, k=1)
    reading[:2], reading[-1, -1] = np.eye(6)[:2], 0.9
    read = (by_hand[1][2004]["trawl"] + by_hand[1][2004]["pots"]).sum(axis=0) @ reading
    expected, observed = (
        np.array([read[2], read[3], read[4:].sum()]) / read[2:].sum(),
        np.array([0.3, 0.25, 0.45]),
    )
    close(found["expected"]["landed"][0], expected)
    ours = found["terms"]["landed"] + multinomial_constant(np.array([30]), observed[None])
    close(ours, multinomial(30, observed, expected))


def test_lognormal_proportions(found, by_hand):
    caught = np.array([by_hand[1][year]["trawl"] for year in (2001, 2002)])
    classes = np.stack([caught[..., 2], caught[..., 3:].sum(axis=-1)], axis=-1).reshape(2, 4)
    observed = np.array([[0.1, 0.2, 0.3, 0.38], [0.15, 0.25, 0.2, 0.4]])
    cv = np.hypot([[0.3, 0.4, 0.5, 0.6], [0.25] * 4], 0.2)
    close(found["terms"]["with_cvs"], lognormal(observed, classes / classes.sum(axis=1, keepdims=True), cv))


def test_removals_by_length_leave_out_both_tails_and_have_a_floor(found, by_hand):
    mean, cv, _ = growth(0)
    key = np.diff(stats.norm.cdf(np.array([[[20, 30, 45, 60]]]), mean[..., None], (cv * mean)[..., None]))
    at_length = np.einsum("sa,sal->sl", by_hand[1][2002]["line"], key).ravel()
    expected, observed = at_length / at_length.sum(), np.array([0.02, 0.1, 0.28, 0.01, 0.2, 0.39])
    assert expected.min() < 0.001
    ours = found["terms"]["lengths"] + multinomial_constant(np.array([35]), observed[None])
    close(ours, multinomial(35, observed, expected, delta=0.001))


def test_priors_and_additional_priors(found):
    terms, size = found["terms"], (0.8 - 0.2) * (1 - 0.8) / 0.1**2 - 1
    m, n = size * 0.75, size * 0.25
    beta = (1 - m) * np.log(0.7 - 0.2) + (1 - n) * np.log(1 - 0.7)
    close(terms["prior.process.recruit.stock_recruit.steepness"] + (2 - m - n) * np.log(0.8), beta)
    close(terms["prior.process.natural.M"], 0.5 * (0.05 / 0.05) ** 2 + 0.5 * (0.05 / 0.075) ** 2)
    close(terms["prior.parameter.both_q"], np.log(0.4) + 0.5 * ((np.log(0.4) + 1) / 0.5) ** 2)
    close(terms["penalty.on_q"], lognormal_prior(0.4, 0.5, 0.3))
    close(terms["penalty.centred"], 5 * (np.log([0.6, 1.9, 0.8, 1.1]).mean() - 0.1) ** 2)
    close(terms["penalty.smooth"], 3 * np.sum(np.diff(MATURITY[1:6], 2) ** 2))  # by place, not by age


@pytest.mark.slow
def test_a_block_of_two_mortality_processes_without_a_plus_group(tmp_path):
    """Also Ricker, r0, recruits above the first age, a weighted product and lognormal lengths."""
    text = TINY[: TINY.index("@process deaths")] + TINY[TINY.index("@derived_quantity") :]
    text = edited(
        text,
        *(
            "max_age 5",
            "max_age 5\nage_plus false",
            "recruits deaths birthday",
            "birthday recruits deaths fishing",
        ),
        *("beverton_holt", "ricker", "b0 1000", "r0 5e5\nage 2", "1 1 1 1", "1 2 0.5 1"),
        *("gear gear", "gear\ntime_step_proportion_method weighted_product\ntime_step_proportion 0.4"),
        *("cv_first 0.1", "cv_first 0.1\ncv_last 0.2\nby_length false\ndistribution lognormal"),
    )
    text += """
@process deaths
type mortality_constant_rate
categories *
m 0.2 0.3
@process fishing
type mortality_event_biomass
categories female
selectivities gear
years 2001 2003
catches 150 5000
u_max 0.5
penalty linear
@penalty linear
type process
multiplier 0.01
@observation lengths
type proportions_at_length
time_step all_year
time_step_proportion 1
categories male
length_bins 30 50 60
likelihood multinomial
years 2004
table obs
2004 0.5 0.3 0.2
end_table
table error_values
2004 10
end_table
"""
    found = results(loaded(tmp_path, text))
    ages, cv = np.arange(1, 6), np.linspace(0.1, 0.2, 5)
    mean, gear, M = 80 * (1 - np.exp(-0.3 * (ages + 0.5))), logistic(ages, 2, 1), np.array([[0.2], [0.3]])
    weight = 1e-8 * mean**3 * (1 + cv**2) ** 3
    numbers = 2.5e5 * (ages >= 2) * np.exp(-M * (ages - 1))

    def spawning(before, after):
        return np.sum(before * gear * weight) ** 0.6 * np.sum(after * gear * weight) ** 0.4

    ssb, penalty = [spawning(numbers * np.exp(M), numbers)] * 2, 0
    for strength, catch in zip([1, 2, 0.5, 1], [150, 0, 5000, 0], strict=True):
        depletion = ssb[-2] / ssb[0]
        before = np.pad(numbers[:, :-1], ((0, 0), (1, 0)))
        before[:, 1] += 2.5e5 * strength * depletion * (1 / (5 * 0.8)) ** (1.25 * (depletion - 1))
        numbers = before * np.exp(-M)
        vulnerable = np.sum(numbers[FEMALE] * gear * weight)
        rate = min(catch / vulnerable, 0.5)
        numbers[FEMALE] *= 1 - rate * gear
        penalty += 0.01 * (catch - rate * vulnerable) ** 2
        ssb.append(spawning(before, numbers))
    close(found["B0"], ssb[0])
    close(found["measures"]["SSB"], ssb[2:])
    close(found["terms"]["shortfall.fishing"], penalty)
    sd = np.sqrt(np.log(1 + cv**2))[:, None]
    below = stats.lognorm.cdf(
        np.array([[30, 50, 60, np.inf]]), sd, scale=mean[:, None] * np.exp(-(sd**2) / 2)
    )
    at_length = numbers[MALE] @ np.diff(below)
    close(found["expected"]["lengths"][0], at_length / at_length.sum())


def test_maturity_in_the_partition_follows_its_logistic_curve(tmp_path):
    text = TINY.replace("female", "adult").replace("male", "young")
    text = edited(text, "0.5 0.5", "1 0", "0.2 0.3", "0.2", "recruits deaths", "recruits mature deaths")
    text += (
        "@process mature\ntype transition_category\nfrom young\nto adult\nproportions 1\nselectivities rate\n"
    )
    text += "@selectivity rate\ntype logistic_producing\nl 2\nh 5\na50 3\nato95 2\n"
    young, adult = results(loaded(tmp_path, text))["ends"][0][0][:, 1:]  # a year older than when they matured
    close(
        adult / (young + adult),
        [0, logistic(2, 3, 2), logistic(3, 3, 2), 1 - (1 - logistic(4, 3, 2)) * -np.expm1(-0.2)],
    )
