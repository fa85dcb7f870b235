import numpy as np
import pytest

from koura.management.mse.performance import indicator_titles, performance


def indicators(target=1.5, **changes):
    series = {
        "tac": [100, 80, 80, 120],
        "asked": [100, 80, 80, 120],
        "catch": [100, 80, 60, 120],
        "cpue": [0.8, 0.95, 1.5, 1.4641],
        "landed": [10, 10, 10, 20],
        "large": [0, 1, 1, 3],
    } | changes
    start = {"tac": 100, "catch": 100, "cpue": 1, "limit": 0.9, "target": target}
    found = performance(
        {name: np.reshape(values, (4, 1, 1)).astype(float) for name, values in series.items()},
        {name: np.full((1, 1), float(value)) for name, value in start.items()},
        {"eggs": np.reshape([0.3, 0.1, 0.2, 0.6], (4, 1, 1))},
    )
    return {name: value.item() for name, value in found.items()}


def test_every_indicator_by_hand():
    expected = {
        "mean_catch": 90,
        "catch_below_start": 0.5,
        "mean_cpue": 4.7141 / 4,
        "tac_changes": 0.5,
        "aav": 60 / 380,
        "cpue_below_limit": 0.25,
        "cpue_below_start": 0.5,
        "large_share": 0.1,
        "cpue_growth": 0.1,
        "rebuilt": 1,
        "rebuild_years": 3,
        "rebuild_catch": 90,
        "shortfall": 0.25,
        "eggs_mean": 0.3,
        "eggs_lowest": 0.1,
        "eggs_final": 0.6,
    }
    assert indicators() == pytest.approx(expected)
    assert list(expected) == list(indicator_titles(["eggs"]))


@pytest.mark.parametrize(
    ("target", "expected"), [(2, [0, 5, 90]), (0.5, [1, 1, 100]), (np.nan, [np.nan] * 3)]
)
def test_rebuilding_never_at_once_and_with_no_target(target, expected):
    found = indicators(target)
    np.testing.assert_array_equal(
        [found[name] for name in ("rebuilt", "rebuild_years", "rebuild_catch")], expected
    )
