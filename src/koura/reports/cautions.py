"""What a reader must be told before trusting a run: at the top of the page, and on every figure."""

import re
from collections.abc import Sequence

import attrs
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from koura.framework.components.source import Source
from koura.framework.language.model import Model
from koura.reports.cells import format_value
from koura.reports.intervals import is_prior_only
from koura.reports.page import Block, Notice, Plot, Section
from koura.runs.run import Run

_GRAVE = re.compile("simulated|prior only", re.IGNORECASE)
_MARKS = (
    "SIMULATED DATA",
    "SIMULATED SERIES",
    "SERIES NOT SIMULATED",
    "RUN ON PARTLY SIMULATED DATA",
    "PRIOR ONLY",
    "NOT CONVERGED",
)
_STAMP_COLOUR = "#9C4400"
_STAMP_INCHES = 0.22


def simulated_tables(model: Model) -> set[str]:
    sources = (found for found in model.components.values() if isinstance(found, Source))
    return {source.file_name for source in sources if source.simulated}


def verdict(run: Run) -> Notice | None:
    """None where nothing was estimated, as in a strategy evaluation, and all went well."""
    summary = run.summary
    if summary.get("at_start"):
        return Notice("The model was not fitted. Do not base advice on these results.")
    if "draws" in summary:
        subject = "The chains"
        evidence = f"{summary['draws']:,} draws, {summary.get('divergences', 0):,} of them divergent"
    elif "max_gradient" not in summary:
        return (
            None if run.converged else Notice("These results are not reliable. Do not base advice on them.")
        )
    else:
        subject = "The fit"
        evidence = f"largest gradient {format_value(summary['max_gradient'], 2)}"
    if run.converged:
        return Notice(f"{subject} converged ({evidence}).", "good")
    return Notice(f"{subject} did not converge ({evidence}). Do not base advice on these results.")


def notices(run: Run) -> list[Notice]:
    """Any verdict first, then the run's messages, and the model's warnings and notes."""
    about = run.summary["model"]
    warnings = [Notice(text) for text in (*run.summary.get("messages", ()), *about["warnings"])]
    notes = [Notice(text, "warning" if _GRAVE.search(text) else "note") for text in about["notes"]]
    return [*filter(None, [verdict(run)]), *warnings, *sorted(notes, key=lambda note: note.kind == "note")]


def of_data_set(name: str, blocks: Sequence[Block]) -> list[Block]:
    """The blocks, with their figures known to show this observation alone."""
    return [attrs.evolve(block, data_set=name) if isinstance(block, Plot) else block for block in blocks]


def stamped(sections: Sequence[Section], runs: Sequence[Run]) -> list[Section]:
    """The sections with their figures marked, since a figure is often shown without its page."""

    def marked(block: Block) -> Block:
        if not isinstance(block, Plot):
            return block
        marks = [_marks(run, block.data_set) for run in runs]
        text = "\n".join(
            mark if all(mark in own for own in marks) else f"SOME RUNS: {mark.removeprefix('RUN ON ')}"
            for mark in _MARKS
            if any(mark in own for own in marks)
        )
        return attrs.evolve(block, draw=lambda: _stamp(block.draw(), text)) if text else block

    return [Section(section.title, [marked(block) for block in section.blocks]) for section in sections]


def _marks(run: Run, data_set: str | None) -> set[str]:
    """Where only some of a run's data are simulated, a figure of one series says which kind that is."""
    tables = simulated_tables(run.model)
    simulated = {name: seen.data.file_name in tables for name, seen in run.model.system.observations.items()}
    wholly = bool(tables) and all(simulated.values())
    partly, own = bool(tables) and not wholly, simulated.get(data_set or "")
    applies = wholly, partly and own, partly and own is False, partly, is_prior_only(run), not run.converged
    return {mark for mark, holds in zip(_MARKS, applies, strict=True) if holds}


def _stamp(figure: Figure, text: str) -> Figure:
    """Writes up the right edge, in a margin that is cleared for it."""
    engine = figure.get_layout_engine()
    if isinstance(engine, ConstrainedLayoutEngine):
        margin = _STAMP_INCHES * len(text.splitlines()) / figure.get_figwidth()
        engine.set(rect=(0, 0, 1 - margin, 1))
    style = {"color": _STAMP_COLOUR, "fontsize": 9, "fontweight": "bold"}
    figure.text(0.997, 0.5, text, style, rotation=90, ha="right", va="center", multialignment="center")
    return figure
