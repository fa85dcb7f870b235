"""A report as plain data, and its one self-contained HTML file.

Page("CRA 3", "Posterior mode", [Notice("The fit converged.", "good")], [
    Section("Stock status", [
        "Text. A blank line starts a paragraph.",
        Headlines([Headline("Biomass (t)", 1520.3, (1210.0, 1904.1))]),
        Table(frame, "Indicators."),
        Plot("biomass", "Vulnerable biomass.", lambda: draw_biomass(run)),
    ]),
]).files()
"""

import base64
import re
import struct
from collections.abc import Callable, Iterable, Sequence
from typing import Literal

import attrs
import jinja2
import pandas as pd
from matplotlib.figure import Figure

from koura.errors import InputError, Problem, nearest
from koura.reports.cells import format_table, format_value
from koura.reports.style import default_settings, to_png

LONGEST_OPEN_TABLE = 25


@attrs.frozen
class Notice:
    """A verdict that the reader should not miss."""

    text: str
    kind: Literal["good", "note", "warning"] = attrs.field(
        default="warning", validator=attrs.validators.in_(("good", "note", "warning"))
    )


@attrs.frozen
class Headline:
    """One figure in large type. The interval is a pair of limits, or text such as "± 20"."""

    label: str
    value: float | str
    interval: tuple[float, float] | str | None = None


@attrs.frozen
class Headlines:
    """A row of headline figures; the caption says what their intervals are."""

    items: Sequence[Headline]
    caption: str = ""


@attrs.frozen(eq=False)
class Table:
    """A frame, rounded to significant digits or else to `decimals`. An unnamed integer index is left out."""

    frame: pd.DataFrame
    caption: str = ""
    digits: int = 4
    decimals: int | None = None


@attrs.frozen
class Plot:
    """A figure, drawn only when it is asked for. Its name is unique in the page."""

    name: str
    caption: str
    draw: Callable[[], Figure]
    data_set: str | None = None  # the observation, if it shows just one


@attrs.frozen
class Listing:
    """Text whose layout matters, folded away under its caption."""

    text: str
    caption: str


Block = str | Notice | Headlines | Table | Plot | Listing


@attrs.frozen
class Section:
    """A headed part of a page. One with no blocks is left out."""

    title: str
    blocks: Sequence[Block]


@attrs.frozen(repr=False)
class Page:
    """A whole report."""

    title: str
    subtitle: str = ""
    notices: Sequence[Notice] = ()
    sections: Sequence[Section] = ()

    def __repr__(self) -> str:
        return f"<Page {self.title!r} with figures: {', '.join(self.plots) or 'none'}>"

    @property
    def plots(self) -> dict[str, Plot]:
        """Every plot by name, in the order of the page."""
        found: dict[str, Plot] = {}
        for block in (block for section in self.sections for block in section.blocks):
            if isinstance(block, Plot):
                if block.name in found:
                    raise ValueError(f"two plots are named {block.name!r}")
                found[block.name] = block
        return found

    def figure(self, name: str) -> Figure:
        """Draw one plot afresh, to show, change or save."""
        plots = self.plots
        if name not in plots:
            raise InputError(Problem("", "", f"there is no figure {name!r}. {nearest(name, plots)}"))
        with default_settings():
            return plots[name].draw()

    def files(self) -> dict[str, bytes]:
        """report.html, which needs no other file, and each plot again as figures/NAME.png."""
        images = {name: to_png(self.figure(name)) for name in self.plots}
        sections = [section for section in self.sections if section.blocks]
        anchors = _slugs(section.title.lower() for section in sections)
        html = _template().render(
            page=self,
            sections=list(zip(anchors, sections, strict=True)),
            images=images,
            longest_open_table=LONGEST_OPEN_TABLE,
        )
        figures = zip(_slugs(images), images.values(), strict=True)
        return {"report.html": html.encode()} | {f"figures/{slug}.png": png for slug, png in figures}


def _slugs(names: Iterable[str]) -> list[str]:
    """Names fit for files and links, distinct even where a file system ignores case."""
    taken: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w.-]+", "_", name).strip(".")[:80] or "untitled"
        slug, copy = stem, 1
        while slug.casefold() in taken:
            copy += 1
            slug = f"{stem}_{copy}"
        taken[slug.casefold()] = slug
    return list(taken.values())


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("koura.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        kind=lambda block: type(block).__name__,
        number=format_value,
        cells=format_table,
        base64=lambda png: base64.b64encode(png).decode(),
        pixels=lambda png: struct.unpack(">II", png[16:24]),
    )
    return environment.get_template("report.html")
