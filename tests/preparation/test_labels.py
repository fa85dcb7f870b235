"""Labels in raw records match as they do in a model's tables."""

import pandas as pd
import pytest
from support.cases import INPUTS

from koura import standardise
from koura.errors import InputError
from koura.framework.tables import parse_table
from koura.preparation import combine
from koura.preparation.records import label_warnings, read_labels, read_years

FORMULA = "catch / pots ~ C(year) + C(vessel)"


def column(*cells, **options):
    return parse_table(
        "".join(f"1,{cell}\n" for cell in cells).join(["n,x\n", ""]).encode(), "t.csv", **options
    )


def test_padded_vessel_numbers_give_the_index_of_clean_ones_and_say_so():
    clean, padded = (standardise(INPUTS / "number_labels" / f"{n}.csv", FORMULA) for n in ("clean", "padded"))
    pd.testing.assert_frame_equal(padded.index, clean.index)
    assert "taken as one: 101 = 0101, 102 = 0102, 103 = 0103." in padded.messages[0]


@pytest.mark.parametrize("mark", ["-", "\u2013", "?", ".", "-999", "#DIV/0!"])
def test_a_sign_for_nothing_is_not_a_level(mark):
    with pytest.raises(InputError, match=r"row 4, column x: .* is not a label.*--missing="):
        read_labels(column("Tui", "Kiri", mark, "Tui"), "x")


def test_labels_that_only_punctuation_keeps_apart_are_named():
    (warning,) = label_warnings(column("male", "male.", "female", "1.1", "11"), ["x"])
    assert warning == "In column x, these are taken as different: 'male' and 'male.'."


def test_long_numbers_stay_apart():
    assert read_labels(column(10**17, 10**17 + 1, f"0{10**17}"), "x").codes.tolist() == [0, 1, 0]


def test_periods_are_levels_and_decimal_years_are_refused():
    assert read_years(column("2001_SS", "2001 aw", "2001_AW"), "x").codes.tolist() == [1, 0, 0]
    with pytest.raises(InputError, match="is a time within a year"):
        read_years(column("2001.5", "2002.5"), "x")


def test_areas_match_between_samples_catches_and_regions():
    samples = pd.DataFrame({"year": 2001, "month": 4, "area": ["09", "east"], "size": [50.5, 52.5]})
    catches = pd.DataFrame({"year": 2001, "month": 4, "area": ["9.0", "East"], "catch": [30, 10]})
    result = combine(samples, catches, [50, 52, 54], regions={"all": ["009", "EAST"]})
    assert result.proportions[[50, 52]].to_numpy().tolist() == [[0.75, 0.25]]


@pytest.mark.parametrize(
    "terms",
    [
        "*".join(f"x{n}" for n in range(1, 25)),
        ":".join(f"(a{n} + b{n})" for n in range(24)),
        "((a+b+c+d)**5)**5",
    ],
)
def test_a_formula_that_multiplies_out_of_bounds_is_refused(terms):
    with pytest.raises(InputError, match="multiplies out past the limit"):
        standardise(INPUTS / "blow_ups" / "log.csv", f"catch ~ C(year) + {terms}")
