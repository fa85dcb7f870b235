"""Examples of the components that Casal2's models brought. All data are made up."""

TABLES = {
    "read_ages.csv": "year,1,2,3,4+\n2003,10,30,25,35\n2005,15,20,30,35\n",
    "readings.csv": "age,1,2,3,4,5\n1,9e-1,0.1,0,0,0\n2,0.1,0.8,0.1,0,0\n3,0,0.1,0.8,0.1,0\n"
    "4,0,0,0.2,0.6,0.2\n5,0,0,0,0.3,0.7\n",
    "ages_with_cvs.csv": "year,age,proportion,cv\n2003,1,0.3,0.2\n2003,2,0.25,0.3\n2003,3+,0.44,0.1\n",
}


def _free(start):
    return {"start": start, "bounds": [start / 2, start * 2]}


def _curve(**curve):
    return "age", {"measure.stock.selectivity": curve}


def _read(**error):
    observation = {
        "type": "proportions_at_age",
        "measure": {"type": "numbers", "after": "recruitment"},
        "data": "read_ages.csv",
        "sample_size": 50,
        "process_sample_size": 80,
        "expected_floor": 0.2,
        "ageing_error": error,
        "likelihood": {"type": "multinomial"},
    }
    return "age", {"observation.ages": observation}


def _penalty(**penalty):
    strength = {"by": "year", "start": [1, 1.3, 0.6, 0.9, 1.5, 0.8]}
    recruitment = {"strength": strength, "mean_one_over": [2002, 2005], "mean_skips": [2003]}
    return "age", {"process.recruitment": recruitment, "penalty.shape": penalty}


_STRENGTH = "process.recruitment.strength"
_AT_LENGTH = {"type": "logistic", "midpoint": _free(45), "to_95": 10}
_SCHNUTE = {"type": "schnute", "L1": 26, "L2": 78, "t1": 1, "t2": 5, "a": _free(0.2), "b": _free(1.4)}

EXAMPLES = {
    "curve.double_exponential": _curve(
        type="double_exponential",
        first=1,
        middle=_free(2.6),
        last=5,
        at_first=1,
        at_middle=_free(0.4),
        at_last=2,
    ),
    "curve.double_normal with a plateau": _curve(
        type="double_normal", peak=_free(2.2), plateau=_free(1.3), left=1, right=2
    ),
    "curve.logistic_producing": _curve(type="logistic_producing", midpoint=_free(3), to_95=1, ages=[2, 5]),
    "curve.increasing": _curve(type="increasing", steps=_free(0.3)),
    "curve.mean_over_lengths": _curve(type="mean_over_lengths", of=_AT_LENGTH),
    "curve.switch": _curve(type="switch", of={"all": _AT_LENGTH | {"over": "length"}}),
    "length_at_age.schnute": (
        "age",
        {
            "population.length_at_age": _SCHNUTE | {"cv_last": _free(0.1)},
            "population.weight.type": "mean_power",
        },
    ),
    "length_at_age.switch": (
        "age",
        {"population.length_at_age": {"type": "switch", "of": {"all": _SCHNUTE}}},
    ),
    "ageing_error.matrix": _read(type="matrix", data="readings.csv"),
    "ageing_error.normal": _read(type="normal", cv=_free(0.2)),
    "ageing_error.off_by_one": _read(type="off_by_one", younger=_free(0.1), older=0.05),
    "likelihood.lognormal_proportions": (
        "age",
        {
            "observation.ages": {
                "type": "proportions_at_age",
                "measure": {"type": "numbers", "after": "recruitment"},
                "data": "ages_with_cvs.csv",
                "error_column": "cv",
                "likelihood": {"type": "lognormal_proportions", "process_error": _free(0.1)},
            },
            "observation.cpue.q_prior": {"type": "lognormal", "median": 0.002, "sd": 0.3},
        },
    ),
    "penalty.average": _penalty(type="average", of=_STRENGTH, at=0, scale="log_of_mean"),
    "penalty.smoothing": _penalty(type="smoothing", of=_STRENGTH, scale="log"),
    "penalty.prior": _penalty(type="prior", of="2 * process.natural.M", prior={"type": "log_uniform"}),
}
