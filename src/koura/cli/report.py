"""The command that reports saved runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from koura.cli.options import Json, Plugin
from koura.cli.steps import NOT_CONVERGED, print_json, tell

if TYPE_CHECKING:
    from koura.runs.run import Run

_COMPARISON = Path("runs") / "comparison"


def report(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Folders of saved runs.")],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="DIR", help="Where it goes. Default: the run's own folder, or runs/comparison."
        ),
    ] = None,
    plugin: Plugin = None,
    as_json: Json = False,
) -> None:
    """Write a saved run's report.html, or compare several runs."""
    from koura.reports import writing
    from koura.runs.loading import register_components

    register_components(plugin or ())
    opened = writing.open_runs(runs)
    if len(opened) == 1:
        opened = {label: _with_status(run) for label, run in opened.items()}
    folder = out or (runs[0] if len(runs) == 1 else _COMPARISON)
    writing.report(opened, folder)
    unconverged = [label for label, run in opened.items() if not run.converged]
    for label in unconverged:
        tell(f"Warning: {opened[label].folder} did not converge.")
    if as_json:
        only = next(iter(opened.values())).summary
        print_json(only if len(opened) == 1 else writing.report_summary(opened))
    tell(f"Report: {folder / 'report.html'}")
    raise typer.Exit(NOT_CONVERGED if unconverged else 0)


def _with_status(run: "Run") -> "Run":
    """`koura fit` leaves it out, to finish sooner."""
    from koura.jobs.progress import show_progress
    from koura.management.advice.status import with_status

    if "status" in run.summary:
        return run
    with show_progress() as progress:
        return with_status(run, progress=progress)


COMMANDS = (report,)
