"""A state-space model unlike the cod, with two seasons, areas and sexes, and the same worked out plainly.

Its data are made up.
"""

import itertools

import numpy as np
from scipy.stats import multivariate_normal, norm

import koura

YEARS, AREAS, SEXES, AGES = range(2001, 2005), ("north", "south"), ("female", "male"), (1, 2, 3)
F_KEY, M_KEY = "fleet.pots.vulnerability.deviations", "process.natural.M.deviations"
MODEL = """
[population]
structure = "age"
bins = { from = 1, to = 3 }
years = [2001, 2004]
areas = ["north", "south"]
categories = ["female", "male"]
weight = { type = "values", values = { by = "bin", table = "weights.dat" } }

[[season]]
name = "spring"
length = 0.4
steps = ["recruitment", "fishing", "error"]

[[season]]
name = "autumn"
length = 0.6
steps = ["fishing", "ageing"]

[parameter]
first = { by = ["category", "bin"], start = 5, integrate = true, female.1 = 0, male.1 = 0 }

[initial]
numbers = { by = "bin", value = "exp(parameter.first)", 1 = 0 }

[process.recruitment]
type = "recruitment"
R0 = { by = "area", north = 600, south = 400 }

[process.error]
type = "survival_error"
years = [2002, 2004]
bins = [2, 3]
areas = ["north"]
sd = { by = "category", female = 0.1, male = 0.2 }
integrate = true

[process.natural]
type = "natural_mortality"
M = { value = 0.3, deviations = { type = "ar1", sd = 0.2, rho = 0.6, integrate = true } }

[process.fishing]
type = "fishing"
method = "baranov"
fleets = ["pots"]
natural_mortality = "natural"

[process.ageing]
type = "ageing"

[fleet.pots]
harvest_rate = 1
seasons = ["autumn"]
vulnerability.value = 0.25

[fleet.pots.vulnerability.deviations]
type = "random_walk"
by = ["bin", "area"]
sd = { by = "bin", value = [0.3, 0.15, 0.1] }
bin_rho = { by = "area", north = 0.7, south = -0.4 }
integrate = true

[measure.SSB]
type = "biomass"
selectivity = { type = "values", values = { by = "bin", table = "maturity.csv" } }
seasons = ["autumn"]
before = "fishing"

[measure.Fbar]
type = "mean_f"
bins = [2, 3]

[observation.landed]
type = "numbers_at_age"
fleet = "pots"
data = "landed.csv"
likelihood = { type = "lognormal", sd = { by = "bin", 1 = 0.4, "2+" = { start = 0.2, bounds = [0.01, 2] } } }

[observation.survey]
type = "numbers_at_age"
data = "survey.csv"
plus_group_from = 2
q = { value = 0.1, deviations = { sd = 0.01, scale = "linear", years = [2002, 2003], integrate = true } }
likelihood = { type = "lognormal", sd = 0.25 }

[observation.survey.measure]
type = "numbers"
seasons = ["autumn"]
during = "fishing"
share_done = 0.25
interpolation = "exponential"
"""

_random = np.random.default_rng(11)
WEIGHTS = np.array([[0.5, 1.1, 2.0], [0.6, 1.0, 2.2], [0.4, 1.2, 1.9], [0.5, 1.3, 2.1]])  # [year, age]
MATURITY = _random.uniform(size=(4, 2, 3)).round(2)  # [year, sex, age]
LANDED = (np.array([45, 25, 30]) * _random.lognormal(0, 0.3, (4, 2, 2, 3))).round(1)  # [year, area, sex, age]
SURVEY = (np.array([40, 22, 25]) * _random.lognormal(0, 0.3, (4, 2, 3))).round(1)  # [year, area, age]
SURVEY[1, 0, 0] = SURVEY[2, 1, 2] = -1  # missing, and the second takes its plus group with it


def _csv(header, axes, values):
    rows = values.reshape(np.prod([len(axis) for axis in axes]), -1)
    pairs = zip(itertools.product(*axes), rows, strict=True)
    return header + "\n" + "".join(",".join(map(str, (*key, *row))) + "\n" for key, row in pairs)


