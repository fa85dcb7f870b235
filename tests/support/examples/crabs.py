"""Growth from a table or a gamma, what else a moult changes, effort and next year's survey."""

TABLES = {
    "moves.csv": "from,40,50,60,70,80\n40,0.2,0.6,0.2,0,0\n50,0,0.3,0.6,0.1,0\n60,0,0,0.4,0.6,0\n"
    "70,0,0,0,0.5,0.5\n80,0,0,0,0,1\n",
    "regrown.csv": "release_year,release_size,year,40,50,60,70,80\n"
    "2001,40,2002,3,9,2,0,0\n2002,50,2005,0,1,4,6,3\n",
    "late_survey.csv": "year,cpue,se\n2001,1.0,0.1\n2004,0.8,0.3\n2007,0.85,0.1\n",
}

EXAMPLES = {
    "process.growth_matrix": (
        "size",
        {
            "remove": "fleet.pots.catch",
            "fleet.pots": {"effort": 20, "q": {"start": 0.01, "bounds": [0.001, 0.03]}},
            "process.growth": {"type": "growth_matrix", "data": "moves.csv"},
            "observation.cpue": {"data": "late_survey.csv", "includes_next_year": True},
            "observation.regrown": {
                "type": "recapture_sizes",
                "growth": "growth",
                "fleet": "pots",
                "data": "regrown.csv",
                "sample_size_is": "total",
                "likelihood": {"type": "multinomial"},
            },
        },
    ),
    "process.gamma_growth": (
        "size",
        {
            "population.categories": ["new", "old"],
            "process.growth": {
                "type": "gamma_growth",
                "scale": {"start": 1.5, "bounds": [0.5, 4]},
                "moult": {"type": "inverse_logistic", "midpoint": 70, "to_95": 20},
                "new_shell": "new",
                "old_shell": "old",
            },
            "process.recruitment.sizes": {"type": "binned_gamma", "mean": 48, "cv": {"start": 0.15}},
        },
    ),
}
