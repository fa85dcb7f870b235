"""A sample from a year in which its fleet caught nothing, while another fished."""

TABLES = {"unfished_ages.csv": "year,1,2,3,4,5\n2002,1,4,6,3,7\n2004,1,5,5,2,4\n"}

EXAMPLES = {
    "a sample without catch": (
        "age",
        {
            "process.fishing.fleets": ["pots", "nets"],
            "fleet.nets.harvest_rate": {"start": 0.1},
            "observation.ages": {
                "type": "proportions_at_age",
                "fleet": "pots",
                "data": "unfished_ages.csv",
                "sample_size": 20,
                "likelihood": {"type": "multinomial"},
            },
        },
    )
}