TABLES = {
    "weights.dat": "Weights\n1 4\n2001 2004\n1 3\n1\n" + "".join(f"{a} {b} {c}\n" for a, b, c in WEIGHTS),
    "maturity.csv": _csv("year,category,1,2,3", (YEARS, SEXES), MATURITY),
    "landed.csv": _csv("year,area,category,age,number", (YEARS, AREAS, SEXES, AGES), LANDED),
    "survey.csv": _csv("year,area,1,2,3", (YEARS, AREAS), SURVEY),
}


def two_sexes(folder, changes=None):
    for name, text in (TABLES | {"model.toml": MODEL}).items():
        (folder / name).write_text(text, encoding="utf-8")
    return koura.load(folder, set=changes or {})


def step_covariance(rho):
    """Of one year's steps in ln F [age, age]."""
    return np.outer(*[[0.3, 0.15, 0.1]] * 2) * rho ** np.abs(np.subtract.outer(AGES, AGES))


def by_hand(at):
    """From estimates by name: the negative log densities by term, and SSB and Fbar [area, year]."""

    def block(prefix, *axes):
        found = [at[".".join(map(str, (prefix, *key)))] for key in itertools.product(*axes)]
        return np.reshape(found, [len(axis) for axis in axes])

    walk, natural = block(F_KEY, AGES, AREAS, YEARS).T, block(M_KEY, YEARS)  # the first is [year, area, age]
    states = block("process.error.state", YEARS[1:], ["north"], SEXES, AGES[1:])[:, 0]
    q = 0.1 + np.r_[0, block("observation.survey.q.deviations", YEARS[1:3]), 0]
    sd = np.array([0.4, *[at["observation.landed.likelihood.sd.2+"]] * 2])
    steps, lags = np.diff(walk, axis=0, prepend=0), np.abs(np.subtract.outer(YEARS, YEARS))
    terms = {
        "F": -sum(
            multivariate_normal.logpdf(steps[:, area], cov=step_covariance(rho)).sum()
            for area, rho in enumerate((0.7, -0.4))
        ),
        "M": -multivariate_normal.logpdf(natural, cov=0.04 * 0.6**lags),
        "q": -norm.logpdf(q[1:3], 0.1, 0.01).sum(),
        **dict.fromkeys(("error", "landed", "survey"), 0.0),
    }
    numbers, spawning = np.zeros((2, 2, 3)), []  # [area, sex, age]
    numbers[..., 1:] = np.exp(block("parameter.first", SEXES, AGES[1:]))
    for y in range(4):
        m, f = 0.3 * np.exp(natural[y]), 0.25 * np.exp(walk[y])[:, None]
        numbers[..., 0] = [[300], [200]]
        numbers *= np.exp(-0.4 * m)
        if y:
            terms["error"] -= norm.logpdf(states[y - 1], np.log(numbers[0, :, 1:]), [[0.1], [0.2]]).sum()
            numbers[0, :, 1:] = np.exp(states[y - 1])
        spawning.append(np.sum(numbers * MATURITY[y] * WEIGHTS[y], axis=(1, 2)))
        z = 0.6 * m + f
        terms["landed"] -= norm.logpdf(
            np.log(LANDED[y]), np.log(numbers * f / z * (1 - np.exp(-z))), sd
        ).sum()
        seen = q[y] * np.sum(numbers * np.exp(-z / 4), axis=1)
        for area, ages in itertools.product((0, 1), ([0], [1, 2])):
            if np.all((counts := SURVEY[y, area, ages]) > 0):
                terms["survey"] -= norm.logpdf(np.log(counts.sum()), np.log(seen[area, ages].sum()), 0.25)
        left = numbers * np.exp(-z)
        numbers = np.stack([0 * left[..., 0], left[..., 0], left[..., 1] + left[..., 2]], axis=-1)
    return terms, np.transpose(spawning), 0.25 * np.exp(walk)[..., 1:].mean(axis=2).T
