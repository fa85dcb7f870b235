"""From a model's name or path to a checked Model."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from koura.catalogue import register_built_in
from koura.errors import InputError, Problem
from koura.files.library import find_model
from koura.framework.language import discovery
from koura.framework.language.assembly import assemble
from koura.framework.language.document import Document, extend_document, parse_override, read_document
from koura.framework.language.model import Model
from koura.runs.opening_closed_forms import opened_closed_forms
from koura.runs.plugin_faults import explaining_plugins, try_plugins
from koura.runs.states import with_started_states


def register_components(plugins: Iterable[str | Path] = ()) -> None:
    register_built_in()
    discovery.import_installed_plugins()
    for plugin in plugins:
        discovery.import_plugin(plugin)


def load(
    model: str | Path,
    *,
    scenario: str | Sequence[str] = (),
    set: Mapping[str, Any] | Sequence[str] = (),
    data: str | Path | None = None,
    plugins: Iterable[str | Path] = (),
) -> Model:
    """Reads and checks a model: a TOML file, a folder that holds model.toml, or a bundled name.

    Scenarios apply in order, then `set`, which maps addresses to values or lists "ADDRESS=VALUE".
    Tables are looked for in `data` first. Raises InputError with every fault found.
    """
    path = find_model(model)
    if data is not None and not Path(data).is_dir():
        raise InputError(Problem(str(data), "--data", "there is no such folder"))
    register_components(plugins)
    scenarios = (scenario,) if isinstance(scenario, str) else tuple(scenario)
    document = read_document(path, scenarios, overrides_of(set))
    name = path.resolve().parent.name if path.name == "model.toml" else path.stem
    return model_from(document, name, scenarios, None if data is None else Path(data))


def model_from(document: Document, name: str, scenarios: tuple[str, ...], data_folder: Path | None) -> Model:
    """The one way from a document to a model that is ready to fit."""
    with explaining_plugins(document):
        model = assemble(document, name, scenarios, data_folder)
        try_plugins(model)
        model = with_started_states(model)
        if changes := opened_closed_forms(model):
            opened = extend_document(document, overrides=changes)
            return with_started_states(assemble(opened, name, scenarios, data_folder))
    return model


def as_model(model: Model | str | Path) -> Model:
    return model if isinstance(model, Model) else load(model)


def overrides_of(set: Mapping[str, Any] | Sequence[str]) -> list[tuple[str, Any]]:
    listed = [set] if isinstance(set, str) else set
    overrides = listed.items() if isinstance(listed, Mapping) else map(parse_override, listed)
    return [(address, _as_toml(value)) for address, value in overrides]


def _as_toml(value: Any) -> Any:
    """As TOML would hold it: lists for tuples and arrays, and Python's own numbers."""
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_toml(item) for item in value]
    if isinstance(value, Path):
        return value.as_posix()
    return value.tolist() if hasattr(value, "tolist") else value
