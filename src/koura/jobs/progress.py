"""How long work reports its progress: a call of `progress(label, done, total)`."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TextIO

Progress = Callable[[str, int, int | None], None]
"""Takes a task's label, the units done and their total (None if unknown). `done == total` ends the task."""


def silent(label: str, done: int, total: int | None) -> None:
    """Report nothing."""


class PlainLines:
    """A line at most every `interval` seconds, for logs. Work that ends sooner prints nothing."""

    def __init__(
        self, stream: TextIO, interval: float = 10.0, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._stream, self._interval, self._clock = stream, interval, clock
        self._began: dict[str, tuple[float, int]] = {}  # a resumed task does not begin at zero
        self._shown: set[str] = set()
        self._last_line = clock()

    def __call__(self, label: str, done: int, total: int | None) -> None:
        now = self._clock()
        began, done_before = self._began.setdefault(label, (now, done))
        if total is not None and done >= total:
            del self._began[label]
            if label in self._shown:
                self._shown.remove(label)
                self._print(f"{label}: done in {_duration(now - began)}", now)
        elif now - max(began, self._last_line) >= self._interval:
            line = f"{label}: {done}" if total is None else f"{label}: {done} of {total}"
            if total is not None and done > done_before:
                line += f", about {_duration((now - began) * (total - done) / (done - done_before))} left"
            self._shown.add(label)
            self._print(line, now)

    def _print(self, line: str, now: float) -> None:
        self._last_line = now
        print(line, file=self._stream, flush=True)


def _duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


@contextmanager
def show_progress(stream: TextIO | None = None) -> Iterator[Progress]:
    """Progress on standard error: bars with the time remaining on a terminal, plain lines elsewhere."""
    stream = stream or sys.stderr
    if not stream.isatty():
        yield PlainLines(stream)
        return

    from rich import console, progress

    bars = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=console.Console(file=stream),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    tasks: dict[str, progress.TaskID] = {}
    lock = threading.Lock()

    def report(label: str, done: int, total: int | None) -> None:
        with lock:
            if total is not None and done >= total:
                if label in tasks:
                    bars.remove_task(tasks.pop(label))
            elif label in tasks:
                bars.update(tasks[label], completed=done, total=total)
            else:
                tasks[label] = bars.add_task(label, completed=done, total=total)

    with bars:
        yield report
