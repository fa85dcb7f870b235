"""Examples of the components that the Tristan models brought."""

TABLES = {"discards.csv": "year,discards\n2001,30\n2003,35\n2004,28\n"}

_FALL = {"type": "exponential", "decline": {"start": 0.2, "bounds": [0, 1]}}
_RISE = {"type": "logistic", "midpoint": 2, "to_95": 1}

EXAMPLES = {
    "curve.exponential": ("age", {"measure.stock.selectivity": _FALL}),
    "curve.product": (
        "age",
        {
            "measure.stock.selectivity": {
                "type": "product",
                "of": {"rise": _RISE, "fall": _FALL},
                "peak_at_one": True,
                "smooth_peak": True,
            }
        },
    ),
    "curve.piecewise": (
        "age",
        {"measure.stock.selectivity": {"type": "piecewise", "points": {"1": {"start": 0.3}, "4": 1}}},
    ),
    "curve.splice": (
        "age",
        {"measure.stock.selectivity": {"type": "splice", "onto": _FALL, "points": {"1": 0.1}, "joins_at": 3}},
    ),
    "length_at_age.von_bertalanffy": (
        "age",
        {
            "population.lengths": {"from": 0, "to": 120, "width": 10},
        },
    ),
    "observation.discard_fraction": (
        "age",
        {
            "population.lengths": {"from": 0, "to": 120, "width": 10},
            "fleet.pots.size_limit": 55,
            "observation.discards": {
                "type": "discard_fraction",
                "fleet": "pots",
                "unit": "percent",
                "data": "discards.csv",
                "likelihood": {"type": "lognormal", "sd": 0.3},
            },
        },
    ),
}
