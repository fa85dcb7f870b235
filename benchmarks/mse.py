"""The CRA 7 and CRA 8 study: Koura beside a plain NumPy loop over runs, which also checks its results.

The loop is written from the equations and shares no code with Koura's model. It is given Koura's drawn
parameters and random numbers. Like Koura, it finds each draw's equilibrium once for all rules.
"""

import json
import math
import subprocess
import sys
import tempfile
import time
import zlib
from contextlib import suppress
from itertools import product

import jax
import numpy as np
import psutil
from scipy.special import ndtr

import koura
from koura.jobs.executor import one_blas_thread
from koura.management.mse.chunks import run_chunk, work_for

YEARS = range(2001, 2026)
EDGES = np.arange(30.0, 93.0, 2.0)
SIZE = EDGES[:-1] + 1
WEIGHT = np.array(
    [4.16e-9 * SIZE**2.9354, 1.3e-8 * SIZE**2.5452, 1.3e-8 * SIZE**2.5452]
)  # [category, bin], t
R0 = np.array([2e5, 3e5, 5e5])
DISPERSAL = np.array([[1, 0, 0], [0.5, 0.5, 0], [0.3, 0.3, 0.4]])
CATCH_1999 = np.array([56.5, 94, 615.8])
LIMITS = np.array([[46.0, 46, 46], [54, 57, 57], [54, 57, 57]])  # [area, category]
# Each region's areas, CPUE in 1999, target and limit.
REGIONS = {
    "otago": ([1, 0, 0], 0.32, math.nan, 0.32),
    "stewart": ([0, 1, 0], 1.0, 1.9, 0.94),
    "fiordland": ([0, 0, 1], 1.0, 1.9, 0.94),
    "cra8": ([0, 1, 1], 1.0, 1.9, 0.94),
    "overall": ([1, 1, 1], 0.75, 1.53, 0.75),
}
INSIDE, LEVEL, TARGET, LIMIT = (
    np.array(column, dtype=float) for column in zip(*REGIONS.values(), strict=True)
)
OTAGO, CRA8, OVERALL = 0, 3, 4


