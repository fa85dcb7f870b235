"""Named tables that start as copies of others."""

import pytest
from support.models import tiny_model, write_model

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


def test_a_copy_does_not_take_the_title(tmp_path):
    low = {"title": "10 t a year", "fleet": {"pots": {"catch": 10}}}
    high = {"extends": "low", "fleet": {"pots": {"catch": 90}}}
    projections = load(tmp_path, {"projection": {"low": low, "high": high}}).system.projections
    assert [projection.title for projection in projections.values()] == ["10 t a year", None]


def test_a_table_that_is_already_declared_cannot_be_given_another_base(tmp_path):
    """All its keys would stay, so that the change would do nothing."""
    with pytest.raises(koura.InputError, match=r"curve.third.extends: .*already declared.*remove"):
        load(tmp_path, {"curve": {"third": {"extends": "first"}}})
    afresh = load(tmp_path, {"remove": "curve.third", "curve": {"third": {"extends": "first"}}})
    assert afresh.document.tree["curve"]["third"] == CURVES["curve.first"]


def test_a_scenario_that_makes_a_copy_may_be_reached_twice(tmp_path):
    extra = """
[scenario]
copy.observation.survey = { extends = "cpue", column = "cpue", weight = 2 }
other = { extends = "copy", observation.cpue.weight = 3, observation.cpue.q = 0.5 }
"""
    model = tiny_model(tmp_path, extra=extra, scenario=["other", "copy"])
    survey = model.document.tree["observation"]["survey"]
    assert survey["weight"] == 2 and "q" not in survey and "extends" not in survey


@pytest.mark.parametrize(("name", "line"), [("survey", 'extends = "cpue"'), ("cpue", "")])
def test_a_table_is_read_beside_the_file_that_last_named_it(tmp_path, name, line):
    write_model(tmp_path / "base")
    (tmp_path / "base" / "long.toml").write_text(
        'include = "model.toml"\n[observation.cpue]\ndata = { table = "cpue.csv" }\n'
    )
    (tmp_path / "cpue.csv").write_text("year,cpue,se\n2001,7,0.1\n2002,8,0.1\n")
    path = tmp_path / "own.toml"
    path.write_text(
        f'include = "base/long.toml"\n[observation.{name}]\n{line}\ncolumn = "cpue"\ndata = "cpue.csv"\n'
    )
    assert koura.load(path).system.observations[name].observed.tolist() == [7, 8]


def test_a_copy_of_another_type_is_saved_whole(tmp_path):
    model = load(tmp_path, {"curve.edge": {"extends": "third", "type": "knife_edge", "edge": 3}})
    (tmp_path / "saved").mkdir()
    for name, content in model.files.items():
        (tmp_path / "saved" / name).write_bytes(content)
    saved = koura.load(tmp_path / "saved" / "model.toml")
    assert saved.document.tree["curve"]["edge"] == {"type": "knife_edge", "edge": 3}
    assert saved.fingerprint == model.fingerprint
