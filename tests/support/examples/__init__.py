"""One use of each component, gathered from every module of this package."""

import importlib
import pkgutil

EXAMPLES, TABLES = {}, {}
for found in pkgutil.iter_modules(__path__):
    module = importlib.import_module(f"{__name__}.{found.name}")
    assert not EXAMPLES.keys() & module.EXAMPLES.keys()
    EXAMPLES |= module.EXAMPLES
    TABLES |= getattr(module, "TABLES", {})
