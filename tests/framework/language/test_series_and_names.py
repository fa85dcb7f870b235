"""A series in a numeric key, and a user's names that Koura also has a use for."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.models import tiny_model

from koura import InputError
from koura import processes as p


@pytest.mark.parametrize("name", ["M", "rate", None])
def test_a_series_is_placed_by_its_index(tmp_path, name):
    falling = pd.Series([0.5, 0.4, 0.3, 0.2, 0.1], pd.Index([5, 4, 3, 2, 1], name="age"), name=name)
    model = tiny_model(tmp_path, "age", {"process.natural": p.NaturalMortality(M=falling)})
    assert_allclose(model.binder().value("process.natural.M").ravel(), [0.1, 0.2, 0.3, 0.4, 0.5])


def test_years_in_an_unnamed_index_are_not_taken_for_ages(tmp_path):
    yearly = pd.Series([0.5, 0.4, 0.3, 0.2, 0.1], range(2001, 2006))
    with pytest.raises(InputError, match="has several rows but no year"):
        tiny_model(tmp_path, "age", {"process.natural": p.NaturalMortality(M=yearly)})


@pytest.mark.parametrize("label", ["integrate", "ignore", "sum_over"])
def test_a_label_may_have_the_name_of_a_later_key(tmp_path, label):
    changes = {
        "population.categories": ["kept", label],
        "process.natural.M": {"by": "category", "value": 0.2, label: 0.4},
    }
    assert_allclose(
        tiny_model(tmp_path, "age", changes).binder().value("process.natural.M").ravel(), [0.2, 0.4]
    )


def test_a_measure_cannot_hide_the_advice(tmp_path):
    changes = {"measure.advised_catch": {"type": "catch"}, "projection.at_msy": {"reference": "msy"}}
    with pytest.raises(InputError, match=r"measure\.advised_catch: .* rename it"):
        tiny_model(tmp_path, "biomass", changes)
