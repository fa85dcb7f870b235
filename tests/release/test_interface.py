import copy

import pytest

from release import frozen, interface

pytestmark = pytest.mark.quick

INTERFACES = {release.version: release.recorded("interface") for release in frozen.RELEASES}
RELEASED = INTERFACES["0.1"]


@pytest.fixture(scope="module")
def present():
    return interface.describe()


@pytest.mark.parametrize("version", INTERFACES)
def test_all_that_a_release_offered_still_holds(present, version):
    assert [f"{place} {cause}" for place, cause in interface.breaks(INTERFACES[version], present)] == []


def broken_by(path, change):
    changed = holder = copy.deepcopy(RELEASED)
    for name in path.split("/"):
        holder = holder[name]
    change(holder)
    return [place for place, _ in interface.breaks(RELEASED, changed)]


@pytest.mark.parametrize(
    ("path", "change"),
    [
        ("python", lambda names: names.pop("koura.fit")),
        ("python/koura.Run/members", lambda members: members.pop("converged")),
        ("python/koura.init/positional", list.reverse),
        ("python/koura.fit/positional", lambda names: names.insert(0, "new")),
        ("python/koura.fit/arguments", lambda names: names.update(random=names.pop("seed"))),
        ("python/koura.fit/arguments", lambda names: names.update(new={"default": interface.REQUIRED})),
        ("python/koura.sample/arguments/chains", lambda about: about.update(default=2)),
        ("python/koura.plugin.part/arguments/default", lambda about: about.update(default=2)),
        ("commands", lambda names: names.pop("koura import casal2")),
        ("commands/koura fit/arguments", lambda names: names.pop("--json")),
        ("commands/koura fit/arguments/--set", lambda about: about.update(many=False)),
        ("commands/koura fit/arguments/--json", lambda about: about.update(takes=1)),
        ("keys/curve logistic/arguments/scale", lambda about: about.update(default=interface.REQUIRED)),
        ("keys/curve logistic/arguments/scale", lambda about: about.update(valid=[0, 9, False, False])),
        ("keys/indicator measure/arguments/summary/choices", list.pop),
        ("file/number", lambda names: names.pop("phase")),
    ],
)
def test_a_removal_rename_reordering_or_new_default_is_a_break(path, change):
    (place,) = broken_by(path, change)
    assert place.startswith(path)


@pytest.mark.parametrize(
    ("path", "change"),
    [
        ("python", lambda names: names.update({"koura.new": {}})),
        ("python/koura.fit/positional", lambda names: names.append("new")),
        ("commands/koura fit/arguments", lambda names: names.update({"--new": {"default": None}})),
        ("keys/indicator measure/arguments/at", lambda about: about.update(default="last")),
        ("keys/indicator measure/arguments/summary/choices", lambda words: words.insert(1, "median")),
        ("keys/curve logistic/arguments/scale", lambda about: about.pop("valid")),
    ],
)
def test_an_addition_is_no_break(path, change):
    assert broken_by(path, change) == []
