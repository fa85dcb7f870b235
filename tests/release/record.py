"""Writes the records, with the released code first on the path. See README.md."""

import json
import re
import sys
from pathlib import Path

import koura
from release import adapter, frozen, interface

SOURCE = Path(koura.__file__).parent


def write(name, content):
    """One line for each innermost table or list."""
    text = json.dumps(content, indent=1)
    text = re.sub(r"\[\n[^][{}]*\]", lambda found: " ".join(found[0].split()), text)
    text = re.sub(r'\{\n\s*"default"[^{}]*\}', lambda found: " ".join(found[0].split()), text)
    frozen.record_of(name).parent.mkdir(exist_ok=True)
    frozen.record_of(name).write_text(text + "\n", encoding="utf-8")


def record_interface():
    found = interface.describe()
    pages = ("python", "writing-components", "strategy-evaluation", "preparation")
    manual = "".join((SOURCE.parents[1] / "docs" / f"{page}.md").read_text() for page in pages)
    named = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.DOTALL))))
    for name, about in found["python"].items():  # a member is public only if the manual names it
        for holder in (about, about.get("result", {})):
            if "members" in holder:
                holder["members"] = {key: kept for key, kept in holder["members"].items() if key in named}
        if name in ("koura.Run", "koura.Model") or name.endswith(("Curve", "Process", "Prior", ".Rule")):
            del about["call"]
    found["python"]["koura.Model"]["members"] = {key: {} for key in ("title", "notes", "warnings")}
    on_a_run = ("converged", "summary", "quantities", "parameters", "tables", "table", "model", "save")
    run = found["python"]["koura.Run"]
    run["members"] = {key: run["members"][key] for key in on_a_run}
    write("interface", found)


def record_model(name):
    model = frozen.load(name)
    starts = adapter.starts(model)
    found = {
        "bounds": adapter.bounds(model),
        "start": {"values": starts, **adapter.results_at(model, starts)},
    }
    if starts:
        run = koura.fit(model)
        assert run.converged, name
        values = run.parameters["value"].to_dict()
        found["mode"] = {"values": values, **adapter.results_at(model, values)}
        found["se"] = run.quantities["se"].to_dict()
    write(name, found)


def record_scenarios():
    found = {}
    for name in frozen.NAMES:
        for scenario in frozen.load(name).declared_scenarios:
            try:
                model = frozen.load(name, scenario)
            except koura.InputError as error:
                print(f"left out {name} {scenario}: {error}")
                continue
            found[f"{name} {scenario}"] = adapter.results_at(model, adapter.starts(model))
            write("scenarios", found)


if __name__ == "__main__":
    assert (SOURCE / "framework" / "builder.py").exists(), "this is not the released code"
    for asked in sys.argv[1:] or ("interface", *frozen.NAMES, "scenarios"):
        special = {"interface": record_interface, "scenarios": record_scenarios}.get(asked)
        special() if special else record_model(asked)
