"""An invented prawn, unlike any crab: uneven bins in cm, two areas, and a moult in each of two seasons.

`Plain` repeats its dynamics with loops, and shares no code with Koura.
"""

import itertools

import numpy as np

import koura

EDGES, AREAS, SEASONS, YEARS = (2, 3, 5, 8), ("inner", "outer"), ("wet", "dry"), range(2011, 2017)
CATEGORIES = ("young_soft", "young_hard", "adult_soft", "adult_hard")
MATRICES = {
    "inner": np.array([[0.2, 0.7, 0.1], [0, 0.5, 0.5], [0, 0.1, 0.9]]),
    "outer": np.array([[0.4, 0.6, 0], [0, 0.3, 0.7], [0, 0, 1]]),
}
MATURING, SELECTIVITY, WEIGHT = np.array([0.1, 0.4, 0.8]), np.array([0.3, 0.8, 1]), np.array([1, 3, 9.0])
EFFORT = {year: {"inner": 100 + 40 * (year % 3), "outer": 30 * (year % 4)} for year in YEARS}

MODEL = """
[population]
structure = "size"
bins = [2, 3, 5, 8]
years = [2011, 2016]
project_to = 2018
areas = ["inner", "outer"]
categories = ["young_soft", "young_hard", "adult_soft", "adult_hard"]
weight = { type = "values", values = { by = "bin", value = [1, 3, 9] } }
length_unit = "cm"
weight_unit = "g"

[group.stage]
young = ["young_soft", "young_hard"]
adult = ["adult_soft", "adult_hard"]

[[season]]
name = "wet"
length = 0.25
steps = ["natural", "growth", "recruitment"]

[[season]]
name = "dry"
length = 0.75
steps = ["fishing", "growth"]

[process.natural]
type = "natural_mortality"
M = 0.8
duration = { by = ["season", "year"], wet = { value = 0.25, 2013 = 0.4 }, dry = { value = 0.75, 2013 = 0.6 } }

[process.growth]
type = "growth_matrix"
data = "growth.csv"
new_shell = ["young_soft", "adult_soft"]
old_shell = ["young_hard", "adult_hard"]
terminal = "adult"
maturation = "maturation"
moult.type = "values"

[process.growth.moult.values]
by = ["season", "year"]
wet = { value = 0.9, "2015+" = 0.7 }
dry."2011+" = { start = 0.5, bounds = [0.05, 1] }

[process.maturation]
type = "maturation"
immature = "young_soft"
mature = "adult_soft"
probability = { type = "values", values = { by = "bin", value = [0.1, 0.4, 0.8] } }

[process.recruitment]
type = "recruitment"
categories = "young_soft"
R0 = { by = "area", inner = { start = 1000, bounds = [10, 1e5] }, outer = 400 }

[process.fishing]
type = "fishing"
method = "baranov"
fleets = ["nets"]
natural_mortality = "natural"

[fleet.nets]
effort = { table = "effort.csv" }
q = { start = 0.004, bounds = [1e-4, 0.01] }
selectivity = { type = "values", values = { by = "bin", value = [0.3, 0.8, 1] } }

[measure.adults]
type = "biomass"
categories = "adult"
seasons = "dry"

[observation.survey]
type = "index"
measure = "adults"
areas = ["inner", "outer"]
q = 1
includes_next_year = true
data = "survey.csv"
likelihood = { type = "lognormal", sd = 0.1 }

[observation.landings]
type = "catch"
fleet = "nets"
areas = ["inner", "outer"]
data = "landings.csv"
likelihood = { type = "lognormal", sd = 0.1 }

[observation.tags]
type = "recapture_sizes"
growth = "growth"
fleet = "nets"
data = "tags.csv"
sample_size_is = "total"
likelihood = { type = "multinomial" }

[reference.F70]
type = "spr"
ratio = 0.7
of = "adults"

[projection]
steady = {}
idle_outside = { fleet.nets.effort = { by = "area", inner = 50, outer = 0 }, process.natural.M = 2 }

[indicator]
B0 = { measure = "adults", at = "unfished" }
B70 = { measure = "adults", at = "F70" }
F70 = { measure = "nets_rate", at = "F70", areas = "inner" }
steady = { measure = "adults", at = 2018, projection = "steady" }
idle_outside = { measure = "adults", at = 2018, projection = "idle_outside" }
"""

