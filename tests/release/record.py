"""Writes the records, with the released code first on the path. See README.md."""

import json
import re
import shutil
import sys
import tomllib
from pathlib import Path

import koura
from release import adapter, frozen, interface

SOURCE = Path(koura.__file__).parent
VERSION = tomllib.loads((SOURCE.parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"][
    "version"
]
RELEASE = frozen.Release(VERSION.rpartition(".")[0])
PAGES = ("python", "writing-components", "strategy-evaluation", "preparation")
ON_ONE_PAGE = ("StockRecruit", "Increment", "Measure", "Observation", "Likelihood", "Rows")
# With random recruitment, a rule, a status and a posterior.
SAVED_RUN = {
    "title": "A tiny model on made-up data",
    "process.recruitment.strength.deviations": {
        "sd": 0.3,
        "future": {"type": "resample", "years": [2001, 2006]},
    },
    "reference.F40": {"type": "spr", "ratio": 0.4, "of": "stock"},
    "status": {"target": "F40", "biomass": "stock"},
    "projection.half.fleet.pots.catch": 15,
    "projection.advice.reference": "F40",
    "indicator.future": {"measure": "stock", "at": 2009},
}


def write(name, content):
    """One line for each innermost table or list."""
    text = json.dumps(content, indent=1)
    text = re.sub(r"\[\n[^][{}]*\]", lambda found: " ".join(found[0].split()), text)
    text = re.sub(r'\{\n\s*"default"[^{}]*\}', lambda found: " ".join(found[0].split()), text)
    RELEASE.record_of(name).parent.mkdir(exist_ok=True)
    RELEASE.record_of(name).write_text(text + "\n", encoding="utf-8")


def named_in(*pages):
    manual = "".join((SOURCE.parents[1] / "docs" / f"{page}.md").read_text() for page in pages)
    return set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.DOTALL))))


def record_interface():
    found = interface.describe()
    for name, about in found["python"].items():  # a member is public only if the manual names it
        base = name.removeprefix("koura.plugin.")
        named = named_in(*(["writing-components"] if base in ON_ONE_PAGE else PAGES))
        for holder in (about, about.get("result", {})):
            if "members" in holder:
                holder["members"] = {key: kept for key, kept in holder["members"].items() if key in named}
        if name in ("koura.Run", "koura.Model") or base in (
            "Curve",
            "Process",
            "Prior",
            "Rule",
            *ON_ONE_PAGE,
        ):
            about.pop("call", None)
    found["python"]["koura.Model"]["members"] = {key: {} for key in ("title", "notes", "warnings")}
    if hasattr(koura.Model, "write"):
        found["python"]["koura.Model"]["members"]["write"] = interface.call(koura.Model.write)
    on_a_run = ("converged", "summary", "quantities", "parameters", "tables", "table", "model", "save")
    run = found["python"]["koura.Run"]
    run["members"] = {key: run["members"][key] for key in on_a_run}
    write("interface", found)


def record_model(name):
    model = RELEASE.load(name)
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
    for name in RELEASE.names:
        for scenario in RELEASE.load(name).declared_scenarios:
            try:
                model = RELEASE.load(name, scenario)
            except koura.InputError as error:
                print(f"left out {name} {scenario}: {error}")
                continue
            found[f"{name} {scenario}"] = adapter.results_at(model, adapter.starts(model))
            write("scenarios", found)


def freeze_models():
    """The bundled models, and the small ones on which the tests try each component."""
    from support import examples, models

    shutil.copytree(SOURCE / "models", RELEASE.models)
    (folder := RELEASE.folder / "examples").mkdir()
    files = models.TABLES | examples.TABLES | {f"{base}.toml": text for base, text in models.MODELS.items()}
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")


def record_examples():
    from support.examples import EXAMPLES

    found = {}
    for name, (base, changes) in json.loads(json.dumps(EXAMPLES)).items():
        model = RELEASE.example(base, changes)
        found[name] = {"base": base, "set": changes, **adapter.results_at(model, adapter.starts(model))}
    lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(about)}" for name, about in found.items())
    RELEASE.record_of("examples").write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def save_run():
    from koura.runs.run import RUN_FORMAT

    run = koura.project(koura.sample(RELEASE.example("age", SAVED_RUN), chains=2, warmup=100, draws=25))
    run.save(frozen.HERE.parent / "fixtures" / f"run_format_{RUN_FORMAT}_{RELEASE.folder.name}")


if __name__ == "__main__":
    steps = {"interface": record_interface, "scenarios": record_scenarios}
    if RELEASE.version != "0.1":  # which has no examples, and whose saved run is not rewritten
        steps |= {"examples": record_examples, "run": save_run}
    if not RELEASE.models.exists():
        freeze_models()
    for asked in sys.argv[1:] or (*RELEASE.names, *steps):
        steps[asked]() if asked in steps else record_model(asked)
