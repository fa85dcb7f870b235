"""How commands begin and end. Nothing heavy is imported until it is needed."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from koura.errors import InputError, Problem

if TYPE_CHECKING:
    from koura.framework.language.model import Model
    from koura.runs.run import Run

NOT_CONVERGED, BAD_INPUT = 1, 2


def load_model(
    model: str,
    scenario: list[str] | None,
    set_: list[str] | None,
    data: Path | None,
    plugin: list[str] | None,
) -> "Model":
    from koura.runs.loading import load

    loaded = load(model, scenario=scenario or (), set=set_ or (), data=data, plugins=plugin or ())
    for warning in loaded.warnings:
        tell(f"Warning: {warning}")
    return loaded


def out_folder(out: Path | None, model: "Model", command: str = "", *, samples: bool = False) -> Path:
    """Each command and scenario has a folder of its own by default. A bad one is refused before the work."""
    from koura.files.storage import check_writable, safe_name

    folder = out or Path("runs") / safe_name("-".join(filter(None, (model.name, *model.scenarios, command))))
    check_writable(folder, ("summary.json", "report.html"))
    if not samples and (folder / "posterior.nc").exists():
        cause = "holds posterior draws, which this would delete; choose another --out, or remove the folder"
        raise InputError(Problem(str(folder), "", cause))
    return folder


def tell(message: str) -> None:
    print(message, file=sys.stderr)


def print_json(summary: Mapping[str, Any]) -> None:
    from koura.files.json_text import to_json

    sys.stdout.write(to_json(summary))


def finish(
    run: "Run", folder: Path, as_json: bool, *, report: bool = True, show: tuple[str, ...] = ("quantities",)
) -> None:
    """Saves a run, prints it (the tables in `show`, or JSON) and exits with its status."""
    from koura.cli.printing import print_run

    run.save(folder)  # before the report, so that a fault in a figure loses nothing
    if report:
        from koura.reports.assessment import report_of

        run.save(folder, report_of(run).files())
    for message in run.summary.get("messages", ()):
        tell(message)
    if as_json:
        print_json(run.summary)
    else:
        print_run(run, show)
    tell(f"Report: {folder / 'report.html'}" if report else f"Saved in {folder}")
    raise typer.Exit(0 if run.converged or run.summary.get("at_start") else NOT_CONVERGED)
