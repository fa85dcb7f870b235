"""The operating model: a model or a saved run, with a file of strategies merged into it."""

import copy
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from koura.errors import InputError, Problem
from koura.files.library import find_model, is_file
from koura.framework.language.document import Document, Origin, extend_document
from koura.framework.language.model import Model
from koura.runs.loading import model_from, overrides_of, register_components
from koura.runs.run import SCENARIOS_FILE, Run, open_run

# What may change after a fit without making its estimates those of another model.
_AFTER_FIT = ("format", "title", "notes", "run", "scenario", "indicator", "projection")
_OF_EVALUATION = ("mse", "region", "rule", "strategy")


def operating_model(
    given: Model | Run | str | Path,
    strategies: str | Path | None = None,
    scenario: str | Sequence[str] = (),
    set: Mapping[str, Any] | Sequence[str] = (),
    data: str | Path | None = None,
) -> tuple[Model, Run | None]:
    """The model, and its fit or sample if one was given.

    The file of strategies is merged first, so that scenarios may come from it and `set` may change it.
    """
    register_components()
    if data is not None and not Path(data).is_dir():
        raise InputError(Problem(str(data), "--data", "there is no such folder"))
    if isinstance(given, str | Path) and is_file(Path(given) / "contents.json"):
        given = open_run(given)
    scenarios = (scenario,) if isinstance(scenario, str) else tuple(scenario)
    files, folder = [Path(strategies)] if strategies else [], None if data is None else Path(data)
    if isinstance(given, str | Path):
        path = find_model(given)
        document = extend_document(Document(path), [path, *files], scenarios, overrides_of(set))
        name = path.resolve().parent.name if path.name == "model.toml" else path.stem
        return model_from(document, name, scenarios, folder), None
    model = given.model if isinstance(given, Run) else given
    run = given if isinstance(given, Run) and "parameters" in given.tables else None
    if not (files or scenarios or set or folder):
        return model, run
    document = copy.deepcopy(model.document)
    if run and SCENARIOS_FILE in run.extras and "scenario" not in document.tree:
        document.merge(tomllib.loads(run.extras[SCENARIOS_FILE].decode()), lambda _: Origin(SCENARIOS_FILE))
    document = extend_document(document, files, scenarios, overrides_of(set))
    return model_from(
        document, model.name, (*model.scenarios, *scenarios), folder or model.inputs.data_folder
    ), run


def changes_since_fit(run: Run, model: Model) -> list[str]:
    """The keys and tables of the fitted model that the operating model has changed."""
    before, after = (dict(_leaves(found.document.tree, "")) for found in (run.model, model))
    added = [
        at for at in after if at not in before and not at.startswith(("parameter.", "measure.", "curve."))
    ]
    changed = [address for address in before if before[address] != after.get(address)]
    tables = [name for name, text in model.inputs.contents.items() if run.inputs.get(name, text) != text]
    return [*changed, *added, *tables]


def _leaves(tree: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if key in ("future", "project_to") or (not prefix and key in (*_AFTER_FIT, *_OF_EVALUATION)):
            continue
        yield from _leaves(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]
