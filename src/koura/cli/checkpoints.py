"""Where a command that samples or evaluates strategies keeps its progress."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from koura.cli.steps import tell

CHECKPOINT_FILE = "koura-checkpoint.npz"


@contextmanager
def checkpoint_in(folder: Path) -> Iterator[Path]:
    """The file outlasts an interruption or a fault, and goes once `finish` has saved the results."""
    from koura.management.mse.chunks import chunks_beside, discard_chunks

    path = folder / CHECKPOINT_FILE
    chunks = chunks_beside(path)
    assert chunks is not None
    try:
        yield path
    except typer.Exit:
        path.unlink(missing_ok=True)
        discard_chunks(chunks)
        raise
    except KeyboardInterrupt:
        if path.exists() or chunks.exists():
            tell("Interrupted. Run the same command again to carry on from here.")
        raise
