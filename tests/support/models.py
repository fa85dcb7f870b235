"""Tiny models with made-up data. Each has the fleet `pots`, the measure `stock` and the index `cpue`."""

import koura

TABLES = {
    "catch.csv": "year,catch\n2001,40\n2002,0\n2003,60\n2004,80\n2005,50\n2006,30\n",
    "cpue.csv": "year,cpue,se\n2001,1.0,0.1\n2002,1.1,0.2\n2003,0.9,0.1\n2004,0.8,0.3\n2006,0.85,0.1\n",
}

_SHARED = """
[fleet.pots]
catch = { table = "catch.csv" }

[process.fishing]
type = "fishing"
fleets = ["pots"]

[measure.stock]
type = "biomass"

[observation.cpue]
type = "index"
measure = "stock"
data = "cpue.csv"
error_column = "se"
likelihood = { type = "lognormal" }

[indicator]
B0 = { measure = "stock", at = "unfished" }
depletion = { measure = "stock", at = "last", relative_to = "B0" }
"""

_STRUCTURED = """
[process.natural]
type = "natural_mortality"
M = { start = 0.3, bounds = [0.05, 1], prior = { type = "lognormal", median = 0.3, sd = 0.2 } }

[process.recruitment]
type = "recruitment"
R0 = { start = 1000, bounds = [10, 1e5], prior = { type = "lognormal", median = 1000, sd = 0.5 } }
"""

MODELS = {
    "age": """
[population]
structure = "age"
bins = { from = 1, to = 5 }
years = [2001, 2006]
project_to = 2009
length_at_age = { type = "von_bertalanffy", Linf = 100, k = 0.3, cv = 0.15, plus_group_stops_growing = true }
weight = { type = "power", a = 1e-5, b = 2.8 }

[[season]]
name = "year"
steps = ["recruitment", "fishing", "natural", "ageing"]

[process.ageing]
type = "ageing"

[fleet.pots.selectivity]
type = "logistic"
midpoint = 2
to_95 = 1.5
"""
    + _STRUCTURED
    + _SHARED,
    "size": """
[population]
structure = "size"
bins = { from = 40, to = 90, width = 10 }
years = [2001, 2006]
project_to = 2009
weight = { type = "power", a = 1e-5, b = 2.8 }

[[season]]
name = "year"
steps = ["fishing", "natural", "growth", "recruitment"]

[process.growth]
type = "growth"
per = "moult"
increment = { type = "linear", sizes = [45, 85], first = 12, second = 2 }
cv = 0.4

[fleet.pots.selectivity]
type = "logistic"
midpoint = 55
to_95 = 10
"""
    + _STRUCTURED
    + _SHARED,
    "biomass": """
[population]
structure = "biomass"
years = [2001, 2006]
project_to = 2009

[[season]]
name = "year"
steps = ["production", "fishing"]

[process.production]
type = "production"
K = { start = 600, bounds = [100, 1e4], prior = { type = "lognormal", median = 600, sd = 0.5 } }
r = { start = 0.3, bounds = [0.01, 1.5], prior = { type = "lognormal", median = 0.3, sd = 0.3 } }
"""
    + _SHARED,
}


def write_model(folder, base="age", extra="", tables=None):
    """Writes model.toml, with `extra` appended, and its tables. Returns the model's path."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in (TABLES | (tables or {})).items():
        (folder / name).write_text(text, encoding="utf-8")
    (folder / "model.toml").write_text(MODELS[base] + extra, encoding="utf-8")
    return folder / "model.toml"


def tiny_model(folder, base="age", changes=None, *, extra="", tables=None, **options):
    """A loaded model, with `changes` by address."""
    return koura.load(write_model(folder, base, extra, tables), set=changes or {}, **options)
