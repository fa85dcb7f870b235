"""New Zealand's reference level on a made-up size model, against a grid that numpy simulates afresh."""

import numpy as np
import pytest
from support.per_recruit import SizeStock, logistic
from support.references import size_model

from koura.management.advice.ensemble import Ensemble
from koura.management.advice.solving import solve_all

SD, YEARS, JUDGED, LIMIT, RISK = 0.6, 40, 20, 0.25, 0.05
SPAN = [2007 + YEARS - JUDGED, 2006 + YEARS]
RISKS = {"risks": {"low": RISK}, "maximise": "harvest"}
CHANGES = {
    "population.project_to": 2006 + YEARS,
    "process.recruitment.strength.deviations": {"sd": SD, "estimated": False},
    "indicator.B0": {"measure": "ssb", "at": "unfished"},
    "indicator.low": {
        "type": "years_below",
        "measure": "ssb",
        "at": SPAN,
        "relative_to": "B0",
        "level": LIMIT,
    },
    "indicator.harvest": {"measure": {"type": "catch", "fleets": ["a"]}, "at": SPAN},
    "projection.catch": {"rule": {"type": "constant_catch"}, "rule_fleets": ["a"], "solve": RISKS},
    "projection.rate": {"rule": {"type": "constant_rate"}, "rule_fleets": ["a"], "solve": RISKS},
    "projection.peak": {
        "rule": {"type": "constant_rate"},
        "rule_fleets": ["a"],
        "solve": RISKS | {"risks": {"low": 1}},
    },
}


def afresh(catch=0.0, rate=0.0):
    """The mean yield of fleet a, and the mean yearly risk. Fleet b goes on at its rate of 0.02."""
    stock = SizeStock()
    weight, survival = stock.weight, np.exp(-0.3) * stock.growth()
    a, b, mature = (logistic(stock.size, *keys) for keys in ((65, 10), (45, 10), (60, 8)))
    numbers = np.linalg.solve(np.eye(5) - survival.T, 1000 * np.eye(5)[0])
    unfished, numbers, rows = numbers @ (weight * mature), np.tile(numbers, (5000, 1)), []
    for year, error in enumerate(np.random.default_rng(3).normal(0, SD, (6 + YEARS, len(numbers)))):
        share, vulnerable = numbers @ (weight * mature) / unfished, numbers @ (weight * a)
        wanted = 0.2 + 0 * share if year < 6 else rate + catch / vulnerable
        killed = wanted[:, None] * a + 0.02 * b
        allowed = np.minimum(0.905 / killed.max(axis=1), 1)
        rows.append((allowed * wanted * vulnerable, share < LIMIT))
        numbers = (numbers * (1 - allowed[:, None] * killed)) @ survival
        numbers[:, 0] += 1000 * 2.8 * share / (0.3 + 2.5 * share) * np.exp(error * (year >= 6))
    return np.mean(rows[-JUDGED:], axis=(0, 2))


@pytest.mark.slow
def test_the_catch_and_the_rate_with_the_highest_mean_yield_within_the_risk(tmp_path):
    model = size_model(tmp_path, {}, **CHANGES)
    solved = solve_all(model, lambda count: Ensemble(np.tile(model.start, (count, 1)), "mode", 1))
    for name, key, most in (("catch", "catch", RISK), ("rate", "rate", RISK), ("peak", "rate", 1)):
        grid = np.geomspace(*{"catch": (100, 500), "rate": (0.15, 0.85)}[key], 80)
        gain, risk = np.transpose([afresh(**{key: level}) for level in grid])
        best, (level, entry, _) = np.argmax(np.where(risk <= most, gain, 0)), solved[name]
        assert 0 < best < len(grid) - 1 and level == pytest.approx(grid[best], rel=0.04)
        assert entry["maximised"]["harvest"] == pytest.approx(gain[best], rel=0.03)
