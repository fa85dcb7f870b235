"""What every run records about how it was made."""

import datetime
import functools
import importlib.metadata
import platform
from typing import Any

from koura.framework.language.model import Model
from koura.runs.plugin_faults import plugins_of
from koura.runs.run import RUN_FORMAT

_PACKAGES = ("koura", "jax", "jaxlib", "optax", "blackjax", "numpy", "pandas")
_version = functools.cache(importlib.metadata.version)  # each searches the disk


def provenance(model: Model, seed: int) -> dict[str, Any]:
    return {
        "format": RUN_FORMAT,
        "model": {
            "name": model.name,
            "title": model.title,
            "scenarios": model.scenarios,
            "notes": model.notes,
            "warnings": [str(warning) for warning in model.warnings],
            "plugins": plugins_of(model.document),
            "inputs_sha256": model.fingerprint,
        },
        "seed": seed,
        "made": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": {"python": platform.python_version()} | {name: _version(name) for name in _PACKAGES},
    }
