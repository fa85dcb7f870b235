"""Named tables that start as copies of others."""

import pytest
from support.models import tiny_model

import koura

pytestmark = pytest.mark.quick

CURVES = {
    "curve.first": {"type": "logistic", "midpoint": {"start": 2, "bounds": [1, 4]}, "to_95": 1.5},
    "curve.second": {"extends": "first", "midpoint": {"start": 3}},
    "curve.third": {"extends": "second", "midpoint": 2.5},
}


def load(folder, changes):
    return tiny_model(folder, "age", CURVES | changes)


def test_a_table_takes_the_keys_that_it_does_not_give_and_is_estimated_apart(tmp_path):
    model = load(tmp_path, {"curve.first.to_95": 9})
    curves = model.document.tree["curve"]
    assert curves["second"] == {"type": "logistic", "midpoint": {"start": 3, "bounds": [1, 4]}, "to_95": 1.5}
    assert curves["third"] == {"type": "logistic", "midpoint": 2.5, "to_95": 1.5}
    assert curves["first"]["to_95"] == 9
    starts = {estimate.name: estimate.start for estimate in model.estimates}
    assert (starts["curve.first.midpoint"], starts["curve.second.midpoint"]) == (2, 3)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        (
            {"curve.fourth.extends": "frist"},
            r"curve.fourth.extends: there is no table .*Did you mean 'first'",
        ),
        ({"curve.fourth.extends": ["first"]}, "there is no table"),
        ({"curve": {"a": {"extends": "b"}, "b": {"extends": "a"}}}, "extend each other: a -> b -> a"),
    ],
)
def test_a_missing_or_circular_base_is_refused(tmp_path, changes, fault):
    with pytest.raises(koura.InputError, match=fault):
        load(tmp_path, changes)


def test_a_fault_in_a_copied_key_names_the_line_that_gave_it(tmp_path):
    path = tmp_path / "own.toml"
    tiny_model(tmp_path, "age")
    path.write_text(
        'include = "model.toml"\n[curve.a]\ntype = "logistic"\nmidpoint = 2\nto_95 = -1\n'
        '[curve.b]\nextends = "a"\nmidpoint = []\n'
    )
    with pytest.raises(koura.InputError) as caught:
        koura.load(path)
    places = {problem.place for problem in caught.value.problems}
    assert {"line 5, curve.b.to_95", "line 8, curve.b.midpoint"} <= places
