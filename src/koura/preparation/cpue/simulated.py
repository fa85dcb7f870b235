"""Simulated logbooks, for trying the standardisation where the truth is known."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit, logit


def simulate_logbooks(
    abundance: Mapping[int, float], *, records: int = 6000, vessels: int = 40, seed: int = 0
) -> pd.DataFrame:
    """Simulated trips of a fleet whose newer vessels catch more, which hides a decline.

    `abundance` is the true index by year. The average vessel's expected catch rate is proportional to it:
    the chance of a catch follows its cube root and the size of a catch takes up the rest. All else is
    assumed: each vessel fishes for about half the years, and catches are lognormal with a log sd of 0.6.
    """
    random = np.random.default_rng(seed)
    years = np.array(list(abundance))
    level = np.array(list(abundance.values())) / max(abundance.values())  # [year]
    vintage = np.linspace(0, 1, vessels)  # [vessel]
    power = 1.6 * (vintage - 0.5) + random.normal(0, 0.15, vessels)

    year = random.integers(len(years), size=records)  # [record], as is all below
    era = (year + 0.5) / len(years)
    vessel = (vessels * random.uniform(np.maximum(era - 0.25, 0), np.minimum(era + 0.25, 1))).astype(int)
    month = random.integers(1, 13, size=records)
    chance = 0.8 * np.cbrt(level[year])
    caught = random.random(records) < expit(logit(chance) + 0.3 * power[vessel])
    effect = power[vessel] + 0.3 * np.sin(month * np.pi / 6) + random.normal(0, 0.6, records)
    pots = random.integers(40, 160, size=records)
    cpue = caught * level[year] / chance * np.exp(effect)
    return pd.DataFrame(
        {
            "source": "simulated",
            "year": years[year],
            "month": month,
            "area": random.integers(901, 905, size=records),  # has no effect
            "vessel": np.array([f"V{number + 1:03d}" for number in range(vessels)])[vessel],
            "pots": pots,
            "catch": cpue * pots,
            "cpue": cpue,
        }
    )
