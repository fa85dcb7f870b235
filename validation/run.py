"""Compares Koura with outside models, and prints one table of agreement. The status is 1 if any disagrees."""

import argparse
import fnmatch
import importlib
import os
import re
import sys
import tempfile
import traceback
from pathlib import Path

from outside import HERE, Comparison, Finding, Outside

from koura.framework.language.model import Model

EXTERNAL = Path(os.environ.get("KOURA_EXTERNAL_DATA", HERE.parents[1] / "shared" / "data" / "external"))
PAGE = HERE.parent / "docs" / "validation.md"
HEADER = "| Model | Against | Parameters | At their estimates | Refitted |\n|---|---|---|---|---|\n"
NOT_RUN = "Not run"


def declared() -> list[Outside]:
    files = sorted((HERE / "models").glob("*.py"))
    return [one for file in files for one in importlib.import_module(f"models.{file.stem}").MODELS]


def compared(comparison: Comparison | None, model: Model, data: Path) -> Finding:
    try:
        return comparison(model, data) if comparison else Finding("-", True)
    except Exception as error:  # one model must not hide the rest
        traceback.print_exc()
        return Finding(type(error).__name__, False)


def findings(one: Outside, refit: bool) -> list[Finding]:
    data = EXTERNAL / one.folder
    with tempfile.TemporaryDirectory() as scratch:
        try:
            model = one.load(data, Path(scratch))
        except Exception as error:
            traceback.print_exc()
            return [Finding(type(error).__name__, False), Finding("-", True), Finding("-", True)]
        return [
            Finding(f"{len(model.estimates):,}", True),
            compared(one.at_their_estimates, model, data),
            compared(one.refitted, model, data) if refit or not one.refitted else Finding(NOT_RUN, True),
        ]


def line(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |\n"


def write_page(rows: dict[str, list[str]], order: list[str]) -> None:
    """Whatever was not run keeps the entry that it has."""
    before, _, rest = PAGE.read_text(encoding="utf-8").partition(HEADER)
    table = re.match(r"(\|.*\n)*", rest)[0]
    kept = {cells[0].strip("`"): cells for cells in (row[2:-2].split(" | ") for row in table.splitlines())}
    for name, cells in rows.items():
        earlier = kept.get(name, cells)
        kept[name] = [old if new == NOT_RUN else new for old, new in zip(earlier, cells, strict=True)]
    lines = "".join(line(kept[name]) for name in order if name in kept)
    PAGE.write_text(before + HEADER + lines + rest[len(table) :], encoding="utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="models, or patterns such as 'casal2/*'; default: all")
    parser.add_argument("--no-refit", action="store_true", help="compare only at their estimates")
    parser.add_argument("--write", action="store_true", help="put the rows in docs/validation.md")
    asked, models = parser.parse_args(), declared()
    names = [one.name for one in models]
    for pattern in asked.names:
        if not fnmatch.filter(names, pattern):
            parser.error(f"there is no model {pattern}. Choose from: {', '.join(names)}")
    if not EXTERNAL.is_dir():
        parser.error(f"there are no outside data at {EXTERNAL}; set KOURA_EXTERNAL_DATA")
    rows, agreed = {}, True
    print(HEADER, end="")
    for one in models:
        if not any(fnmatch.fnmatch(one.name, pattern) for pattern in asked.names or ["*"]):
            continue
        if not (EXTERNAL / one.folder).is_dir():
            print(f"Skipped {one.name}: there is no {EXTERNAL / one.folder}", file=sys.stderr)
            continue
        found = findings(one, not asked.no_refit)
        agreed &= all(finding.agrees for finding in found)
        texts = [finding.text if finding.agrees else f"**Disagrees:** {finding.text}" for finding in found]
        rows[one.name] = [f"`{one.name}`", one.against, *texts]
        print(line(rows[one.name]), end="", flush=True)
        if asked.write:
            write_page(rows, names)
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
