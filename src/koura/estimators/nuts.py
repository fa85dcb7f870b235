"""Posterior draws by blackjax's No-U-Turn sampler, with nothing for the user to tune."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import attrs
import jax
import numpy as np

from koura.errors import InputError, Problem, Problems
from koura.estimators import schedule
from koura.estimators.checkpoint import RunState, identify, load_state, save_state
from koura.estimators.convergence import (
    FEWEST_DRAWS,
    Summary,
    Verdict,
    compile_diagnostics,
    summarise,
    verdict,
)
from koura.estimators.geometry import Density, Geometry, dispersed_start, laplace_geometry
from koura.estimators.lbfgs import prepare_update
from koura.estimators.result import Mode
from koura.estimators.straightening import probed
from koura.estimators.transitions import (
    LONGEST_STRETCH,
    STATISTICS,
    Stretch,
    Walker,
    begin_tuning,
    compile_transitions,
)
from koura.estimators.warp import Warp
from koura.framework.engine.target import Target
from koura.jobs.executor import available_cores, one_blas_thread, stop_if_abandoned
from koura.jobs.progress import Progress, silent

DEFAULT_DRAWS = 1000
DEFAULT_MAX_DRAWS = 4000
DEFAULT_WARPED_DRAWS = 500  # a model that needs a warp is a slow one, so it is judged sooner
SECONDS_A_STRETCH = 2.0  # between reports of progress, and before Ctrl-C takes hold
SECONDS_BETWEEN_SAVES = 15.0

Monitor = Callable[[np.ndarray], Mapping[str, np.ndarray]]


@attrs.frozen(eq=False)
class Chains:
    """Draws after warm-up, on the natural scale."""

    names: tuple[str, ...]
    values: np.ndarray  # [chain, draw, parameter]; held parameters are constant
    stats: dict[str, np.ndarray]  # [chain, draw], by ArviZ's names; `lp` includes the bounds' Jacobian
    summary: Summary  # [parameter]
    verdict: Verdict  # on the parameters and whatever was monitored
    notes: tuple[str, ...]  # what the sampler decided by itself
    warmup: int  # transitions a chain that were not kept
    target_acceptance: float
    gradient_evaluations: int  # of all chains, warm-up included
    seconds: float  # warm-up included, compiling not
    compile_seconds: float

    @property
    def divergences(self) -> int:
        return int(self.stats["diverging"].sum())


@attrs.frozen
class _Settings:
    chains: int
    draws: int
    warped_draws: int
    max_draws: int
    warmup: int
    seed: int
    target_acceptance: float

    def __attrs_post_init__(self) -> None:
        problems = Problems()
        least = {"chains": 1, "draws": FEWEST_DRAWS, "max_draws": self.draws, "warmup": 20, "seed": 0}
        for name, bound in least.items():
            if (value := getattr(self, name)) < bound:
                problems.add(Problem("", name, f"must be at least {bound}, not {value}"))
        if not 0 < self.target_acceptance < 1:
            problems.add(Problem("", "target_acceptance", "must lie between 0 and 1"))
        problems.raise_any()


@one_blas_thread()
def draw_posterior(
    target: Target,
    mode: Mode,
    *,
    chains: int = 4,
    draws: int | None = None,
    max_draws: int | None = None,
    warmup: int = 200,
    seed: int = 0,
    target_acceptance: float = 0.8,
    monitor: Monitor | None = None,
    checkpoint: Path | None = None,
    fingerprint: str = "",
    progress: Progress | None = None,
    workers: int | None = None,
) -> Chains:
    """Sample the target's density times the Jacobian of its bounds, starting around `mode`.

    Counts are for each chain. The run is extended until it converges or has `max_draws`: by default from
    1000 (under a warp, 500) up to 4000 draws, while `draws` by itself gives exactly that many. `monitor` maps
    values [chain, draw, parameter] to named quantities [chain, draw] that must converge too.

    A `checkpoint` is resumed only if the `fingerprint`, target and settings are those that wrote it. The
    draws do not depend on interruptions or on `workers`. The file is left for the caller to delete.
    """
    if max_draws is None:
        max_draws = DEFAULT_MAX_DRAWS if draws is None else draws
    warped_draws = min(DEFAULT_WARPED_DRAWS, max_draws) if draws is None else draws
    if draws is None:
        draws = min(DEFAULT_DRAWS, max_draws)
    settings = _Settings(chains, draws, warped_draws, max_draws, warmup, seed, target_acceptance)
    if tuple(mode.names) != tuple(target.names):
        raise ValueError("The mode belongs to a target with other parameters.")
    with np.errstate(all="ignore"):  # dispersed starts may overflow, which is handled
        sampler = _Sampler(target, settings, monitor, progress or silent)
        identity = identify(target, fingerprint, settings, sampler.density.raw(sampler.density.start)[0])
        state = sampler.resume(checkpoint, identity) or sampler.begin(mode)

    def save() -> None:
        if checkpoint is not None:
            save_state(checkpoint, identity, state)

    pool = ThreadPoolExecutor(min(chains, workers or available_cores()))
    saved = time.monotonic()
    try:
        while True:
            stop_if_abandoned()
            began = time.perf_counter()
            outcome = sampler.proceed(state, pool)
            seconds = state.seconds + time.perf_counter() - began
            if isinstance(outcome, Chains):
                return attrs.evolve(outcome, seconds=seconds)
            state = attrs.evolve(outcome, seconds=seconds)
            if time.monotonic() - saved > SECONDS_BETWEEN_SAVES:
                save()
                saved = time.monotonic()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        save()


class _Sampler:
    """Moves a `RunState` on. Its decisions depend on that state alone, never on the clock."""

    def __init__(
        self, target: Target, settings: _Settings, monitor: Monitor | None, progress: Progress
    ) -> None:
        began = time.perf_counter()
        self.names, self.settings, self.monitor, self.progress = target.names, settings, monitor, progress
        self.density = density = Density(target)
        self.dimension = dimension = int(density.estimated.sum())
        if not dimension:
            raise InputError(Problem("", "", "No parameter is estimated, so there is nothing to sample."))
        self.windows = schedule.window_lengths(settings.warmup)
        self.seeds = np.random.SeedSequence(settings.seed).spawn(settings.chains + 2)
        self.notes: list[str] = []
        self.pace = 2  # transitions a stretch
        progress("Compiling the sampler", 0, None)
        self.constants = jax.device_put((density.bounds, density.estimated, density.data))
        walker = Walker(np.zeros(dimension), np.zeros(()), np.zeros(dimension), begin_tuning(1.0))
        count = len(density.start)
        geometry = Geometry(density.start, np.zeros((count, dimension)), Warp.identity(count))
        compiling = compile_transitions(
            target.function, walker, self._stretch(0, 0, 0, 0.0, 0.0, 0.0), geometry, *self.constants
        )
        compile_diagnostics(settings.chains, settings.draws).result()
        prepare_update(dimension)[0].result()
        density.wait_until_compiled()
        self.advance = compiling.result()
        progress("Compiling the sampler", 1, 1)
        self.compile_seconds = time.perf_counter() - began

    def resume(self, checkpoint: Path | None, identity: str) -> RunState | None:
        if checkpoint is None or not checkpoint.exists():
            return None
        state = load_state(checkpoint, identity)
        if state is not None:
            now = [self.density.whitened(state.geometry, position)[0] for position in state.position]
            if np.allclose(now, state.log_density, rtol=1e-9, atol=1e-6):
                self.notes.append(f"Resumed from a checkpoint after {state.transitions} transitions a chain.")
                return state
        self.notes.append(
            "The checkpoint was damaged, or from other inputs, settings or versions, so it was not used."
        )
        return None

    def begin(self, mode: Mode) -> RunState:
        began, before = time.perf_counter(), self.density.evaluations
        chains = self.settings.chains
        geometry = laplace_geometry(self.density, mode)
        if geometry is None:
            cause = (
                "The objective is not finite around the mode, so sampling cannot begin. Fit the model first."
            )
            raise InputError(Problem("", "", cause))
        geometry = probed(self.density, geometry, np.random.default_rng(self.seeds[-1]))
        random = np.random.default_rng(self.seeds[-2])
        starts = [dispersed_start(self.density, geometry, random) for _ in range(chains)]
        log_density, gradient = zip(
            *(self.density.whitened(geometry, start) for start in starts), strict=True
        )
        return RunState(
            centre=geometry.centre,
            basis=geometry.basis,
            warp=np.array(geometry.warp),
            position=np.array(starts),
            log_density=np.array(log_density),
            gradient=np.array(gradient),
            tuning=np.tile(begin_tuning(0.5 * self.dimension**-0.25), (chains, 1)),
            record=np.zeros((chains, 0, 2 * self.dimension + len(STATISTICS))),
            earlier=np.zeros((chains, 0, 2 * self.dimension)),
            acceptance=self.settings.target_acceptance,
            wanted=self.settings.draws,
            gradient_evaluations=self.density.evaluations - before,
            seconds=time.perf_counter() - began,
        )

    def proceed(self, state: RunState, pool: ThreadPoolExecutor) -> RunState | Chains:
        """The next state, or the result if the run is over."""
        done = state.record.shape[1]
        to_come = sum(self.windows[state.window :]) + state.wanted - done
        if to_come:
            self.progress("Sampling", state.transitions, state.transitions + to_come)
        if state.window < schedule.SAMPLING:
            if done == self.windows[state.window]:
                state = schedule.next_window(state)
                return attrs.evolve(state, wanted=self.settings.warped_draws) if state.warped else state
            return self._move(state, self.windows[state.window] - done, pool)
        if done % schedule.REVIEW_EVERY == 0 or done == state.wanted:
            retuned = schedule.retune_if_diverging(state)
            if retuned is not None:
                return retuned
        if done < state.wanted:
            until_review = schedule.REVIEW_EVERY - done % schedule.REVIEW_EVERY
            return self._move(state, min(state.wanted - done, until_review), pool)
        return self._judge(state)

    def _judge(self, state: RunState) -> RunState | Chains:
        """Carry on while R-hat or ESS fails: more draws cure nothing else."""
        usual, most = self.settings.draws, self.settings.max_draws
        offsets, slope, _ = state.geometry.warp.undo(state.record[:, :, : self.dimension] @ state.basis.T)
        values, _, _ = self.density.bounds.constrain(state.centre + offsets)
        summary = summarise(values)

        def unfinished(summary: Summary) -> bool:
            return state.wanted < most and not schedule.has_mixed(state, summary, usual)

        if state.warped and unfinished(summary):  # it is judged often, and the monitor can be slow
            return schedule.carry_on(state, summary, usual, most)
        monitored = self.monitor(values) if self.monitor else {}
        judged = summarise(np.dstack([values, *monitored.values()])) if monitored else summary
        if unfinished(judged):
            return schedule.carry_on(state, judged, usual, most)
        kinds = {"diverging": bool, "tree_depth": int, "n_steps": int}
        stats: dict[str, np.ndarray] = {
            name: schedule.statistic(state, name).astype(kinds.get(name, float)) for name in STATISTICS
        }
        stats["lp"] += np.log(slope).sum(axis=2)
        self.progress("Sampling", state.transitions, state.transitions)
        return Chains(
            names=self.names,
            values=values,
            stats=stats,
            summary=summary,
            verdict=verdict(judged, (*self.names, *monitored), stats["diverging"], stats["tree_depth"]),
            notes=self._notes(state),
            warmup=state.transitions - state.wanted,
            target_acceptance=state.acceptance,
            gradient_evaluations=state.gradient_evaluations,
            seconds=state.seconds,
            compile_seconds=self.compile_seconds,
        )

    def _stretch(self, chain: int, first: int, length: int, *stepping: float) -> Stretch:
        return Stretch(self.seeds[chain].generate_state(2), *map(np.asarray, (first, length, *stepping)))

    def _move(self, state: RunState, most: int, pool: ThreadPoolExecutor) -> RunState:
        length = min(most, self.pace, LONGEST_STRETCH)
        geometry = jax.device_put(state.geometry)

        def move(chain: int) -> list[np.ndarray]:
            walker = Walker(*(np.asarray(getattr(state, name)[chain]) for name in Walker._fields))
            stretch = self._stretch(chain, state.transitions, length, *schedule.stepping(state))
            walker, record = self.advance(walker, stretch, geometry, *self.constants)
            return [*map(np.asarray, walker), np.asarray(record)[:length]]

        began = time.perf_counter()
        moved = pool.map(move, range(len(state.position)))
        position, log_density, gradient, tuning, record = map(np.array, zip(*moved, strict=True))
        affordable = SECONDS_A_STRETCH * length / (time.perf_counter() - began + 1e-6)
        self.pace = int(np.clip(affordable, 1, 8 * self.pace))
        steps = record[:, :, 2 * self.dimension + STATISTICS.index("n_steps")]
        return attrs.evolve(
            state,
            position=position,
            log_density=log_density,
            gradient=gradient,
            tuning=tuning,
            record=np.concatenate([state.record, record], axis=1),
            transitions=state.transitions + length,
            gradient_evaluations=state.gradient_evaluations + int(steps.sum()),
        )

    def _notes(self, state: RunState) -> tuple[str, ...]:
        notes = list(self.notes)
        if state.warped:
            notes.append("The sampler warped its coordinates to save time. The posterior is the same.")
        if state.widened:
            notes.append("The first draws mixed slowly, so they were used to tune the sampler again.")
        if state.acceptance != self.settings.target_acceptance:
            notes.append(f"Divergences raised the target acceptance to {state.acceptance}.")
        if state.wanted > self.settings.draws:
            notes.append(f"The run was extended to {state.wanted} draws a chain.")
        elif state.wanted < self.settings.draws:
            notes.append(f"The run stopped at {state.wanted} draws a chain, which were enough.")
        return tuple(notes)
