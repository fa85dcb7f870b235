"""Growth, maturation, tags and the likelihoods that go with them, on the tiny size model."""

TABLES = {
    "tags_by_moult.csv": "release_size,recapture_size,release_year,recapture_year\n"
    "45,58,2001,2002\n45,64,2001,2003\n62,70,2002,2003\n71,82,2001,2004\n55,55.5,2003,2003\n",
    "sizes_by_bin.csv": "year,40,50,60,70,80\n2002,8,30,25,20,0\n2004,10,28,30,15,6\n",
    "sexes.csv": "year,category,count\n2003,young,30\n2003,adult,55\n2004,young,22\n2004,adult,31\n",
}

_TAGS = {"type": "tag_increments", "growth": "growth", "data": "tags_by_moult.csv", "measurement_sd": 1}
_STAGES = {
    "population.categories": ["young", "adult"],
    "process.recruitment.categories": "young",
    "process.maturation": {
        "type": "maturation",
        "immature": "young",
        "mature": "adult",
        "probability": {"type": "logistic", "midpoint": 60, "to_95": 15},
    },
    "season.year.steps": ["fishing", "natural", "growth", "recruitment", "maturation"],
    "observation.sexes": {
        "type": "sex_ratio",
        "fleet": "pots",
        "data": "sexes.csv",
        "sample_size_is": "total",
        "likelihood": {"type": "multinomial"},
    },
}


def _sizes(**likelihood):
    measure = {"type": "numbers", "fleet": "pots"}
    table = {"type": "proportions_at_size", "data": "sizes_by_bin.csv", "sample_size": 20}
    return "size", {"observation.sizes": table | {"measure": measure, "likelihood": likelihood}}


EXAMPLES = {
    "process.growth": ("size", {"process.growth.cv": {"start": 0.4, "bounds": [0.1, 1]}}),
    "process.maturation by size": ("size", _STAGES),
    "increment.linear": ("size", {"process.growth.increment.first": {"start": 12, "bounds": [5, 20]}}),
    "increment.schnute": ("size", {"process.growth.increment": {"type": "schnute", "shape": 2}}),
    "increment.inverse_logistic": (
        "size",
        {
            "process.growth.increment": {
                "type": "inverse_logistic",
                "maximum": 12,
                "midpoint": 70,
                "to_95": 20,
            }
        },
    ),
    "curve.double_normal": (
        "size",
        {"fleet.pots.selectivity": {"type": "double_normal", "peak": 62, "left": 8, "right": 40}},
    ),
    "curve.normal": ("size", {"process.recruitment.sizes": {"type": "normal", "mean": 45, "sd": 8}}),
    "curve.inverse_logistic": (
        "size",
        {"process.growth.moult": {"type": "inverse_logistic", "midpoint": 75, "to_95": 20}},
    ),
    "observation.tag_increments": ("size", {"observation.tags": _TAGS}),
    "observation.sex_ratio": ("size", _STAGES),
    "measure.surplus_production": (
        "size",
        {
            "measure.production.type": "surplus_production",
            "indicator.production": {"measure": "production", "at": "last"},
            "penalty.production": {"type": "hold", "indicator": "production", "at": 20, "sd": 10},
        },
    ),
    "likelihood.student_t": ("size", {"observation.cpue.likelihood": {"type": "student_t", "df": 5}}),
    "likelihood.weighted_normal": _sizes(type="weighted_normal", sd_divisor=3),
    "likelihood.robust_normal": _sizes(type="robust_normal"),
    "likelihood.dirichlet_multinomial": _sizes(
        type="dirichlet_multinomial", theta={"start": 2, "bounds": [0.1, 50]}
    ),
}
