BY_AGE = {"by": "bin", "start": 0.5}
EXAMPLES = {
    "process.survival_error": (
        "age",
        {
            "process.error": {"type": "survival_error", "sd": 0.1, "bins": [2, 5]},
            "season.year.steps": ["error", "recruitment", "fishing", "natural", "ageing"],
            "initial.numbers": {"by": "bin", "start": 400, "1": 0},
            "fleet.pots.vulnerability.deviations": {
                "type": "random_walk",
                "sd": 0.1,
                "by": "bin",
                "shared_from": 3,
                "bin_rho": {"start": 0.5},
            },
        },
    ),
    "observation.numbers_at_age": (
        "age",
        {
            "observation.survey": {
                "type": "numbers_at_age",
                "measure": {"type": "numbers", "fleet": "pots"},
                "q": 0.1,
                "data": "numbers_at_age.dat",
                "likelihood": {"type": "lognormal", "sd": BY_AGE},
            },
            "measure.mean_f": {"type": "mean_f", "bins": [2, 4]},
        },
    ),
    "observation.numbers_at_size": (
        "size",
        {
            "observation.survey": {
                "type": "numbers_at_size",
                "measure": {"type": "numbers"},
                "data": "numbers_at_size.csv",
                "q": {"start": 0.1},
                "likelihood": {"type": "normal", "sd": 20},
            }
        },
    ),
}
TABLES = {
    "numbers_at_age.dat": "Made up\n1 2\n2003 2004\n1 5\n1\n4 15 17 12 30\n5 19 -1 14 36\n",
    "numbers_at_size.csv": "year,size,number\n2002,40,120\n2002,50,70\n2002,60+,160\n2004,40,0\n",
}
