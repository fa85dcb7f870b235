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


def simulate_pot_counts(
    abundance: Mapping[int, float], *, records: int = 6000, vessels: int = 40, areas: int = 4, seed: int = 0
) -> pd.DataFrame:
    """Simulated counts of legal lobsters, by a fleet that improves, in two seasons and several areas.

    `abundance` is the true index by year. All else is assumed: counts are negative binomial with a theta
    of 3, SS has 1.3 times the catch rate of AW, and each area strays in each period with a log sd of 0.2.
    """
    random = np.random.default_rng(seed)
    years, level = np.array(list(abundance)), np.array(list(abundance.values()))
    power = 0.8 * np.linspace(-0.5, 0.5, vessels) + random.normal(0, 0.25, vessels)
    straying = random.normal(0, 0.2, (len(years), 2, areas))

    year = random.integers(len(years), size=records)  # [record], as is all below
    era = (year + 0.5) / len(years)
    vessel = (vessels * random.uniform(np.maximum(era - 0.4, 0), np.minimum(era + 0.4, 1))).astype(int)
    month, area = random.integers(1, 13, size=records), random.integers(areas, size=records)
    summer = ((month < 4) | (month > 9)).astype(int)
    pots = random.integers(5, 60, size=records)
    effect = power[vessel] + 0.25 * np.sin(month * np.pi / 3) + 0.3 * np.cos(area)
    mean = (
        0.2 * pots * level[year] / level.max() * 1.3**summer * np.exp(effect + straying[year, summer, area])
    )
    periods = np.array([[f"{one}_AW", f"{one}_SS"] for one in years])
    return pd.DataFrame(
        {
            "source": "simulated",
            "period": periods[year, summer],
            "month": month,
            "area": 901 + area,
            "vessel": np.array([f"V{number + 1:03d}" for number in range(vessels)])[vessel],
            "pots": pots,
            "Nlegal": random.poisson(mean * random.gamma(3, 1 / 3, records)),
        }
    )
