"""Faults of the file system: waited out if they may pass, and otherwise told with the file and the cause."""

import errno
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from koura.errors import InputError, Problem

PAUSES = (0.02, 0.1, 0.4)  # seconds, before each further try
_SHARING_VIOLATIONS = (32, 33)  # Windows' numbers for them


@contextmanager
def explained(path: Path, verb: str = "written") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        named = (
            Path(os.fsdecode(name))
            for name in (error.filename2, error.filename)
            if isinstance(name, str | Path)
        )
        own = (at for at in named if path in at.parents and ".koura-" not in str(at.relative_to(path)))
        file = next(own, path)
        raise InputError(Problem(str(file), "", f"cannot be {verb}: {_cause(error, file)}.")) from error


def _cause(error: OSError, file: Path) -> str:
    if error.errno == errno.ENOSPC:
        return "the disk is full"
    if getattr(error, "winerror", None) in _SHARING_VIOLATIONS or error.errno in (errno.EBUSY, errno.ETXTBSY):
        return "another program has it open. Close it there, and try again"
    said = error.strerror or str(error)
    if isinstance(error, PermissionError) and os.path.isfile(file):  # noqa: PTH113  (which never raises)
        return f"{said}. If another program has it open, close it there and try again"
    return said


def patiently(change: Callable[..., object], *arguments: object, **options: object) -> None:
    """On Windows a file cannot be replaced while it is open, as it briefly is to any reader or scanner."""
    for pause in PAUSES:
        with suppress(PermissionError):
            change(*arguments, **options)
            return
        time.sleep(pause)
    change(*arguments, **options)
