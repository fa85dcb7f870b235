"""Mark-recapture, shares of animals, several stocks, and what else imported assessments need."""

TABLES = {
    "releases.csv": "group,year,size,released\na,2001,50,40\na,2001,60+,30\nb,2003,40+,50\n",
    "recaptures.csv": "group,year,recaptured\na,2001,2\na,2003,3\na,2004,0\nb,2004,4\nb,2005,1\n",
    "by_fleet.csv": "group,year,pots,nets\na,2003,2,1\na,2004,0,0\nb,2004,1,3\n",
    "scanned.csv": "group,year,size,scanned,recaptured\na,2002,60,200,3\nb,2004,70+,100,2\n",
    "tagged.csv": "year,size,released\n2002,40,20\n2002,60,30\n2004,60,10\n",
    "seen.csv": "year,size,to,proportion,sample_size\n2003,40,80,0.02,300\n2005,60,,0,40\n",
    "two_sizes.csv": "year,40,50,60,70,80\n2003,1,4,6,3,2\n2004,1,5,5,2,0\n",
}
_RECAPTURES = {"type": "tag_recaptures", "tags": "spring", "data": "recaptures.csv"}

EXAMPLES = {
    "tags": (
        "size",
        {
            "process.fishing.fleets": ["pots", "nets"],
            "fleet.nets.harvest_rate": {"start": 0.1},
            "process.growth.increment": {"type": "exponential", "first": {"start": 12}},
            "process.growth.floors": "sharp",
            "process.growth.min_sd": 3,
            "process.recruitment.sizes": {"type": "binned_normal", "mean": {"start": 48}, "cv": 0.1},
            "tags.spring": {
                "releases": "releases.csv",
                "initial_loss": {"start": 0.1},
                "loss_rate": {"start": 0.05},
                "reporting": {"pots": {"start": 0.8}},
                "reporting_decay": {"nets": {"start": 0.1}},
                "mixing_years": 1,
            },
            "observation.returns": _RECAPTURES,
            "observation.clumped": _RECAPTURES
            | {"likelihood": {"type": "negative_binomial", "overdispersion": {"start": 2}}},
            "observation.fleets": {"type": "recapture_shares", "tags": "spring", "data": "by_fleet.csv"},
            "observation.scanned": _RECAPTURES
            | {"data": "scanned.csv", "measure": {"type": "numbers"}, "likelihood": {"type": "binomial"}},
            "observation.sizes": {
                "type": "proportions_at_size",
                "measure": {"type": "numbers"},
                "data": "two_sizes.csv",
                "sample_size": 20,
                "likelihood": {"type": "dirichlet", "data_weight": {"start": 0.7}},
            },
        },
    ),
    "future.from_values": (
        "age",
        {
            "process.recruitment.strength": {"by": "year", "value": 1, "2003": {"start": 1.2}},
            **{
                f"projection.{kind}.process.recruitment.strength": {
                    "value": 1,
                    "deviations": {
                        "estimated": False,
                        "sd": 1,
                        "future": {"type": kind, "of": "process.recruitment.strength", "years": [2001, 2004]},
                    },
                }
                for kind in ("resample_values", "vary_like")
            },
        },
    ),
    "process.tagging": (
        "age",
        {
            "population.categories": ["free", "marked"],
            "population.lengths": [0, 40, 60, 80, 120],
            "season.year.steps": ["recruitment", "tagging", "fishing", "natural", "ageing"],
            "process.recruitment.categories": ["free"],
            "process.recruitment.strength": {"by": "year", "value": 1, "2003": {"start": 1.2}},
            "process.tagging": {
                "type": "tagging",
                "untagged": ["free"],
                "tagged": ["marked"],
                "releases": "tagged.csv",
                "initial_mortality": {"start": 0.1},
            },
            "observation.seen": {
                "type": "proportion",
                "data": "seen.csv",
                "of": {"type": "numbers", "categories": ["marked"]},
                "among": {"type": "numbers"},
                "detection": {"start": 0.9},
            },
            "penalty.term": {"type": "formula", "formula": "-log(process.natural.M)"},
            "penalty.each": {"type": "prior_on_each", "of": "process.recruitment.strength"}
            | {"prior": {"type": "log_uniform"}},
            "penalty.curve": {
                "type": "prior_on_curve",
                "curve": {"type": "logistic", "midpoint": {"start": 2}, "to_95": 1},
                "range": [2, 3],
                "prior": {"type": "normal", "mean": 0.6, "sd": 0.3},
            },
        },
    ),
}
