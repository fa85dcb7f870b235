"""The release's models, and the records of what it gave."""

import json
import shutil
import tempfile
from pathlib import Path

import koura

HERE = Path(__file__).parent
MODELS = HERE / "models"
NAMES = sorted(path.parent.relative_to(MODELS).as_posix() for path in MODELS.rglob("model.toml"))


def load(name, scenario=()):
    """With the frozen fragments beside it, where they are found before the bundled ones."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(MODELS / name, folder, dirs_exist_ok=True)
        for fragment in MODELS.glob("*.toml"):
            shutil.copy(fragment, folder)
        return koura.load(folder, scenario=scenario)


def record_of(name):
    return HERE / "records" / f"{name.replace('/', '_')}.json"


def recorded(name):
    return json.loads(record_of(name).read_text(encoding="utf-8"))
