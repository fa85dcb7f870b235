"""Copies a bundled model or a template into a folder of the user's own."""

import json
from pathlib import Path

from koura.errors import InputError, Problem, nearest
from koura.files.library import BUNDLED, bundled_models, templates
from koura.files.new_files import write_new_files
from koura.framework.describing.schema import model_schema
from koura.framework.language.toml_text import read_toml
from koura.runs.loading import register_components

SCHEMA_FILE = "koura.schema.json"


def init(name: str, folder: str | Path) -> Path:
    """Writes the model's files, the fragments that it includes and a schema; returns model.toml's path."""
    known = {model: BUNDLED / model for model in bundled_models()} | {
        t: BUNDLED / "templates" / t for t in templates()
    }
    if name not in known:
        raise InputError(Problem("", name, f"is not a bundled model or a template. {nearest(name, known)}"))
    sources = {path.name: path for path in sorted(known[name].iterdir()) if path.is_file()}
    waiting = [path for path in sources.values() if path.suffix == ".toml"]
    while waiting:
        path = waiting.pop()
        for included in read_toml(path, path.name)[0].get("include", []):
            if included not in sources:
                sources[included] = BUNDLED / included
                waiting.append(sources[included])
    register_components()
    contents = {file: path.read_bytes() for file, path in sources.items()}
    contents["model.toml"] = f"#:schema {SCHEMA_FILE}\n".encode() + contents["model.toml"]
    contents[SCHEMA_FILE] = json.dumps(model_schema(), separators=(",", ":")).encode()
    write_new_files(Path(folder), contents)
    return Path(folder) / "model.toml"