TABLES = {
    "growth.csv": "area,from,to,share\n"
    + "".join(
        f"{area},{EDGES[start]},{EDGES[end]},{share}\n"
        for area, matrix in MATRICES.items()
        for (start, end), share in np.ndenumerate(matrix)
        if share
    ),
    "effort.csv": "year,area,effort\n"
    + "".join(f"{year},{area},{EFFORT[year][area]}\n" for year in YEARS for area in AREAS),
    "survey.csv": "year,survey\n"
    + "".join(f"{year},{4000 - 9 * year % 700}\n" for year in range(2011, 2018)),
    "landings.csv": "year,landings\n" + "".join(f"{year},{1500 + 7 * year % 300}\n" for year in YEARS),
    "tags.csv": "area,stage,release_year,release_season,release_size,year,size,count\n"
    "inner,young,2015,wet,2,2015,2,30\ninner,young,2015,wet,2,2015,3,50\n"
    "outer,young,2013,dry,2,2015,3,25\nouter,young,2013,dry,2,2015,5,70\n"
    "inner,young,2009,dry,3,2011,3,20\ninner,young,2009,dry,3,2011,5,60\n"
    "inner,adult,2014,wet,3,2016,3,10\n",
}


def write(folder, tables=None):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in (TABLES | {"model.toml": MODEL} | (tables or {})).items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "model.toml"


def load(folder, changes=None, tables=None):
    return koura.load(write(folder, tables), set=changes or {})


class Plain:
    """At the model's start values. Numbers are [area, category, bin]."""

    @staticmethod
    def moult(numbers, year, season):
        chance = 0.5 if season == "dry" else 0.7 if year >= 2015 else 0.9
        after = np.zeros_like(numbers)
        for area, start in itertools.product(range(2), range(3)):
            young = numbers[area, :2, start].sum()
            after[area, 1, start] += (1 - chance) * young
            after[area, 3, start] += numbers[area, 2:, start].sum()
            for end in range(3):
                grown = chance * young * MATRICES[AREAS[area]][start, end]
                after[area, 0, end] += grown * (1 - MATURING[end])
                after[area, 2, end] += grown * MATURING[end]
        return after

    @classmethod
    def year(cls, numbers, year, rates, m=0.8):
        """The numbers at the start of the dry season and at the year's end, and the catch."""
        wet = 0.4 if year == 2013 else 0.25
        dry = cls.moult(numbers * np.exp(-m * wet), year, "wet")
        dry[:, 0, 0] += [1000, 400]
        fishing = np.multiply.outer(rates, SELECTIVITY)[:, None]
        total = fishing + m * (1 - wet)
        catch = np.sum(dry * fishing / total * (1 - np.exp(-total)) * WEIGHT)
        return dry, cls.moult(dry * np.exp(-total), year, "dry"), catch

    @classmethod
    def equilibrium(cls, year, rates):
        numbers = np.zeros((2, 4, 3))
        for _ in range(60):
            dry, numbers, _ = cls.year(numbers, year, rates)
        return dry, numbers

    @classmethod
    def run(cls, later_effort=None, later_m=0.8):
        """By year to 2018, the adults' biomass and the catch."""
        numbers, adults, catches = cls.equilibrium(2011, np.zeros(2))[1], {}, {}
        for year in range(2011, 2019):
            effort = list(EFFORT[min(year, 2016)].values())
            effort, m = (later_effort or effort, later_m) if year > 2016 else (effort, 0.8)
            dry, numbers, catches[year] = cls.year(numbers, year, 0.004 * np.array(effort), m)
            adults[year] = cls.adults(dry)
        return adults, catches

    @staticmethod
    def adults(numbers):
        return np.sum(numbers[:, 2:] * WEIGHT)
