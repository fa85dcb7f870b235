"""A linear Gaussian model: simulated log recruits, seen with error. A Kalman filter gives its answers."""

import numpy as np
from support.models import tiny_model

KEY = "process.recruitment.strength.deviations"
YEARS, MISSING = np.arange(2001, 2041), (2004, 2020, 2021)
_random = np.random.default_rng(5)
LOGS = np.cumsum(_random.normal(0, 0.2, len(YEARS))) + _random.normal(0, 0.25, len(YEARS))
SEEN = ~np.isin(YEARS, MISSING)


def recruits_model(folder, deviations, changes=None, **options):
    rows = "".join(
        f"{year},{1000 * np.exp(y):.17g}\n" for year, y in zip(YEARS[SEEN], LOGS[SEEN], strict=True)
    )
    written = {
        "remove": ["observation.cpue", "fleet.pots.catch", "indicator"],
        "population.years": [2001, 2040],
        "population.project_to": 2042,
        "fleet.pots.catch": 0,
        "process.natural.M": 0.3,
        "process.recruitment.R0": 1000,
        KEY: {"integrate": True, **deviations},
        "observation.recruits": {
            "type": "index",
            "measure": "recruits",
            "data": "recruits.csv",
            "q": 1,
            "likelihood": {"type": "lognormal", "sd": 0.25},
        },
        "indicator.R2020": {"measure": "recruits", "at": 2020},
        "indicator.ln_R2020": "log(R2020 / 1000)",
    }
    tables = {"recruits.csv": "year,recruits\n" + rows}
    return tiny_model(folder, "age", written | (changes or {}), tables=tables, **options)


def kalman(slope, step_sd, first_sd, error_sd=0.25, level=0.0):
    """The negative log-likelihood, the standardised innovations, and the smoothed means and sds."""
    mean, variance, total, innovations, steps = 0.0, first_sd**2, 0.0, [], []
    for seen, y in zip(SEEN, LOGS - level, strict=True):
        before = mean, variance
        if seen:
            spread = variance + error_sd**2
            innovations.append((y - mean) / spread**0.5)
            total += (np.log(2 * np.pi * spread) + innovations[-1] ** 2) / 2
            mean, variance = mean + variance / spread * (y - mean), variance * error_sd**2 / spread
        steps.append((*before, mean, variance))
        mean, variance = slope * mean, slope**2 * variance + step_sd**2
    smoothed = [steps[-1][2:]]
    for (*_, mean, variance), (ahead, spread, *_) in zip(steps[-2::-1], steps[:0:-1], strict=True):
        gain = slope * variance / spread
        smoothed.append(
            (mean + gain * (smoothed[-1][0] - ahead), variance + gain**2 * (smoothed[-1][1] - spread))
        )
    means, variances = np.array(smoothed[::-1]).T
    return total, np.array(innovations), means, np.sqrt(variances)
