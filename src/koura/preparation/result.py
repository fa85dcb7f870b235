"""What every preparation gives: tables, a summary, a report, and one way to save them."""

import html
import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import pandas as pd

from koura.files.json_text import plain, to_json
from koura.files.storage import save_files
from koura.framework.tables import frame_to_csv

if TYPE_CHECKING:
    from koura.reports.page import Page

Z95 = 1.959963984540054
SIMULATED = "These records are simulated."


@attrs.frozen(eq=False, repr=False, slots=False, kw_only=True)
class Prepared(ABC):
    file: str
    messages: tuple[str, ...]
    converged: bool = True

    @property
    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `save` writes, by name."""

    @abstractmethod
    def report(self) -> "Page":
        """The report; `.figure(name)` draws any of its `.plots`."""

    @abstractmethod
    def _findings(self) -> dict[str, Any]: ...

    @property
    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        head = {"format": 1, "converged": self.converged}
        return plain(_with_rows(head | self._findings() | {"messages": self.messages}))

    def save(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        """Write each table as NAME.csv, summary.json, and report.html with its figures."""
        label = f"# {SIMULATED}\n" if SIMULATED in self.messages else ""
        if not self.converged:
            label += "# The fit did not converge.\n"
        files: dict[str, bytes | str] = {f"{n}.csv": label + frame_to_csv(t) for n, t in self.tables.items()}
        files["summary.json"] = to_json(self.summary)
        save_files(Path(folder), files | (self.report().files() if report else {}))

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(message)}</p>" for message in self.messages)
        return notes + next(iter(self.tables.values())).to_html()

    def __repr__(self) -> str:
        return "\n".join([repr(next(iter(self.tables.values()))), *self.messages])


def level_names(index: pd.Index) -> list[str]:
    """Row labels as text, with the parts of each joined by a space."""
    return [" ".join(map(str, level)) if isinstance(level, tuple) else str(level) for level in index]


def _with_rows(value: Any) -> Any:
    """Each frame becomes an object of its rows."""
    if isinstance(value, pd.DataFrame):
        return dict(zip(level_names(value.index), value.to_dict("records"), strict=True))
    if isinstance(value, dict):
        return {key: _with_rows(item) for key, item in value.items()}
    return list(map(_with_rows, value)) if isinstance(value, list) else value
