"""One use of each core component. See tests/testing/test_every_component.py."""

SELECTIVITY = "fleet.pots.selectivity"
M = "process.natural.M"
SPAWNERS = {"process.recruitment.spawners": "stock", "process.recruitment.lag": 1}
INDEX = {"data": "cpue.csv", "column": "cpue", "likelihood": {"type": "lognormal", "sd": "closed_form"}}
AGES = {
    "type": "proportions_at_age",
    "data": "core_ages.csv",
    "measure": {"type": "numbers", "fleet": "pots"},
}

TABLES = {
    "core_ages.csv": "year,1,2,3,4,5\n2001,0,4,6,3,7\n2004,1,5,5,2,4\n",
    "core_sizes.csv": "year,40,50,60,70,80\n2001,0,4,6,3,7\n2004,1,5,5,2,4\n",
    "core_effort.csv": "effort_ratio,cpue_ratio\n0.5,1.2\n1.5,0.9\n",
}


def free(start):
    return {"start": start}


def curve(**keys):
    return "age", {"curve.example": keys, "measure.stock.selectivity": "example"}


def prior(**keys):
    return "age", {f"{M}.prior": keys}


def deviations(**keys):
    return "age", {"process.recruitment.strength.deviations": {"sd": free(0.5), "start": 0.1, **keys}}


def held(measure, at=2004):
    return "age", {
        "penalty.example": {"type": "hold", "indicator": {"measure": measure, "at": at}, "at": 0.3, "sd": 10}
    }


EXAMPLES = {
    "curve.logistic": curve(type="logistic", midpoint=free(2.2), to_95=free(1)),
    "curve.knife_edge": curve(
        type="product",
        of={
            "edge": {"type": "knife_edge", "edge": 2},
            "given": {"type": "values", "values": {"by": "bin", "start": [1, 2, 3, 2, 1]}},
            "lines": {"type": "piecewise", "points": {"2": free(0.5), "4": 1}},
            "weight": {"type": "power", "a": 1, "b": free(0.5)},
        },
    ),
    "prior.uniform": prior(type="uniform"),
    "prior.log_uniform": prior(type="log_uniform"),
    "prior.normal": prior(type="normal", mean=0.2),
    "prior.beta": prior(type="beta", a=2, b=3),
    "prior.inverse_gamma": prior(type="inverse_gamma", shape=4, scale=1.5),
    "prior.gamma": prior(type="gamma", shape=2, rate=3),
    "deviations.independent": deviations(sum_to_zero=True, bias_correction=True, future={"type": "none"}),
    "deviations.ar1": deviations(
        type="ar1", rho=free(0.4), future={"type": "resample", "years": [2002, 2005]}
    ),
    "deviations.random_walk": deviations(
        type="random_walk", future={"type": "recent", "years": [2002, 2005]}
    ),
    "stock_recruit.beverton_holt": (
        "age",
        SPAWNERS
        | {
            "process.recruitment.stock_recruit": {"type": "beverton_holt", "steepness": free(0.7)},
            "initial": {"fleet": {"pots": {"harvest_rate": free(0.1)}}, "scale": free(0.9)},
        },
    ),
    "stock_recruit.ricker": (
        "size",
        SPAWNERS | {"process.recruitment.stock_recruit": {"type": "ricker", "steepness": free(0.7)}},
    ),
    "process.fishing": (
        "size",
        {
            "season.year.steps": ["fishing", "growth", "recruitment"],
            "process.fishing": {
                "method": "baranov",
                "natural_mortality": "natural",
                "fleets": ["pots", "nets"],
            },
            "fleet.pots": {"size_limit": free(55), "discard_mortality": free(0.1)},
            "fleet.nets.harvest_rate": free(0.1),
        },
    ),
    "process.removal": (
        "age",
        {
            "season.year.steps": ["recruitment", "spill", "fishing", "natural", "ageing"],
            "process.spill": {"type": "removal", "share": {"by": "year", "value": 0, "2003": free(0.2)}},
        },
    ),
    "observation.cpue": (
        "size",
        {
            "fleet.pots.size_limit": 55,
            "process.fishing.two_passes": True,
            **{
                f"observation.{name}": {"type": name, "fleet": "pots", **INDEX}
                for name in ("catch_rate", "pre_recruit")
            },
            "observation.pots": {"type": "cpue", "fleet": "pots", "power": free(0.8), **INDEX},
        },
    ),
    "observation.effort_experiment": (
        "age",
        {
            "observation.example": {
                "type": "effort_experiment",
                "data": "core_effort.csv",
                "effort": 100,
                "saturation": {"type": "saturation", "threshold": 60, "half": free(200), "power": free(1.2)},
                "likelihood": {"type": "normal", "sd": free(0.1)},
            }
        },
    ),
    "likelihood.adjusted_lognormal": (
        "age",
        {"observation.example": AGES | {"likelihood": {"type": "adjusted_lognormal"}}},
    ),
    "likelihood.multinomial": (
        "size",
        {
            "observation.example": AGES
            | {
                "type": "proportions_at_size",
                "data": "core_sizes.csv",
                "sample_size_is": "total",
                "likelihood": {"type": "multinomial"},
            }
        },
    ),
    "measure.harvest_rate": held("pots_rate"),
    "measure.ratio": held({"type": "ratio", "of": "catch", "to": "stock"}),
    "measure.recruits": held("recruits", at=2008),
    "measure.catch_not_taken": held("catch_not_taken"),
    "reference.msy": ("biomass", held("catch", at="msy")[1] | {"indicator.example": "2 * B0"}),
}
