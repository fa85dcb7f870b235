"""How a command ends on a fault that is not in its input. Needs no other package, since one may be broken."""

import json
import sys
import traceback
from collections.abc import Sequence

CRASHED = 3


def report_crash(arguments: Sequence[str] | None = None) -> int:
    """Prints the exception that is being handled, and returns the exit status."""
    traceback.print_exc()
    error = sys.exception()
    advice = (
        "Koura ran out of memory. Try fewer workers, draws or bins."
        if isinstance(error, MemoryError)
        else "Koura crashed. If `pip check` finds no fault in the install and no plugin is named above, "
        "please report this text with the model."
    )
    print(advice, file=sys.stderr)
    if "--json" in (sys.argv[1:] if arguments is None else arguments):
        print(json.dumps({"format": 1, "crash": f"{type(error).__name__}: {error}"}))
    return CRASHED
