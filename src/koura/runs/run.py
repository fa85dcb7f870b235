"""The results of fitting or sampling a model, and the folder that they are saved in."""

import atexit
import json
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from koura.errors import InputError, Problem, listed, nearest
from koura.estimators.result import Mode
from koura.files.json_text import plain, to_json
from koura.files.storage import read_files, safe_name, save_files
from koura.framework.language.model import Model
from koura.framework.tables import csv_to_frame, frame_to_csv
from koura.runs.evaluating import evaluate
from koura.runs.loading import load
from koura.runs.plugin_faults import plugins_of

RUN_FORMAT = 1
SCENARIOS_FILE = "scenarios.toml"  # among the extras: those that the model offered
_SUMMARY, _INPUTS, _TABLES = "summary.json", "inputs/", "tables/"


@attrs.define(eq=False, repr=False, kw_only=True)
class Run:
    """`summary` is what `--json` prints, and `tables` are tidy data frames by name."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    inputs: Mapping[str, bytes]  # the model and its tables, self-contained
    extras: dict[str, bytes] = attrs.field(factory=dict)  # other files, such as posterior.nc
    folder: Path | None = None  # where it was last saved, or opened from
    _model: Model | None = None
    _mode: Mode | None = None  # with its Hessian, if that was found again after the fit; never saved

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    @property
    def title(self) -> str:
        scenarios = ", ".join(self.summary["model"]["scenarios"])
        return self.summary["model"]["title"] + (f" ({scenarios})" if scenarios else "")

    @property
    def parameters(self) -> pd.DataFrame:
        return self.table("parameters").set_index("name")

    @property
    def quantities(self) -> pd.DataFrame:
        """The model's indicators."""
        return self.table("quantities").set_index("name")

    @property
    def values(self) -> np.ndarray:
        """The estimates at the mode, in the model's order."""
        table = self.table("parameters")
        return table.get("before_centring", table["value"]).to_numpy(dtype=float)

    @property
    def model(self) -> Model:
        """For a run that was opened, the model as the folder then held it."""
        if self._model is None:
            assert self.folder is not None
            about = self.summary["model"]
            model = self._load_inputs(self.folder / _INPUTS)
            names = [estimate.name for estimate in model.estimates]
            if "parameters" in self.tables and names != list(self.table("parameters")["name"]):
                raise InputError(Problem(str(self.folder), "", "its parameters are not those of its model"))
            plugins = plugins_of(model.document)
            if plugins and "objective" in self.tables and not self._follows_from(model):
                cause = (
                    f"{listed(plugins)} no longer gives the saved results; restore the plugin, or fit again"
                )
                raise InputError(Problem(str(self.folder), "", cause))
            self._model = attrs.evolve(model, name=about["name"], scenarios=tuple(about["scenarios"]))
        return self._model

    def _load_inputs(self, folder: Path) -> Model:
        """From a copy, if the folder has been moved or saved in since the run was opened."""
        try:
            model = load(folder / "model.toml")
            if self._has_inputs(folder):
                return model
        except InputError:
            if self._has_inputs(folder):
                raise
        copy = Path(tempfile.mkdtemp(prefix="koura-inputs-"))
        atexit.register(shutil.rmtree, copy, ignore_errors=True)  # a change to the model reads them again
        save_files(copy, self.inputs)
        return load(copy / "model.toml")

    def _has_inputs(self, folder: Path) -> bool:
        try:
            return all((folder / name).read_bytes() == content for name, content in self.inputs.items())
        except OSError:
            return False

    def _follows_from(self, model: Model) -> bool:
        """A run holds its inputs but not its plugins, which may have been edited since."""
        found = evaluate(model, self.values)
        now = np.array([sum(found["terms"].values()), *found["indicators"]], dtype=float)
        saved = [self.summary["objective"]["total"], *self.table("quantities")["value"]]
        return np.allclose(now, np.array(saved, dtype=float), rtol=1e-7, atol=1e-9, equal_nan=True)

    def table(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            raise KeyError(f"this run has no table {name!r}. {nearest(name, self.tables)}")
        return self.tables[name]

    def adding(
        self,
        summary: Mapping[str, Any] | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        extras: Mapping[str, bytes] | None = None,
    ) -> "Run":
        """A copy with further results."""
        return attrs.evolve(
            self,
            summary=self.summary | plain(summary or {}),
            tables=self.tables | dict(tables or {}),
            extras=self.extras | dict(extras or {}),
        )

    def save(self, folder: str | Path, _report: Mapping[str, bytes] | None = None) -> None:
        """Replaces the results that Koura last wrote in the folder, all at once, and touches nothing else."""
        tables = {name: f"{_TABLES}{safe_name(name)}.csv" for name in self.tables}
        index = {"tables": tables, "extras": list(self.extras)}
        files: dict[str, bytes | str] = {
            _SUMMARY: to_json(self.summary),
            "contents.json": to_json(index),
            **{file: frame_to_csv(self.tables[name]) for name, file in tables.items()},
            **{_INPUTS + name: content for name, content in self.inputs.items()},
            **self.extras,
            **(_report or {}),
        }
        save_files(Path(folder), files)
        self.folder = Path(folder)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        return f"<Run of {self.title!r}: {'NOT FITTED' if self.summary.get('at_start') else state}>"

    def _repr_html_(self) -> str:
        import html

        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.summary["model"]["notes"])
        table = self.quantities.to_html() if "quantities" in self.tables else ""
        return f"<p><b>{html.escape(repr(self)[1:-1])}</b></p>{notes}{table}"


def open_run(folder: str | Path) -> Run:
    """Opens a saved run, wherever its folder now is."""
    return read_files(Path(folder), lambda files: _run_in(files, folder))


def _run_in(files: Mapping[str, bytes], folder: str | Path) -> Run:
    if _SUMMARY not in files or "contents.json" not in files:
        raise InputError(Problem(str(folder), "", "holds results, but not those of a model run"))
    summary, index = json.loads(files[_SUMMARY]), json.loads(files["contents.json"])
    if summary["format"] > RUN_FORMAT:
        cause = f"was saved in format {summary['format']}; this Koura reads up to {RUN_FORMAT}, so upgrade it"
        raise InputError(Problem(str(folder), "", cause))
    return Run(
        summary=summary,
        tables={name: csv_to_frame(files[file].decode("utf-8")) for name, file in index["tables"].items()},
        inputs={name.removeprefix(_INPUTS): files[name] for name in files if name.startswith(_INPUTS)},
        extras={name: files[name] for name in index["extras"]},
        folder=Path(folder),
    )


def as_run(run: Run | str | Path) -> Run:
    return run if isinstance(run, Run) else open_run(run)
