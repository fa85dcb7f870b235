"""Examples of the components for discards, growth, flexible curves and sampled sizes and ages."""

TABLES = {
    "landings.csv": "year,landings\n2001,40\n2003,60\n2004,80\n",
    "mean_weights.csv": "year,weights\n2001,1.1\n2004,0.9\n",
    "sizes_at_age.csv": "year,age,mean,count\n2001,2,48,10\n2001,4,70,5\n",
    "ages_at_length.csv": "year,from_length,to_length,1,2,3,4,5\n"
    "2001,40,50,0,5,3,1,0\n2001,60,80,0,0,3,4,2\n",
    "reading_errors.csv": "age,sd\n1,0.3\n2,0.4\n3,0.5\n4,0.6\n5,0.7\n",
}

_LENGTHS = {"population.lengths": {"from": 0, "to": 120, "width": 10}}
_GROWTH = {"L1": 30, "L2": {"start": 80}, "cv": 0.1, "cv_last": 0.15, "plus_group_stops_growing": True}
_CURVES = {
    "formula": {"type": "formula", "formula": "logistic(x - at)", "given": {"at": {"start": 2}}},
    "dome": {
        "type": "flat_top",
        "peak": {"start": 2.3},
        "falls_from": 3.4,
        "rise": 2,
        "fall": 3,
        "span": [1, 5],
    },
    "later": {
        "type": "projected_as_mean",
        "years": [2002, 2004],
        "of": {"type": "exponential", "decline": 0.1},
    },
    "walk": {"type": "walk", "steps": {"by": "bin", "value": -0.1, "2": {"start": 0.5}}},
    "spline": {
        "type": "spline",
        "knots": {"1": -1, "3": {"start": 0.2}, "5": 0},
        "normalised_by": "geometric_mean",
    },
}

EXAMPLES = {
    "curve.shared_peak": (
        "age",
        {
            "measure.stock.selectivity": {"type": "shared_peak", "of": _CURVES},
            "process.natural.relative": {"type": "lorenzen", "gain": {"start": 30}, "reference_ages": [3, 4]},
            "population.length_at_age": {
                "type": "two_point",
                "t1": 1.5,
                "t2": 4,
                "k": {"start": 0.3},
                **_GROWTH,
            },
        },
    ),
    "process.pup_survival": (
        "age",
        {
            "process.recruitment": {
                "type": "pup_survival",
                "spawners": {"type": "numbers"},
                "z_fraction": {"start": 0.4},
                "shape": 1.5,
            }
        },
    ),
    "length_at_age.by_cohort": (
        "age",
        {
            "population.length_at_age": {
                "type": "by_cohort",
                "k": {"by": "year", "value": 0.3, "2003+": {"start": 0.4}},
                "plus_group_renewal": 0.3,
                **_GROWTH,
            },
            "initial.cohort_strengths": "recruitment",
            "process.recruitment.strength.deviations": {
                "type": "ramped",
                "years": [1999, 2002],
                "sd": {"start": 0.5},
                "start": [0.1, -0.2, 0.3, 0.1],
                "ramp": [1998, 2001, 2001, 2003],
            },
        },
    ),
    "observation.catch": (
        "age",
        {
            "population.length_at_age": {
                "type": "given",
                "lengths": {"by": "bin", "value": [30, 45, 60, 70, 75]},
            },
            "fleet.pots.retention": {"type": "logistic", "midpoint": {"start": 2}, "to_95": 1},
            "fleet.pots.discard_mortality_curve": {"type": "exponential", "decline": 0.3},
            "measure.stock": {"type": "value", "of": "process.natural.M"},
            "observation.landings": {
                "type": "catch",
                "fleet": "pots",
                "part": "dead",
                "data": "landings.csv",
                "likelihood": {"type": "damped_lognormal", "sd": 0.2},
            },
        },
    ),
    "observation.ages_at_length": (
        "age",
        {
            **_LENGTHS,
            "population.length_at_age": {
                "type": "cessation",
                "rate": {"start": 14},
                "sharpness": 1,
                **_GROWTH,
            },
            "ageing_error.readers": {"type": "from_table", "data": "reading_errors.csv"},
            "observation.weights": {
                "type": "mean_size",
                "size_is": "weight",
                "measure": "stock",
                "data": "mean_weights.csv",
                "likelihood": {"type": "normal", "sd": 0.5, "added_sd": {"start": 0.1}},
            },
            "observation.sizes": {
                "type": "mean_size_at_age",
                "measure": "stock",
                "data": "sizes_at_age.csv",
                "ageing_error": "readers",
            },
            "observation.ages": {
                "type": "ages_at_length",
                "measure": "stock",
                "data": "ages_at_length.csv",
                "ageing_error": "readers",
                "tail_threshold": 0,
                "sample_size_is": "total",
                "likelihood": {"type": "multinomial"},
            },
        },
    ),
}
