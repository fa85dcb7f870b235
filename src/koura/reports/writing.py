"""Reports one run, or compares several, and saves the result."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from koura.errors import InputError, Problem
from koura.files.json_text import to_json
from koura.files.storage import MANIFEST, check_writable, read_files, save_files
from koura.reports.assessment import report_of
from koura.reports.comparison import comparison_of, labelled
from koura.reports.page import Page
from koura.runs.run import RUN_FORMAT, Run, as_run

Given = Run | str | Path
_SUMMARY = "summary.json"
_OF_EACH_RUN = ("model", "converged", "max_gradient", "messages", "objective", "quantities")


def report(runs: Given | Sequence[Given] | Mapping[str, Given], out: str | Path | None = None) -> Page:
    """The report of one run, or a comparison of several. A mapping gives the runs their labels.

    Nothing is written without `out`. A single run's own folder gets the report beside its results.
    `page.plots` names the figures, and `page.figure(name)` draws one as a matplotlib figure.
    """
    return write_report(open_runs(runs), out)


def write_report(
    opened: dict[str, Run], out: str | Path | None, page_of: Callable[[Run], Page] = report_of
) -> Page:
    first = next(iter(opened.values()))
    folder = None if out is None else Path(out)
    in_place = len(opened) == 1 and _same(folder, first.folder)
    if folder and not in_place:
        _require_no_other_results(folder)
    if len(opened) > 1 and (
        unfitted := [label for label, run in opened.items() if "objective" not in run.summary]
    ):
        where = str(opened[unfitted[0]].folder or unfitted[0])
        raise InputError(Problem(where, "", "holds no fit to compare; report it alone"))
    page = page_of(first) if len(opened) == 1 else comparison_of(opened)
    if folder and in_place:
        first.save(folder, page.files())
    elif folder:
        save_files(folder, {_SUMMARY: to_json(report_summary(opened)), **page.files()})
    return page


def open_runs(runs: Given | Sequence[Given] | Mapping[str, Given]) -> dict[str, Run]:
    """By label."""
    listed = [runs] if isinstance(runs, Given) else list(runs.values() if isinstance(runs, Mapping) else runs)
    if not listed:
        raise InputError(Problem("", "", "a report needs at least one run"))
    opened = [as_run(run) for run in listed]
    return dict(zip(map(str, runs), opened, strict=True)) if isinstance(runs, Mapping) else labelled(opened)


def report_summary(runs: Mapping[str, Run]) -> dict[str, Any]:
    each = {
        label: {key: run.summary[key] for key in _OF_EACH_RUN if key in run.summary}
        for label, run in runs.items()
    }
    return {"format": RUN_FORMAT, "converged": all(run.converged for run in runs.values()), "reported": each}


def _same(folder: Path | None, other: Path | None) -> bool:
    return bool(folder and other and folder.exists() and other.exists() and folder.samefile(other))


def _require_no_other_results(folder: Path) -> None:
    """Saving replaces a folder's results, and a report must never take the place of a run."""
    check_writable(folder, (_SUMMARY, "report.html"))
    if (folder / MANIFEST).exists() and not read_files(folder, _is_a_report):
        cause = "holds other results, which this report would replace. Choose another folder."
        raise InputError(Problem(str(folder), "", cause))


def _is_a_report(files: Mapping[str, bytes]) -> bool:
    return _SUMMARY in files and "reported" in json.loads(files[_SUMMARY])
