"""A model that has been read and checked."""

import copy
import functools
import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs
import jax
import numpy as np

from koura.errors import InputError, Problem
from koura.files.new_files import write_new_files
from koura.framework.compiling.packing import Structure, pack
from koura.framework.compiling.programs import program
from koura.framework.components.component import Component
from koura.framework.components.grid import Grid
from koura.framework.components.parameter import Estimate
from koura.framework.components.source import Source
from koura.framework.engine.binder import Binder, Timeline
from koura.framework.engine.objective import Objective
from koura.framework.engine.system import System
from koura.framework.engine.target import Target
from koura.framework.language.document import FORMAT, Document
from koura.framework.language.inputs import Inputs
from koura.framework.language.toml_text import write_toml


@attrs.frozen(eq=False, slots=False, kw_only=True, repr=False)
class Model:
    name: str
    title: str
    notes: tuple[str, ...]  # what a reader of any result must be told
    scenarios: tuple[str, ...]  # those applied
    asked: tuple[str, ...]  # what `koura run` does after the fit
    system: System
    estimates: tuple[Estimate, ...]
    components: dict[str, Component]  # all of them, by address
    warnings: tuple[Problem, ...]
    document: Document
    inputs: Inputs

    def __repr__(self) -> str:
        return (
            f"<Model {self.title!r}: {len(self.estimates)} parameters, {len(self.system.observations)} "
            "observations>"
        )

    @property
    def grid(self) -> Grid:
        return self.system.grid

    @property
    def start(self) -> np.ndarray:
        return np.array([estimate.start for estimate in self.estimates], dtype=float)

    @property
    def integrates(self) -> bool:
        """Whether a fit integrates any parameters out."""
        return any(estimate.integrated and estimate.phase > 0 for estimate in self.estimates)

    @property
    def declared_scenarios(self) -> dict[str, str]:
        """Each scenario that the files offer, and what it is about."""
        return {
            name: str(table.get("about", ""))
            for name, table in self.document.tree.get("scenario", {}).items()
        }

    @functools.cached_property
    def packed(self) -> tuple[Structure, tuple[np.ndarray, np.ndarray]]:
        return pack(self.system)

    def target(self, *, with_data: bool = True) -> Target:
        """What estimators work on. Without data, the priors and penalties alone."""
        structure, data = self.packed
        lower, upper, phase, integrated = (
            np.array([getattr(estimate, field) for estimate in self.estimates], dtype=kind)
            for field, kind in (("lower", float), ("upper", float), ("phase", int), ("integrated", bool))
        )
        names = tuple(estimate.name for estimate in self.estimates)
        return Target(
            Objective(structure, with_data), data, names, self.start, lower, upper, phase, integrated
        )

    def compiled(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """A module-level `function(system, *arguments)`, compiled once for all models of this structure."""
        structure, data = self.packed[0], self._on_device

        def of_data(data: Any, *arguments: Any) -> Any:
            return function(structure.fill(data), *arguments)

        def call(*arguments: Any) -> Any:
            return program((function, structure), of_data, data, *arguments).result()(data, *arguments)

        return call

    @functools.cached_property
    def _on_device(self) -> Any:
        return jax.device_put(self.packed[1])

    def binder(self, values: np.ndarray | None = None, timeline: Timeline = "history") -> Binder:
        """Gives components their values in numpy, compiling nothing. The default is the start values."""
        return Binder(self.system, self.start if values is None else values, np, timeline)

    def with_system(self, **changes: Any) -> "Model":
        """A copy with parts of its System replaced, as when refitting to simulated data."""
        return attrs.evolve(self, system=attrs.evolve(self.system, **changes))

    @functools.cached_property
    def files(self) -> dict[str, bytes]:
        """The model as a self-contained folder: one resolved model.toml, and its tables as they were read."""
        return _files(
            {key: value for key, value in self.document.tree.items() if key != "scenario"}, self.inputs
        )

    def write(self, folder: str | Path) -> Path:
        """Writes model.toml and its tables, and returns that file's path. No file is replaced.

        Includes and changes are merged in. Its scenarios are written too, unless one has been applied.
        """
        files = self.files
        if not self.scenarios and (scenarios := self.document.tree.get("scenario")):
            held = {key: dict(getattr(self.inputs, key)) for key in ("contents", "names", "given", "used_at")}
            inputs = attrs.evolve(self.inputs, **held)  # type: ignore[arg-type]
            for source in _sources_in(scenarios, "scenario"):
                with suppress(InputError):  # it may be meant to come from --data
                    inputs.keep(source)
            files = _files(self.document.tree, inputs)
        write_new_files(Path(folder), files, allow_same=True)
        return Path(folder) / "model.toml"

    @functools.cached_property
    def fingerprint(self) -> str:
        """Changes whenever the model or any of its tables does."""
        digest = hashlib.sha256()
        for name, content in sorted(self.files.items()):
            digest.update(name.encode() + hashlib.sha256(content).digest())
        return digest.hexdigest()


def _files(tree: dict[str, Any], inputs: Inputs) -> dict[str, bytes]:
    tree = {"format": FORMAT} | copy.deepcopy(tree)
    for address, name in inputs.used_at.items():
        _rename_table(tree, address, name)
    if "season" in tree:
        tree["season"] = [{"name": name, **season} for name, season in tree["season"].items()]
    return {"model.toml": write_toml(tree).encode(), **inputs.contents}


def _sources_in(tree: dict[str, Any], address: str) -> Iterator[Source]:
    """The tables that a tree names, found without building it."""
    if isinstance(tree.get("table"), str):
        yield Source(address=address, table=tree["table"], sheet=tree.get("sheet"))  # type: ignore[call-arg]
    if isinstance(tree.get("data"), str):
        yield Source(address=f"{address}.data", table=tree["data"])  # type: ignore[call-arg]
    for key, inner in tree.items():
        if isinstance(inner, dict):
            yield from _sources_in(inner, f"{address}.{key}")


def _rename_table(tree: dict[str, Any], address: str, name: str) -> None:
    for key, value in tree.items():
        if key == address and isinstance(value, str):
            tree[key] = name
        elif key == address:
            value["table"] = name
        elif address.startswith(key + ".") and isinstance(value, dict):
            _rename_table(value, address[len(key) + 1 :], name)
