"""Examples of the components for tuned fishing, pooled samples, stepped growth and levelled recruitment."""

TABLES = {
    "pooled_years.csv": "year,into_year,weight\n2002,2003,1\n2003,2003,2\n2005,2003,1\n",
    "ages_read.csv": "year,1,2,3,4,5\n2001,3,5,3,1,1\n2003,2,4,3,4,2\n",
}

_SPAWNERS = {"process.recruitment.spawners": {"type": "biomass"}}

EXAMPLES = {
    "process.approximate_fishing": (
        "age",
        {
            "process.fishing": {"type": "approximate_fishing", "method": "baranov", "iterations": 6},
            "population.length_at_age": {
                "type": "stepped_k",
                "L1": 20,
                "L2": 100,
                "k": {"start": 0.3},
                "k_multiplier": {"by": "bin", "value": 1, "2": {"start": 0.6}},
            },
            "process.recruitment.stock_recruit": {"type": "hockey_stick", "full_at": 0.8, "intercept": 0.1},
            "process.recruitment.capacity_multiplier": {"by": "year", "value": 1, "2003+": {"start": 1.3}},
            **_SPAWNERS,
            "observation.ages": {
                "type": "proportions_at_age",
                "measure": {"type": "blend", "of": "stock", "data": "pooled_years.csv"},
                "data": "ages_read.csv",
                "ageing_error": {
                    "type": "from_curves",
                    "sd": {"type": "values", "values": {"by": "year", "value": 0.4, "2003+": {"start": 0.6}}},
                },
                "sample_size_is": "total",
                "likelihood": {"type": "multinomial"},
            },
        },
    ),
    "likelihood.log_student_t": (
        "size",
        {
            "observation.cpue.likelihood": {"type": "log_student_t", "df": 5},
            "process.recruitment.stock_recruit": {"type": "levelled_beverton_holt", "steepness": 0.7},
            **_SPAWNERS,
        },
    ),
}
