"""Models with two fleets and each kind of reference point, and what the sums per recruit give for them."""

from support.cases import RESULTS
from support.models import tiny_model
from support.per_recruit import peak, root, slope

import koura

REFERENCES = {
    "msy": {"type": "msy"},
    "F40": {"type": "spr", "ratio": 0.4},
    "B35": {"type": "depletion", "ratio": 0.35},
    "F01": {"type": "f01"},
    "stated": {"type": "rate", "rate": 0.15},
    "beside_bycatch": {"type": "msy", "held_fleets": ["b"]},
}
RATES = {"fleet.a.harvest_rate": 0.2, "fleet.b.harvest_rate": 0.02}
READ = {"B": "ssb", "Y": "catch", "a": "a_rate", "b": "b_rate"}


def reading(references):
    changes = {f"reference.{name}": keys for name, keys in references.items()}
    for name in references:
        changes |= {
            f"indicator.{name}_{at}": {"measure": measure, "at": name} for at, measure in READ.items()
        }
    return changes


def age_model(references, **changes):
    remove = {"remove": ["fleet.a.catch", "fleet.b.catch", "indicator"]}
    return koura.load(
        RESULTS / "msy_after_closed_last_year", set=remove | RATES | reading(references) | changes
    )


def size_model(folder, references, **more):
    changes = {
        "remove": ["fleet.pots", "observation", "indicator"],
        "process.fishing.fleets": ["a", "b"],
        "process.recruitment.spawners": "ssb",
        "process.recruitment.stock_recruit": {"type": "beverton_holt", "steepness": 0.7},
        "measure.ssb": {"type": "biomass", "selectivity": {"type": "logistic", "midpoint": 60, "to_95": 8}},
        "fleet.a.selectivity": {"type": "logistic", "midpoint": 65, "to_95": 10},
        "fleet.b.selectivity": {"type": "logistic", "midpoint": 45, "to_95": 10},
    }
    return tiny_model(folder, "size", changes | RATES | reading(references) | more)


def expected(stock, name, highest=0.8):
    def rates(a):
        return a, 0.02 if name == "beside_bycatch" else a / 10

    def per_recruit(a):
        return sum(stock.per_recruit(*rates(a))[1:])

    a = {
        "msy": lambda: peak(lambda a: sum(stock.at(*rates(a))[1:]), highest),
        "beside_bycatch": lambda: peak(lambda a: stock.at(*rates(a))[1], highest),
        "F40": lambda: root(
            lambda a: stock.per_recruit(*rates(a))[0] / stock.per_recruit(0, 0)[0] - 0.4, highest
        ),
        "B35": lambda: root(lambda a: stock.at(*rates(a))[0] / stock.at(0, 0)[0] - 0.35, highest),
        "F01": lambda: root(lambda a: slope(per_recruit, a) - 0.1 * slope(per_recruit, 0), highest),
        "stated": lambda: 0.15 / 1.1,
    }[name]()
    spawners, *yields = stock.at(*rates(a))
    return spawners, sum(yields), *rates(a)
