"""Finds a user's components by importing the modules that declare them."""

import functools
import importlib
import importlib.metadata
import importlib.util
import sys
from pathlib import Path

from koura.errors import InputError, Problem
from koura.framework.compiling.outside_code import OUTSIDE_CODE

ENTRY_POINTS = "koura.plugins"


@functools.cache
def import_installed_plugins() -> None:
    for entry in importlib.metadata.entry_points(group=ENTRY_POINTS):
        import_plugin(entry.module)


def import_plugin(plugin: str | Path) -> None:
    """Imports a user's Python file or module. Only the user's own command or program asks for this."""
    path = Path(plugin)
    if path.suffix == ".py" or str(plugin) not in sys.modules or not OUTSIDE_CODE.plugins_loaded:
        OUTSIDE_CODE.plugins_loaded += 1
    try:
        if path.suffix != ".py":
            importlib.import_module(str(plugin))
            return
        name = f"koura_plugin_{path.stem}"
        specification = importlib.util.spec_from_file_location(name, path)
        assert specification and specification.loader
        sys.modules[name] = module = importlib.util.module_from_spec(specification)
        sys.path.append(folder := str(path.parent.absolute()))  # for the modules beside it
        try:
            specification.loader.exec_module(module)
        finally:
            sys.path.remove(folder)
    except Exception as error:
        raise InputError(
            Problem(str(plugin), "", f"the plugin failed to load: {type(error).__name__}: {error}")
        ) from error
