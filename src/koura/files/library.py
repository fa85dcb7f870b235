"""The bundled models, and how a MODEL argument is found. Imports nothing heavy."""

import tomllib
from pathlib import Path

from koura.errors import InputError, Problem, nearest

BUNDLED = Path(__file__).parent.parent / "models"


def bundled_models() -> dict[str, str]:
    """Each bundled model's name and title."""
    return _titles(BUNDLED)


def templates() -> dict[str, str]:
    """The name and title of each starting point for a new model."""
    return _titles(BUNDLED / "templates")


def find_model(model: str | Path) -> Path:
    if cause := _of_another_program(Path(model)):
        raise InputError(Problem(str(model), "", cause))
    for path in (Path(model), Path(model) / "model.toml", BUNDLED / model / "model.toml"):
        if is_file(path):
            return path
    if is_file(Path(model) / "inputs" / "model.toml"):
        raise InputError(Problem(str(model), "", f"is a saved run; its model is {Path(model) / 'inputs'}"))
    near = [*bundled_models(), *map(str, Path(model).parent.glob("*.toml"))]
    cause = f"is not a model file, a folder with model.toml or a bundled model. {nearest(model, near)}"
    raise InputError(Problem(str(model), "", cause))


def _of_another_program(path: Path) -> str | None:
    """How to import it, if it is the input of a program that Koura reads."""
    if is_file(path / "model.toml") or is_file(BUNDLED / path / "model.toml"):
        return None
    folder = path.parent if path.suffix.lower() == ".ss" else path
    if is_file(folder / "starter.ss"):
        return f"is for Stock Synthesis. Translate it first: koura import ss3 {folder} DIR"
    config = path if path.suffix.lower() == ".csl2" else path / "config.csl2"
    if is_file(config):
        return f"is for Casal2. Translate it first: koura import casal2 {config} DIR"
    return None


def is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):  # a name that the system cannot hold
        return False


def _titles(folder: Path) -> dict[str, str]:
    return {
        path.parent.name: tomllib.loads(path.read_text(encoding="utf-8"))["title"]
        for path in sorted(folder.glob("*/model.toml"))
    }
