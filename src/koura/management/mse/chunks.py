"""Runs the draws in chunks, on local cores or a cluster, and keeps each finished chunk on disk."""

import contextlib
import functools
import hashlib
import inspect
import io
import threading
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from koura.errors import InputError, Problem
from koura.files.storage import write_atomic
from koura.framework.compiling.packing import Structure, pack
from koura.framework.compiling.settings import compile_function
from koura.framework.language.model import Model
from koura.jobs.executor import available_cores, one_blas_thread, run_jobs, stop_if_abandoned
from koura.jobs.progress import Progress
from koura.management.mse import performance
from koura.management.mse.loop import simulate
from koura.management.mse.plan import plan_of, study_of

RUNS_IN_A_CHUNK = 10_000
_LABEL = "Evaluating"
_PATTERN = "mse-*.npz"
# On arrays this small XLA's own loops beat its library kernels.
_COMPILER_OPTIONS = {"xla_cpu_experimental_ynn_fusion_type": ""}
_compiling = threading.Lock()


class Work(NamedTuple):
    """What every chunk needs."""

    structure: Structure
    data: tuple[np.ndarray, np.ndarray]
    indicators: tuple[str, ...]
    seed: int

    def simulate(self, values: np.ndarray, draw: int) -> dict[str, Any]:
        """One program runs one draw, so no result can depend on how draws are grouped."""
        with _compiling:  # the first caller compiles, and the others wait for its program
            program = _program(self.structure, _shapes(self._arguments(values, draw)))
        return jax.device_get(program(*self._arguments(values, draw)))

    def program_text(self, values: np.ndarray) -> str:
        return _lowered(self.structure, _shapes(self._arguments(values, 0))).as_text()

    def _arguments(self, values: np.ndarray, draw: int) -> tuple[Any, ...]:
        return self.data, values, np.uint32(self.seed), np.uint32(draw)


class Chunk(NamedTuple):
    draws: np.ndarray  # [draw] their indices
    values: np.ndarray  # [draw, parameter]
    results: np.ndarray  # [draw, situation, region, indicator]
    viable: np.ndarray  # [draw]


def work_for(model: Model, seed: int) -> Work:
    return Work(*pack(plan_of(model)), tuple(study_of(model).indicators), seed)


def run_chunk(work: Work, job: tuple[np.ndarray, np.ndarray]) -> Chunk:
    results, viable = [], []
    for draw, values in zip(*job, strict=True):
        stop_if_abandoned()
        found = work.simulate(values, draw)
        with np.errstate(all="ignore"):  # a draw that is not viable is reported, and left out
            indicators = performance.performance(found["series"], found["start"], found["measures"])
        results.append(np.stack([indicators[name] for name in work.indicators], axis=-1))
        viable.append(found["viable"])
    return Chunk(*job, np.array(results), np.array(viable))


def run_draws(
    work: Work,
    values: np.ndarray,
    shape: tuple[int, int],
    *,
    chunk_size: int | None,
    folder: Path | None,
    workers: int | None,
    scheduler: str | None,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray, int]:
    """The indicators [draw, situation, region, indicator], which draws are viable, and how many were reused.

    `shape` is (situations, regions).
    """
    count = len(values)
    try:
        results = np.empty((count, *shape, len(work.indicators)))
    except MemoryError:
        cause = "the table of results would not fit in memory; use fewer draws, rules or regions"
        raise InputError(Problem("", "mse", cause)) from None
    viable, done = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)

    def keep(chunk: Chunk) -> None:
        results[chunk.draws], viable[chunk.draws], done[chunk.draws] = chunk.results, chunk.viable, True

    stem = _stem(work, values[0]) if folder else ""
    for chunk in _saved(folder, stem, values) if folder else ():
        keep(chunk)
    reused, left = int(done.sum()), np.flatnonzero(~done)
    size = chunk_size or max(1, min(RUNS_IN_A_CHUNK // shape[0], count // (4 * available_cores())))
    jobs = ((left[at : at + size], values[left[at : at + size]]) for at in range(0, len(left), size))
    progress(_LABEL, reused, count)
    outcomes: Any = run_jobs(run_chunk, jobs, shared=work, workers=workers, scheduler=scheduler)
    with one_blas_thread(), contextlib.closing(outcomes):
        for outcome in outcomes:
            if outcome.error:
                raise InputError(Problem("", f"draw {left[outcome.index * size] + 1} onward", outcome.error))
            keep(outcome.result)
            if folder:
                content = io.BytesIO()
                np.savez(content, **outcome.result._asdict())
                write_atomic(folder / f"{stem}-{outcome.result.draws[0]}.npz", content.getvalue())
            progress(_LABEL, int(done.sum()), count)
    return results, viable, reused


def chunks_beside(checkpoint: str | Path | None) -> Path | None:
    """Where a command keeps its chunks, given where it would keep a sampler's progress."""
    return None if checkpoint is None else Path(checkpoint).with_name(f"{Path(checkpoint).stem}-chunks")


def discard_chunks(folder: Path) -> None:
    """Removes the chunks, and their folder if nothing else is in it."""
    for path in (*folder.glob(_PATTERN), *folder.glob(".koura-*.tmp")):  # the last if killed while writing
        path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        folder.rmdir()


def _shapes(arguments: Any) -> Any:
    return jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), arguments)


@functools.lru_cache(maxsize=8)
def _lowered(structure: Structure, shapes: tuple[Any, ...]) -> Any:
    def program(data: Any, *arguments: Any) -> Any:
        return simulate(structure.fill(data), *arguments)

    return compile_function(program, compiler_options=_COMPILER_OPTIONS).lower(*shapes)


@functools.lru_cache(maxsize=8)
def _program(structure: Structure, shapes: tuple[Any, ...]) -> Any:
    return _lowered(structure, shapes).compile()


def _stem(work: Work, values: np.ndarray) -> str:
    """Changes with the program, which holds any plugin's arithmetic, and with every number given to it."""
    texts = work.program_text(values), inspect.getsource(performance), repr((work.indicators, work.seed))
    digest = hashlib.sha256("".join((*texts, jax.__version__)).encode())
    for array in work.data:
        digest.update(array.tobytes())
    return f"mse-{digest.hexdigest()[:24]}"


def _saved(folder: Path, stem: str, values: np.ndarray) -> Iterator[Chunk]:
    """Of each readable chunk, the draws that are wanted and that had the same parameters."""
    for path in sorted(folder.glob(f"{stem}-*.npz")):
        try:
            with path.open("rb") as stream, np.load(stream) as saved:
                chunk = Chunk(*(saved[name] for name in Chunk._fields))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            continue  # its draws are simply run again
        same = (chunk.values == values[np.minimum(chunk.draws, len(values) - 1)]).all(axis=1)
        yield Chunk(*(array[same & (chunk.draws < len(values))] for array in chunk))