class Stock:
    """One draw of the operating model."""

    def __init__(self, drawn: dict[str, float], seed: int, draw: int) -> None:
        def by_sex(address: str) -> np.ndarray:
            return np.array([drawn[f"{address}.{sex}"] for sex in ("male", "female", "female")])[:, None]

        def logistic(midpoint: float) -> np.ndarray:
            return 1 / (1 + 19 ** ((midpoint - SIZE) / drawn["process.maturation.probability.to_95"]))

        def normal(address: str, columns: int) -> np.ndarray:
            key = jax.random.fold_in(
                jax.random.fold_in(jax.random.key(seed), draw), zlib.crc32(address.encode())
            )
            return np.asarray(jax.random.normal(key, (len(YEARS), columns)))

        mean = (
            by_sex("process.growth.increment.first")
            - by_sex("process.growth.increment.drop") * (SIZE - 50) / 30
        )
        least = 1e-3 * SIZE
        mean = np.where(mean < least, least**2 / (2 * least - np.minimum(mean, least)), mean)
        sd = (0.373 * mean + 1 + np.hypot(0.373 * mean - 1, 0.1)) / 2
        below = ndtr((EDGES - (SIZE + mean)[..., None]) / sd[..., None])
        below[..., 0], below[..., -1] = 0, 1
        self.growth = np.diff(below) * math.exp(-drawn["process.natural.M"])  # [category, from, to]
        maturity = drawn["process.maturation.probability.midpoint"]
        self.maturing, self.eligible = (
            logistic(maturity),
            logistic(maturity + drawn["parameter.migration_offset"]),
        )
        a, b, c = (
            drawn[f"process.migration.rate.{route}"]
            for route in ("otago.stewart", "otago.fiordland", "stewart.fiordland")
        )
        self.movement = np.array([[-a - b, a, b], [0, -c, c], [0, 0, 0]]).T
        sizes = np.exp(-0.5 * ((SIZE - 32) / 2) ** 2)
        self.recruit = np.outer([0.5, 0.5, 0], sizes / sizes.sum())
        self.fecundity = 0.06 * SIZE**3.18
        past_peak = SIZE - LIMITS[..., None]
        self.selectivity = 0.5 ** ((past_peak / np.where(past_peak < 0, by_sex("curve.pots.left"), 50)) ** 2)
        self.steepness = drawn["process.recruitment.stock_recruit.steepness"]
        self.from_outside = drawn["parameter.larval_scheme"] > 0.5

        gear, rate = self.gear(LIMITS), np.full(3, drawn["parameter.exploitation"])
        self.unfished_larvae = None
        unfished = self.burn_in(np.zeros((3, 3, len(SIZE))), gear, 0 * rate)
        self.unfished_larvae = unfished[:, 2] @ self.fecundity @ DISPERSAL
        self.start = self.burn_in(unfished, gear, rate)
        vulnerable = (self.start * gear[0] * WEIGHT).sum(axis=(1, 2))
        self.scale = CATCH_1999 / (rate * vulnerable)
        self.q = LEVEL / (INSIDE @ (self.scale * vulnerable))

        larval, observed = (math.log(1 + cv**2) for cv in (drawn["parameter.larval_sd"], 0.2))
        self.strength = np.exp(math.sqrt(larval) * normal("process.recruitment.strength", 3) - larval / 2)
        self.normal = np.array([normal(f"region.{name}", 6) for name in REGIONS])  # [region, year, 6]
        self.error = np.exp(math.sqrt(observed) * self.normal - observed / 2)

    def gear(self, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shares kept and killed at an exploitation rate of 1."""
        legal = np.clip((EDGES[1:] - limits[..., None]) / 2, 0, 1) * np.array([1, 1, 0.6])[:, None]
        return self.selectivity * legal, self.selectivity * (legal + 0.1 * (1 - legal))

    def year(
        self, numbers: np.ndarray, dead: np.ndarray, rate: np.ndarray, strength: np.ndarray
    ) -> np.ndarray:
        recruits = R0 * strength
        if self.unfished_larvae is not None and not self.from_outside:
            supply, z = numbers[:, 2] @ self.fecundity @ DISPERSAL / self.unfished_larvae, self.steepness
            recruits = recruits * 4 * z * supply / (1 - z + (5 * z - 1) * supply)
        numbers = numbers * (1 - rate[:, None, None] * dead)
        numbers = (numbers.transpose(1, 0, 2) @ self.growth).transpose(1, 0, 2)
        matured = numbers[:, 1] * self.maturing
        numbers[:, 1] -= matured
        numbers[:, 2] += matured
        numbers = numbers + (self.movement @ (numbers * self.eligible).reshape(3, -1)).reshape(numbers.shape)
        return numbers + recruits[:, None, None] * self.recruit

    def burn_in(
        self, numbers: np.ndarray, gear: tuple[np.ndarray, np.ndarray], rate: np.ndarray
    ) -> np.ndarray:
        while True:
            before, numbers = numbers, self.year(numbers, gear[1], rate, np.ones(3))
            if np.abs(numbers - before).max() < 1e-13 * numbers.max():
                return numbers


def multiplier(strategy: str, seen: dict[int, float], year: int, n: int, w: float, s: float) -> float:
    """Z, from the CPUE up to `year`."""
    ends = {"current": (1995, 0.75, 2014, 3.67), "joint": (1997, 0.705, 2011, 1.53)}
    first, low, last, high = ends.get(strategy, (1997, 0.94, 2011, 1.9))

    def target(year: int) -> float:
        return low + (high - low) * min(max((year - first) / (last - first), 0), 1)

    years = range(year - n + 1, year + 1)
    status = sum(seen[y] / target(y) - 1 for y in years) / n
    if strategy == "current":
        return 1.2 if status > 0.25 else 0.8 if status < -0.25 else 1.0
    gradient = sum(seen[y] / seen[y - 1] - target(y) / target(y - 1) for y in years) / n
    response = s * (w * status + (1 - w) * gradient)
    return 1.0 if abs(response) <= 0.05 else 1 + min(max(response, -0.25), 0.25)


def one_run(stock: Stock, strategy: str, n: int = 3, w: float = 0, s: float = 0, lag: int = 1) -> dict:
    """Each indicator [region]."""
    kept, dead = stock.gear(LIMITS[[1, 1, 2]] if strategy == "amalgamated" else LIMITS)
    landed, large, peak = kept * WEIGHT, kept * (WEIGHT >= 0.001), dead.max(axis=(1, 2))
    reads = OVERALL if strategy in ("current", "joint") else CRA8
    pattern = CATCH_1999 * (INSIDE[CRA8] if strategy == "separate_a" else 1)
    tac = 820.8 if strategy == "amalgamated" else pattern.sum()
    seen = dict.fromkeys(range(1980, 2001), LEVEL[reads])
    numbers, changed, rows, counted = stock.start, False, [], np.zeros((2, 3))
    tacs = [[56.5, tac, tac, tac, 56.5 + tac] if strategy == "separate_a" else [tac] * 5]
    for at, year in enumerate(YEARS):
        z = 1.0 if changed else multiplier(strategy, seen, year - 1 - lag, n, w, s)
        tac, changed = tac * z, z != 1
        vulnerable = (numbers * landed).sum(axis=(1, 2)) * stock.scale
        cpue = stock.q * (INSIDE @ vulnerable)
        shares = vulnerable if strategy == "amalgamated" else pattern
        asked = tac * shares / shares.sum()
        tacs.append([tac] * 5)
        if strategy == "separate_a":
            _, _, for_slope, for_intercept, *_ = stock.normal[OTAGO, at]
            early = cpue[OTAGO] * stock.error[OTAGO, at, 1]
            asked[0] = 229.3 * max(0.077 + 0.049 * for_intercept + (0.868 + 0.102 * for_slope) * early, 0)
            tacs[-1][OTAGO], tacs[-1][OVERALL] = asked[0], asked[0] + tac
        rate = asked / vulnerable
        rate = np.where(rate * peak > 0.95, (0.95 + 0.01 * np.tanh((rate * peak - 0.95) / 0.01)) / peak, rate)
        counted += np.array([(numbers * large).sum(axis=(1, 2)), (numbers * kept).sum(axis=(1, 2))]) * rate
        seen[year] = cpue[reads] * stock.error[reads, at, 0]
        rows.append((INSIDE @ (rate * vulnerable), cpue, INSIDE @ asked))
        numbers = stock.year(numbers, dead, rate, stock.strength[at])
    catch, cpue, asked = np.array(rows).transpose(1, 0, 2)
    change, rebuilt = np.abs(np.diff(tacs, axis=0)), cpue >= TARGET
    waited, unless_no_target = np.where(rebuilt.any(axis=0), rebuilt.argmax(axis=0), len(YEARS)), 0 * TARGET
    less = 1 - 1e-9
    return {
        "mean_catch": catch.mean(axis=0),
        "catch_below_start": (catch < less * INSIDE @ CATCH_1999).mean(axis=0),
        "mean_cpue": cpue.mean(axis=0),
        "tac_changes": (change > 0).mean(axis=0),
        "aav": change.sum(axis=0) / np.sum(tacs[1:], axis=0),
        "cpue_below_limit": (cpue < less * LIMIT).mean(axis=0),
        "cpue_below_start": (cpue < less * LEVEL).mean(axis=0),
        "large_share": (INSIDE @ (counted[0] * stock.scale)) / (INSIDE @ (counted[1] * stock.scale)),
        "cpue_growth": (cpue[-1] / LEVEL) ** (1 / len(YEARS)) - 1,
        "rebuilt": rebuilt.any(axis=0) + unless_no_target,
        "rebuild_years": waited + 1 + unless_no_target,
        "rebuild_catch": [catch[: max(years, 1), at].mean() for at, years in enumerate(waited)]
        + unless_no_target,
        "shortfall": (catch < less * asked).mean(axis=0),
    }


def stock_of(runs, draw: int, seed: int = 0) -> Stock:
    """`runs` is from `koura.mse_runs`, and `draw` counts from 0."""
    return Stock(runs["parameters"][draw].to_series().to_dict(), seed, draw)


def largest_difference(runs, draw: int, plain: list[dict]) -> float:
    """Relative, over all indicators, situations and regions. Koura's file holds single precision."""
    worst = 0.0
    for name in plain[0]:
        ours, theirs = runs[name][draw].to_numpy(), np.array([found[name] for found in plain])
        if not np.array_equal(np.isnan(ours), np.isnan(theirs)):
            return math.inf
        worst = max(worst, np.nanmax(np.abs(ours - theirs) / (np.abs(theirs) + 1e-6)))
    return float(worst)


def _loop_rate(values: np.ndarray) -> float:
    """Koura's runs for each second of one core, once compiled: the work that the NumPy loop does."""
    work = work_for(koura.load("nss"), seed=0)
    with one_blas_thread():
        run_chunk(work, (np.arange(1), values[:1]))
        began = time.process_time()
        chunk = run_chunk(work, (np.arange(len(values)), values))
    return math.prod(chunk.results.shape[:2]) / (time.process_time() - began)


def run(draws: int = 1000, plain_draws: int = 10) -> dict:
    """Times the whole command, report included, and then the loop on its first draws."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "koura", "mse", "nss", "--draws", str(draws), "--out", folder]
        began, memory, cpu = time.perf_counter(), 0, 0.0
        with psutil.Popen(command, stdout=subprocess.DEVNULL) as process, suppress(psutil.NoSuchProcess):
            while process.poll() is None:
                memory, cpu = max(memory, process.memory_info().rss), sum(process.cpu_times()[:2])
                time.sleep(0.05)
        seconds, saved = time.perf_counter() - began, koura.open_run(folder)
        runs = koura.mse_runs(saved)
    rules = list(product([1, 2, 3, 4, 5], [0.2, 0.4, 0.6, 0.8, 1], [0.25, 0.5, 0.75, 1, 1.25]))
    situations = [
        ("current",),
        *((name, *rule) for name in ("joint", "separate_a", "amalgamated") for rule in rules),
    ]
    stock_of(runs, 0)  # the loop is not charged for compiling JAX's random numbers
    began, plain = time.process_time(), []
    for draw in range(plain_draws):
        stock = stock_of(runs, draw)
        plain.append([one_run(stock, *situation) for situation in situations])
    plain_rate = plain_draws * len(situations) / (time.process_time() - began)
    difference = max(largest_difference(runs, draw, found) for draw, found in enumerate(plain))
    if difference > 1e-6:
        raise AssertionError(f"Koura and the NumPy loop differ by {difference:g}")
    count, loop_rate = saved.summary["runs"], _loop_rate(runs["parameters"][:100].to_numpy())
    return {
        "runs": count,
        "seconds": seconds,
        "cpu_seconds": cpu,
        "peak_megabytes": memory / 2**20,
        "command_runs_a_second": count / seconds,
        "loop_runs_a_cpu_second": loop_rate,
        "numpy_runs_a_cpu_second": plain_rate,
        "command_times_numpy": count / seconds / plain_rate,
        "loop_times_numpy": loop_rate / plain_rate,
        "runs_compared": plain_draws * len(situations),
        "largest_relative_difference": difference,
    }


if __name__ == "__main__":
    print(json.dumps(run(), indent=1))
