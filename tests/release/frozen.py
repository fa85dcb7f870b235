"""Each release's models, and the records of what it gave."""

import json
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import koura

HERE = Path(__file__).parent


class Release(NamedTuple):
    version: str

    @property
    def folder(self):
        return HERE / f"v{self.version.replace('.', '_')}"

    @property
    def models(self):
        return self.folder / "models"

    @property
    def names(self):
        return sorted(
            path.parent.relative_to(self.models).as_posix() for path in self.models.rglob("model.toml")
        )

    def load(self, name, scenario=()):
        """With the frozen fragments beside it, where they are found before the bundled ones."""
        with tempfile.TemporaryDirectory() as folder:
            shutil.copytree(self.models / name, folder, dirs_exist_ok=True)
            for fragment in self.models.glob("*.toml"):
                shutil.copy(fragment, folder)
            return koura.load(folder, scenario=scenario)

    def example(self, base, changes):
        return koura.load(self.folder / "examples" / f"{base}.toml", set=changes)

    def record_of(self, name):
        return self.folder / "records" / f"{name.replace('/', '_')}.json"

    def recorded(self, name):
        return json.loads(self.record_of(name).read_text(encoding="utf-8"))


RELEASES = [Release(path.name[1:].replace("_", ".")) for path in sorted(HERE.glob("v*_*"))]
