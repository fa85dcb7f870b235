import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.examples.areas import EXAMPLES
from support.models import tiny_model

import koura
from koura.framework.components.grid import Grid
from koura.processes.curves.logistic import Logistic
from koura.processes.migration import Migration

GRID = Grid(sizes=(45, 55, 65), areas=("a", "b", "c"), categories=("young", "old"))


def test_the_matrix_of_table_8_by_hand():
    # Half are eligible at 50 mm, and 95% at 60 mm. Those that arrive in b do not move on in the same step.
    process = Migration(
        rate={"a": {"b": 0.2, "c": 0.4}, "b": {"c": 0.5}},
        selectivity=Logistic(midpoint=50, to_95=10),
        categories=("young",),
    )
    moved, _ = process.apply(np.array([100.0, 200, 0])[:, None, None] * np.ones(GRID.shape), GRID)
    np.testing.assert_allclose(moved[:, 0], [[70, 43], [160, 124], [70, 133]])
    np.testing.assert_allclose(moved[:, 1], [[100, 100], [200, 200], [0, 0]])


@settings(max_examples=15, deadline=None)
@given(st.lists(st.floats(0, 1), min_size=4, max_size=4), st.integers(0, 1000))
def test_no_animal_is_lost_or_made_even_when_estimates_add_up_to_more_than_all(rates, seed):
    numbers = np.random.default_rng(seed).uniform(0, 1000, GRID.shape)
    routes = {"a": {"b": rates[0], "c": rates[1]}, "c": {"a": rates[2], "b": rates[3]}}
    moved, _ = Migration(rate=routes, selectivity=Logistic(midpoint=40, to_95=10)).apply(numbers, GRID)
    np.testing.assert_allclose(moved.sum(axis=0), numbers.sum(axis=0), rtol=1e-13)
    assert moved.min() >= 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rate.north.sooth": 0.1}, "no area 'sooth'. Did you mean 'south'"),
        ({"rate.north.north": 0.1}, "what does not move stays"),
        ({"rate.north.south": 1.2}, "at most 1"),
        ({"rate.north": 0.2}, "must be a table"),
        ({"selectivity.scale": 2}, "is a share of the animals"),
    ],
)
def test_bad_input(tmp_path, change, message):
    base, changes = EXAMPLES["process.migration"]
    with pytest.raises(koura.InputError, match=message):
        tiny_model(tmp_path, base, changes | {f"process.migration.{key}": v for key, v in change.items()})


def test_rates_from_one_area_cannot_start_above_one():
    with pytest.raises(koura.InputError, match=r"rate\.otago: the shares add up to 1\.1"):
        koura.load("nss", set={"process.migration.rate.otago.stewart": 0.8})


MODEL = """
[population]
structure = "age"
bins = { from = 1, to = 4 }
years = [2001, 2020]
areas = ["nursery", "deep"]

[[season]]
name = "year"
steps = ["natural", "migration", "ageing", "recruitment"]

[process]
natural = { type = "natural_mortality", M = 0.3 }
ageing = { type = "ageing" }
migration = { type = "migration", rate.nursery.deep = { start = 0.6 } }

[process.recruitment]
type = "recruitment"
R0 = { by = "area", nursery = { start = 400 }, deep = 100 }
strength = { by = "year", value = 1, 2005 = 4, 2012 = 0.2 }

[observation.count]
type = "index"
measure = { type = "numbers" }
data = "simulated.csv"
q = 1
likelihood = { type = "lognormal", sd = 0.05 }
"""


@pytest.mark.slow
def test_a_fit_recovers_the_rate_from_simulated_counts(tmp_path):
    numbers, rows, random = np.zeros((2, 4)), ["year,area,count"], np.random.default_rng(1)
    for year in range(1850, 2021):
        for area, count in zip(("nursery", "deep"), numbers.sum(axis=1), strict=True):
            if year > 2000:
                rows.append(f"{year},{area},{count * random.lognormal(0, 0.05)}")
        numbers = np.array([[0.75, 0], [0.25, 1]]) @ numbers * np.exp(-0.3)
        recruits = np.array([1000, 100]) * {2005: 4, 2012: 0.2}.get(year, 1)
        numbers = np.column_stack([recruits, numbers[:, :2], numbers[:, 2:].sum(axis=1)])
    (tmp_path / "simulated.csv").write_text("\n".join(rows))
    (tmp_path / "model.toml").write_text(MODEL)
    run = koura.fit(tmp_path)
    value, se = run.parameters.loc["process.migration.rate.nursery.deep", ["value", "se"]]
    assert run.converged and 0 < se < 0.01
    assert abs(value - 0.25) < 2.5 * se
