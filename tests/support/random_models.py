"""Seeded random models with made-up values, and other ways to declare the same stock."""

import copy

import numpy as np

import koura
from koura.framework.language.toml_text import write_toml

KINDS = ("age", "size", "biomass")
YEARS, AHEAD = 8, 600


def random_model(seed, values=0):
    """A model's tree. `seed` settles its structure, and `values` its numbers."""
    shape, random = np.random.default_rng(seed), np.random.default_rng([seed, values])
    kind, method = KINDS[seed % 3], str(shape.choice(["pope", "baranov"]))

    def between(low, high):
        return float(random.uniform(low, high))

    def changing(low, high, most=1.5):
        first = between(low, high)
        return {"by": "era", "early": first, "late": first * most ** between(-1, 1)}

    def by_sex(low, high):
        return {"by": "category", "m": between(low, high), "f": between(low, high)}

    def rising(low, high):
        return {"type": "logistic", "midpoint": by_sex(low, high), "to_95": between(0.1, 0.5) * (high - low)}

    tree = {
        "population": {"structure": kind, "years": [2001, 2000 + YEARS], "categories": ["m", "f"]},
        "epoch": {"era": {"early": 2001, "late": 2005}},
        "process": {"fishing": {"type": "fishing", "method": method, "fleets": ["a", "b"]}},
        "fleet": {name: {"vulnerability": by_sex(0.6, 1)} for name in "ab"},
        "measure": {"stock": {"type": "biomass", "seasons": ["s1"]}},
        "observation": {
            "cpue": {
                "type": "index",
                "measure": "stock",
                "data": "cpue.csv",
                "areas": ["all"],
                "likelihood": {"type": "lognormal", "sd": 0.2},
            }
        },
        "indicator": {
            "B0": {"measure": "stock", "at": "unfished"},
            "B_last": {"measure": "stock", "at": "last"},
            "MSY": {"measure": "catch", "at": "msy"},
            "BMSY": {"measure": "stock", "at": "msy"},
        },
    }
    population, process = tree["population"], tree["process"]
    if kind == "biomass":
        shape_ = between(-0.5, 2)
        process["production"] = {"type": "production", "r": changing(0.1, 0.6), "shape": shape_}
        process["production"]["K"] = {"by": ["category", "era"]} | {
            sex: {"early": between(300, 600), "late": between(100, 2000)} for sex in "mf"
        }
        steps, size = ["fishing", "production"], 600
    else:
        curve = str(shape.choice(["beverton_holt", "ricker"]))
        population["weight"] = {"type": "power", "a": changing(0.8e-5, 1.2e-5), "b": between(2.8, 3.1)}
        process["natural"] = {"type": "natural_mortality", "M": changing(0.15, 0.4, 1.3)}
        process["recruitment"] = {
            "type": "recruitment",
            "R0": 1000.0,
            "habitat": changing(1, 1, 2) if curve == "beverton_holt" else 1.0,
            "strength": {"by": "year", "value": random.lognormal(0, 0.4, YEARS).tolist()},
            "spawners": "stock",
            "lag": int(shape.integers(1, 4)),
            "stock_recruit": {"type": curve, "steepness": between(0.6, 0.9)},
        }
        if kind == "age":
            oldest = int(shape.integers(6, 15))
            population["bins"], span = {"from": 1, "to": oldest}, (1.5, 4)
            population["length_at_age"] = {
                "type": "von_bertalanffy",
                "Linf": by_sex(50, 70),
                "k": changing(0.2, 0.4),
            }
            process["growth"] = {"type": "ageing"}
        else:
            population["bins"], span = {"from": 20, "to": 80, "width": int(shape.choice([6, 10]))}, (25, 50)
            increment = {
                "type": "linear",
                "sizes": [30, 60],
                "first": changing(8, 12),
                "second": by_sex(2, 4),
            }
            process["growth"] = {"type": "growth", "per": "moult", "increment": increment, "cv": 0.5}
            process["growth"]["discretisation"] = str(shape.choice(["midpoint", "keep_mean"]))
        tree["measure"]["stock"]["selectivity"] = rising(*span)
        for fleet in tree["fleet"].values():
            fleet["selectivity"] = rising(*span)
        steps, size = ["recruitment", "fishing", "natural", "growth"], 1000
    for fleet in tree["fleet"].values():
        fleet["catch"] = {"by": "year", "value": (random.uniform(0.001, 0.015, YEARS) * size).tolist()}
    tree["season"] = [{"name": "s1", "steps": steps}]
    return tree


