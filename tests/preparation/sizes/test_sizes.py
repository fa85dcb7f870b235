import numpy as np
import pandas as pd
import pytest

from koura.errors import InputError
from koura.framework.tables import read_table
from koura.preparation import combine

pytestmark = pytest.mark.quick

SEASONS = {"AW": range(4, 10), "SS": [10, 11, 12, 1, 2, 3]}
EDGES = [50, 52, 54]


@pytest.fixture
def samples():
    """Assumed counts, chosen for their cube roots: 8 animals on 8 days, 27 on 1 day, and 1 on 1 day."""
    rows = [
        (2001, 4, 909, "male", 50.0, 6, 8),
        (2001, 4, 909, "female", 52.0, 2, 8),
        (2001, 5, 910, "male", 51.9, 9, 1),
        (2001, 5, 910, "male", 53.0, 18, 1),
        (2001, 1, 909, "male", 53.0, 1, 1),
    ]
    return pd.DataFrame(rows, columns=["year", "month", "area", "sex", "size", "count", "days"])


@pytest.fixture
def catches():
    rows = [(2001, 4, 909, 50), (2001, 5, 910, 25), (2001, 6, 910, 25), (2001, 1, 909, 1), (2001, 2, 909, 1)]
    return pd.DataFrame(rows, columns=["year", "month", "area", "catch"])


def test_proportions_and_weights_by_hand(samples, catches):
    result = combine(samples, catches, EDGES, seasons=SEASONS)
    first, second = 0.5 * 2 * 2, 0.25 * 3 * 1
    total = first + second
    expected = {
        (2001, "AW", "female"): [total, 0, first * 2 / 8 / total],
        (2001, "AW", "male"): [total, (first * 6 / 8 + second / 3) / total, second * 2 / 3 / total],
        (2001, "SS", "female"): [1, 0, 0],
        (2001, "SS", "male"): [1, 0, 1],  # a weight of 0.5, raised to the lower limit
    }
    assert list(result.proportions.index) == list(expected)
    np.testing.assert_allclose(result.proportions, list(expected.values()))
    assert list(result.samples["raw_weight"]) == [total, 0.5]
    assert result.messages == ("1 of 2 sample weights were moved to the limits, 1 to 10.",)


def test_single_animals_with_dates_give_the_same_as_counts(samples, catches):
    stamps = [*pd.date_range("2001-04-01", periods=8), *pd.date_range("2001-05-01", periods=28, freq="min")]
    animals = samples.loc[samples.index.repeat(samples["count"])]
    animals = animals.assign(day=stamps, month=animals["month"].map({1: "Jan", 4: "April", 5: "may"}))
    animals = animals.drop(columns=["count", "days"]).rename(columns={"size": "tw"})
    found = combine(animals, catches, EDGES, seasons=SEASONS, columns={"size": "tw", "date": "day"})
    pd.testing.assert_frame_equal(
        found.proportions, combine(samples, catches, EDGES, seasons=SEASONS).proportions
    )


def test_regions_are_weighted_by_their_own_catch(samples, catches):
    result = combine(samples, catches, EDGES, seasons=SEASONS, regions={"north": [909], "south": [910]})
    assert result.proportions.index.names == ["year", "season", "area", "category"]
    assert result.samples.loc[2001, "AW"]["weight"].to_dict() == pytest.approx(
        {"north": 4, "south": 1.5}, rel=1e-14
    )


def test_calendar_years_become_fishing_years(samples, catches):
    result = combine(samples, catches, EDGES, seasons=SEASONS, year_starts=4)
    assert list(result.samples.index) == [(2000, "SS"), (2001, "AW")]


def test_sizes_outside_the_bins_are_reported(samples, catches):
    result = combine(samples, catches, [51, 52, 53])
    assert result.messages[:2] == (
        "Left out 6 animals below the first bin, which starts at 51.",
        "The last bin also holds 19 animals of 53 to 53.",
    )
    assert result.proportions[[51, 52]].to_numpy().sum() == pytest.approx(1)


def test_the_saved_table_is_a_wide_composition(samples, catches, tmp_path):
    combine(samples, catches, [50, 52.5, 55], seasons=SEASONS).save(tmp_path)
    table = read_table(tmp_path / "proportions.csv")
    assert table.columns == ("year", "season", "category", "weight", "50.0", "52.5")
    assert [found.value for found in table.bin_columns()] == [50, 52.5]
    assert (tmp_path / "figures" / "proportions.png").exists()


def test_faults_are_named(samples, catches):
    faults = {
        "row 2: .* has no catch for this year": (samples, catches.drop(1), {}),
        "duplicate of row 0": (samples, pd.concat([catches, catches[:1]]), {}),
        "row 3, column month: this is in no season": (samples, catches, {"seasons": {"AW": range(4, 10)}}),
        "4 is in both AW and all": (samples, catches, {"seasons": SEASONS | {"all": [4]}}),
        "unknown label '13'": (samples.assign(month=13), catches, {}),
        "must be the same in every row": (samples.assign(days=range(1, 6)), catches, {}),
        "if this counts animals": (samples.rename(columns={"count": "Freq"}), catches, {}),
        "no column 'area'": (samples.drop(columns="area"), catches, {}),
    }
    for message, (measured, landed, options) in faults.items():
        with pytest.raises(InputError, match=message):
            combine(measured, landed, EDGES, **options)
