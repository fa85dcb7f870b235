"""The files that the manual's pages tell a reader to save."""

import functools
import re
import sys
from pathlib import Path
from types import ModuleType

DOCS = Path(__file__).parents[2] / "docs"


@functools.cache
def saved_module(page, name):
    text = (DOCS / page).read_text(encoding="utf-8")
    code = "\n".join(re.findall(rf"^```python file={name}\.py\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
    module = sys.modules[f"manual_{name}"] = ModuleType(f"manual_{name}")
    # The registry is shared, and other tests register some of the same names.
    exec(code.replace('@component("', '@component("manual_'), vars(module))
    return module
