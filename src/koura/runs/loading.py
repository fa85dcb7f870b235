"""From a model's name or path to a checked Model."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from koura.catalogue import register_built_in
from koura.errors import InputError, Problem, nearest
from koura.files.library import find_model
from koura.framework.language import discovery
from koura.framework.language.assembly import assemble
from koura.framework.language.document import (
    IN_PYTHON,
    Document,
    document_of,
    extend_document,
    parse_override,
    read_document,
)
from koura.framework.language.inputs import sheet_name
from koura.framework.language.model import Model
from koura.framework.language.objects import Transcriber, words_in
from koura.framework.tables import read_file
from koura.framework.tables.given import frame_as_file, is_frame
from koura.framework.tables.workbook import SUFFIXES
from koura.runs.opening_closed_forms import opened_closed_forms
from koura.runs.plugin_faults import explaining_plugins, try_plugins
from koura.runs.states import with_started_states

ModelLike = Model | str | Path | Mapping[str, Any]
Data = str | Path | Mapping[str, Any] | None


def register_components(plugins: Iterable[str | Path] = ()) -> None:
    register_built_in()
    discovery.import_installed_plugins()
    for plugin in plugins:
        discovery.import_plugin(plugin)


def load(
    model: str | Path | Mapping[str, Any],
    *,
    scenario: str | Sequence[str] = (),
    set: Mapping[str, Any] | Sequence[str] = (),
    data: Data = None,
    plugins: Iterable[str | Path] = (),
) -> Model:
    """Reads and checks a model: a TOML file, a folder that holds model.toml, a bundled name, or a dict.

    A dict holds what the file would, with component objects and data frames wherever they fit. Scenarios
    apply in order, then `set`, which maps addresses to values or lists "ADDRESS=VALUE". `data` is a folder in
    which tables are looked for first, or maps the names of tables to data frames or paths. Raises InputError
    with every fault found.
    """
    source = model if isinstance(model, Mapping) else find_model(model)
    folder, tables = (None, _tables_in(data)) if isinstance(data, Mapping) else (_folder(data), {})
    register_components(plugins)
    scenarios, changes = (scenario,) if isinstance(scenario, str) else tuple(scenario), _changes_in(set)
    transcriber = Transcriber(str(IN_PYTHON), dict(tables), words_in([model, changes]))
    if isinstance(source, Path):
        name = source.resolve().parent.name if source.name == "model.toml" else source.stem
        declared = read_document(source)
    else:
        name, declared = "model", document_of(transcriber.model(source))
    transcriber.origin = "--set"
    transcriber.taken |= words_in(declared.tree)
    document = extend_document(declared, (), scenarios, transcriber.changes(changes))
    document.tables = transcriber.tables
    _require_named(tables, transcriber.taken)
    return model_from(document, name, scenarios, folder)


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


def as_model(model: ModelLike) -> Model:
    return model if isinstance(model, Model) else load(model)


def overrides_of(set: Mapping[str, Any] | Sequence[str]) -> list[tuple[str, Any]]:
    """As TOML would hold them."""
    transcriber = Transcriber("--set")
    overrides = transcriber.changes(_changes_in(set))
    if transcriber.tables:
        raise InputError(Problem("--set", "", "cannot take a data frame here; give that to `koura.load`"))
    return overrides


def _changes_in(set: Mapping[str, Any] | Sequence[str]) -> list[tuple[str, Any]]:
    listed = [set] if isinstance(set, str) else set
    return list(listed.items() if isinstance(listed, Mapping) else map(parse_override, listed))


def _folder(data: Any) -> Path | None:
    if is_frame(data):
        raise InputError(Problem("", "data", 'say which table it is, as in data={"catch.csv": frame}'))
    if data is not None and not Path(data).is_dir():
        raise InputError(Problem(str(data), "--data", "there is no such folder"))
    return None if data is None else Path(data)


def _tables_in(data: Mapping[str, Any]) -> dict[str, bytes]:
    for name, table in data.items():
        if not (is_frame(table) or isinstance(table, str | os.PathLike)):
            raise InputError(
                Problem(str(name), "data", f"must be a data frame or a path, not a {type(table).__name__}")
            )
    return {
        str(name): frame_as_file(table, name) if is_frame(table) else read_file(table)
        for name, table in data.items()
    }


def _require_named(tables: Iterable[str], words: set[str]) -> None:
    """A misspelt name would otherwise leave the model with its old table."""
    books = [word for word in words if word.lower().endswith(SUFFIXES)]
    names = words | {sheet_name(book, word) for book in books for word in words}
    files = sorted(word for word in words if re.fullmatch(r"\S+\.(csv|tsv|txt|dat)", word) or word in books)
    if unknown := [name for name in tables if name not in names]:
        raise InputError(
            *(
                Problem(name, "data", f"the model names no such table. {nearest(name, files)}")
                for name in unknown
            )
        )