def load(tree, folder):
    first = tree["population"]["years"][0]
    (folder / "cpue.csv").write_text(
        "year,cpue\n" + "".join(f"{first + at},{1 + at % 3}\n" for at in range(YEARS))
    )
    (folder / "model.toml").write_text(write_toml(tree))
    return koura.load(folder)


def times(number, factor):
    """A number as a model file writes it, multiplied."""
    if isinstance(number, dict):
        return {key: value if key == "by" else times(value, factor) for key, value in number.items()}
    return [value * factor for value in number] if isinstance(number, list) else number * factor


def finer_seasons(tree):
    steps = tree["season"][0]["steps"]
    shared = ["natural"] if "natural" in steps else []
    tree["season"] = [
        {"name": "s1", "length": 0.2, "steps": steps[:-1]},
        {"name": "s2", "length": 0.5, "steps": shared},
        {"name": "s3", "length": 0.3, "steps": shared + steps[-1:]},
    ]


def fleet_split(tree):
    fleets = tree["fleet"]
    fleets["c"] = fleets["a"] | {"catch": times(fleets["a"]["catch"], 0.7)}
    fleets["a"]["catch"] = times(fleets["a"]["catch"], 0.3)
    tree["process"]["fishing"]["fleets"] = ["c", "a", "b"]


def area_split(tree):
    def shared(number):
        parts = {"east": times(number, 0.3), "west": times(number, 0.7)}
        if not isinstance(number, dict):
            return {"by": "area", **parts}
        inner = number["by"] if isinstance(number["by"], list) else [number["by"]]
        return {"by": ["area", *inner]} | {
            area: {key: value for key, value in part.items() if key != "by"} for area, part in parts.items()
        }

    tree["population"]["areas"] = tree["observation"]["cpue"]["areas"] = ["east", "west"]
    source, key = ("production", "K") if "production" in tree["process"] else ("recruitment", "R0")
    tree["process"][source][key] = shared(tree["process"][source][key])
    for fleet in tree["fleet"].values():
        fleet["catch"] = shared(fleet["catch"])


def rescaled_selectivity(tree):
    for fleet, factor in zip(tree["fleet"].values(), (1e-3, 40), strict=True):
        fleet["vulnerability"] = times(fleet["vulnerability"], factor)


def other_units(tree):
    owner, key = (
        (tree["process"]["production"], "K")
        if "production" in tree["process"]
        else (tree["population"]["weight"], "a")
    )
    owner[key] = times(owner[key], 1e6)
    for fleet in tree["fleet"].values():
        fleet["catch"] = times(fleet["catch"], 1e6)
    return 1e6


def shifted_years(tree):
    tree["population"]["years"] = [year - 1990 for year in tree["population"]["years"]]
    tree["epoch"]["era"] = {era: year - 1990 for era, year in tree["epoch"]["era"].items()}


def reordered_categories(tree):
    tree["population"]["categories"].reverse()


EQUIVALENTS = (
    finer_seasons,
    fleet_split,
    area_split,
    rescaled_selectivity,
    other_units,
    shifted_years,
    reordered_categories,
)


def declared_by(changes, tree):
    """The tree after each change in turn, and by how much its weights were multiplied."""
    tree = copy.deepcopy(tree)
    return tree, np.prod([change(tree) or 1 for change in changes])


def projected_at(tree, rates):
    """The tree with a long projection at each fleet's rate."""
    tree = copy.deepcopy(tree)
    tree["population"]["project_to"] = 2000 + YEARS + AHEAD
    tree["projection"] = {"steady": {"fleet": {name: {"harvest_rate": rate} for name, rate in rates.items()}}}
    tree["indicator"] |= {
        "B_end": {"measure": "stock", "at": f"last+{AHEAD}"},
        "catch_end": {"measure": "catch", "at": f"last+{AHEAD}"},
        **{name: {"measure": f"{name}_rate", "at": "msy"} for name in rates},
    }
    return tree
