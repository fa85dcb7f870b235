"""The command that reports saved runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from koura.cli.options import Json, Plugin
from koura.cli.steps import NOT_CONVERGED, print_json, tell

if TYPE_CHECKING:
    from koura.reports.page import Page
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
    folder = out or (runs[0] if len(runs) == 1 else _COMPARISON)
    writing.write_report(opened, folder, _page_with_status)
    unconverged = [label for label, run in opened.items() if not run.converged]
    for label in unconverged:
        tell(f"Warning: {opened[label].folder} did not converge.")
    if as_json:
        only = next(iter(opened.values())).summary
        print_json(only if len(opened) == 1 else writing.report_summary(opened))
    tell(f"Report: {folder / 'report.html'}")
    raise typer.Exit(NOT_CONVERGED if unconverged else 0)


def _page_with_status(run: "Run") -> "Page":
    """`koura fit` leaves the status out, to finish sooner. The saved results stay as they are."""
    from koura.jobs.progress import show_progress
    from koura.management.advice.status import with_status
    from koura.reports.assessment import report_of

    if "status" not in run.summary:
        with show_progress() as progress:
            run = with_status(run, progress=progress)
    return report_of(run)


COMMANDS = (report,)
