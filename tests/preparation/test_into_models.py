"""The saved tables, read by a model without editing. All data here are simulated or assumed."""

import numpy as np
import pandas as pd
import pytest

import koura
from koura.preparation import combine, simulate_logbooks, standardise

SCHAEFER = """
format = 1
title = "A simulated stock"

[population]
structure = "biomass"
years = [2001, 2020]

[[season]]
name = "year"
steps = ["production", "fishing"]

[process.production]
type = "production"
K = { start = 2000, bounds = [300, 20000] }
r = { start = 0.2, bounds = [0.01, 1.5] }

[process.fishing]
type = "fishing"
fleets = ["pots"]

[fleet.pots]
catch = { table = "catch.csv" }

[measure.stock]
type = "biomass"

[observation.cpue]
type = "index"
measure = "stock"
data = "cpue/index.csv"
column = "value"
error_column = "log_sd"
likelihood = { type = "lognormal" }

[indicator]
K = { measure = "stock", at = "unfished" }
r = "process.production.r"
depletion = { measure = "stock", at = 2020, relative_to = "K" }
"""

SIZES = """
format = 1
title = "Assumed size samples"

[population]
structure = "size"
bins = { from = 50, to = 54, width = 2 }
categories = ["male", "female"]
years = [2001, 2002]

[[season]]
name = "AW"
length = 0.5
steps = ["recruitment", "natural"]

[[season]]
name = "SS"
length = 0.5
steps = ["natural"]

[process.recruitment]
type = "recruitment"
R0 = 100
sizes = { type = "normal", mean = 52, sd = 2 }

[process.natural]
type = "natural_mortality"
M = 0.2

[observation.sizes]
type = "proportions_at_size"
measure = { type = "numbers" }
data = "sizes/proportions.csv"
sample_size_column = "weight"
likelihood = { type = "multinomial" }
"""


@pytest.mark.slow
def test_an_index_from_simulated_logbooks_recovers_the_stock_in_a_fitted_model(tmp_path):
    capacity, rate = 1000, 0.3
    catch = pd.Series(
        [130.0] * 10 + [30.0] * 10, index=pd.Index(range(2001, 2021), name="year"), name="catch"
    )
    biomass = {2001: capacity}
    for year, taken in catch.iloc[:-1].items():
        biomass[year + 1] = biomass[year] * (1 + rate * (1 - biomass[year] / capacity)) - taken

    logbooks = simulate_logbooks(biomass, records=8000, vessels=12, seed=2)
    result = standardise(logbooks, "cpue ~ C(year) + C(month) + C(vessel)", family="hurdle-lognormal")
    result.save(tmp_path / "cpue", report=False)
    catch.to_csv(tmp_path / "catch.csv")
    (tmp_path / "model.toml").write_text(SCHAEFER)
    run = koura.fit(tmp_path / "model.toml")

    assert run.converged
    found = run.quantities.loc[["K", "r", "depletion"], "value"]
    np.testing.assert_allclose(found, [capacity, rate, biomass[2020] / capacity], rtol=0.15)


@pytest.mark.parametrize(
    ("labels", "index", "terms"),
    [
        ("{year}_{season}", "period", "period"),
        ("{season} {year}-0{next}", "period", "period"),
        ("{number}", "period", "period"),
        ("", ["year", "season"], "year:season"),
    ],
)
@pytest.mark.parametrize("table", ["index", "area_index"])
def test_a_seasonal_index_lands_in_its_seasons_and_areas(tmp_path, labels, index, terms, table):
    rows = [
        {"year": year, "season": season, "area": area, "cpue": scatter * 2.0**number, "number": number}
        for number, (year, season) in enumerate([(2001, "AW"), (2001, "SS"), (2002, "AW"), (2002, "SS")])
        for area in ("north", "south")
        for scatter in (1, 2)
    ]
    records = pd.DataFrame(rows).assign(
        period=[labels.format(**row, next=row["year"] - 1999) for row in rows]
    )
    if "season" in labels:
        records = records.drop(columns=["year", "season"])
    standardise(records, f"cpue ~ {terms} + area", index=index, area="area").save(tmp_path, report=False)
    model = SIZES.split("[observation")[0]
    if table == "area_index":
        model = model.replace("years =", 'areas = ["north", "south"]\nyears =')
        model = model.replace("R0 = 100", 'R0 = { by = "area", value = 100 }')
    (tmp_path / "model.toml").write_text(
        f'{model}[observation.cpue]\ntype = "index"\nmeasure = {{ type = "numbers" }}\ndata = "{table}.csv"\n'
        'column = "value"\nerror_column = "log_sd"\nlikelihood = { type = "lognormal" }\n'
    )
    observation = koura.load(tmp_path / "model.toml").system.observations["cpue"]
    places = observation.places
    np.testing.assert_allclose(observation.observed, 2.0 ** (2 * places.year + places.season - 1.5))
    assert len(places.year) == 4 if table == "index" else list(places.area) == [0, 1] * 4


def test_combined_sizes_are_a_models_composition(tmp_path):
    cell = {"year": 2001, "month": 11}
    samples = pd.DataFrame(cell | {"sex": ["male", "female"], "size": [51, 53], "count": [6, 2], "days": 8})
    result = combine(samples, pd.DataFrame([cell | {"catch": 5}]), [50, 52, 54], seasons={"SS": [11]})
    result.save(tmp_path / "sizes", report=False)
    (tmp_path / "model.toml").write_text(SIZES)

    observation = koura.load(tmp_path / "model.toml").system.observations["sizes"]
    np.testing.assert_allclose(observation.observed, [[0.75, 0, 0, 0.25]])
    np.testing.assert_allclose(observation.size, [4])
