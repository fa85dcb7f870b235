import functools
import math
from fnmatch import fnmatchcase

import pytest

import koura
from release import adapter, frozen
from release.corrections import CORRECTIONS

ROUNDING = 1e-8
MSY_SEARCH = 1e-5  # see README.md
AT_MSY = "*msy*"

load = functools.cache(frozen.Release.load)
FIRST = frozen.RELEASES[0]


def cases(names_in, *, by_default=frozen.RELEASES):
    """Runs a test for each release, and each name that it has."""
    found = [
        pytest.param(
            release,
            name,
            id=f"{release.version} {name}",
            marks=() if release in by_default else pytest.mark.slow,
        )
        for release in frozen.RELEASES
        for name in names_in(release)
    ]
    return pytest.mark.parametrize(("release", "name"), found)


def differences(case, found, released, slack=None):
    """A new term must be zero. `slack` is a further, absolute tolerance by result."""
    wrong = {}
    for kind in ("terms", "indicators"):
        expected = dict.fromkeys(found[kind] if kind == "terms" else (), 0.0) | released[kind]
        for name, was in expected.items():
            now = found[kind].get(name, math.nan)
            shares = [MSY_SEARCH if fnmatchcase(name.lower(), AT_MSY) else ROUNDING]
            shares += [row.within for row in CORRECTIONS if fnmatchcase(f"{case} {name}", row.pattern)]
            if math.inf in shares or now == was or (math.isnan(now) and math.isnan(was)):
                continue
            floor = ROUNDING if kind == "terms" else 1e-12
            if not abs(now - was) <= max(shares) * abs(was) + floor + (slack or {}).get(name, 0):
                wrong[f"{case} {name}"] = f"was {was!r}, and is {now!r}"
    return wrong


@cases(lambda release: release.names)
def test_parameters_keep_their_names_order_starts_and_bounds(release, name):
    released = release.recorded(name)
    assert list(adapter.starts(load(release, name))) == list(
        released["start"]["values"]
    )  # saved runs rely on it
    assert adapter.starts(load(release, name)) == pytest.approx(released["start"]["values"], rel=1e-12)
    assert adapter.bounds(load(release, name)) == released["bounds"]


@cases(lambda release: release.names, by_default=[FIRST])
def test_terms_and_indicators_are_as_released_at_the_start_and_the_mode(release, name):
    released, wrong = release.recorded(name), {}
    for state in released.keys() & {"start", "mode"}:
        found = adapter.results_at(load(release, name), released[state]["values"])
        wrong |= differences(f"{release.version} {name} {state}", found, released[state])
    if name in ("cra3", "gough", "nss"):  # a user's file that includes a bundled fragment
        found = adapter.results_at(koura.load(release.models / name), released["start"]["values"])
        wrong |= differences(f"{release.version} {name} bundled_fragment", found, released["start"])
    assert wrong == {}


@cases(lambda release: release.recorded("scenarios"), by_default=())
def test_each_scenario_is_as_released_at_its_start(release, name):
    model, released = release.load(*name.split()), release.recorded("scenarios")[name]
    assert (
        differences(f"{release.version} {name}", adapter.results_at(model, adapter.starts(model)), released)
        == {}
    )


@cases(lambda release: () if release == FIRST else release.recorded("examples"), by_default=())
def test_each_component_is_as_released_in_a_small_model(release, name):
    released = release.recorded("examples")[name]
    model = release.example(released["base"], released["set"])
    found = adapter.results_at(model, adapter.starts(model))
    assert differences(f"{release.version} {name} example", found, released) == {}


@cases(lambda release: [name for name in release.names if "mode" in release.recorded(name)], by_default=())
def test_a_refit_finds_the_released_mode(release, name):
    released, run = release.recorded(name), koura.fit(load(release, name))
    assert run.converged
    found = {
        "terms": {"total": run.summary["objective"]["total"]},
        "indicators": dict(run.quantities["value"]),
    }
    expected = released["mode"] | {"terms": {"total": sum(released["mode"]["terms"].values())}}
    slack = {key: 0.01 * se for key, se in released["se"].items() if se > 0} | {"total": 1e-4}
    assert differences(f"{release.version} {name} refit", found, expected, slack) == {}


def test_a_changed_missing_or_new_result_is_a_difference():
    released = {"terms": {"cpue": 1.0, "ages": 2.0}, "indicators": {"K": 5.0, "B": 1.0}}
    found = {"terms": {"cpue": 1.000001, "new": 0.1, "idle": 0.0}, "indicators": {"K": math.nan, "B": 1.0}}
    assert set(differences("", found, released)) == {" cpue", " ages", " new", " K"}
