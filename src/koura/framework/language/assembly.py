"""Builds a Model from a document, section by section."""

import itertools
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from koura.errors import Problems, nearest
from koura.framework.components.component import FAMILIES
from koura.framework.components.keys import keys_of
from koura.framework.components.parameter import Estimate, FreeParameter
from koura.framework.components.prior import Uniform
from koura.framework.components.source import Source
from koura.framework.engine.system import PriorTerm, System
from koura.framework.language import checks
from koura.framework.language.axes import read_epochs, read_grid
from koura.framework.language.builder import Builder
from koura.framework.language.document import Document
from koura.framework.language.inputs import Inputs
from koura.framework.language.mentions import estimated_keys, resolve_mentions
from koura.framework.language.model import Model
from koura.framework.language.usual_advice import advice_measures, usual_projections

PLAIN_KEYS = ("format", "title", "notes", "run", "include", "remove")
PLAIN_SECTIONS = ("population", "season", "group", "epoch", "parameter", "initial", "scenario")
_FIRST = ("curve", "fleet", "process", "measure", "observation")  # later sections name these


def assemble(document: Document, name: str, scenarios: tuple[str, ...], data_folder: Path | None) -> Model:
    """Raises InputError with every fault that can be found."""
    builder, problems = Builder(document, inputs=Inputs(document, data_folder)), Problems()
    families = [*_FIRST, *(f for f, cls in sorted(FAMILIES.items()) if cls.has_section and f not in _FIRST)]
    known = (*PLAIN_KEYS, *PLAIN_SECTIONS, *families, *_single_tables())
    for key in document.tree:
        if key not in known:
            problems.add(builder.problem(key, f"unknown key. {_section_hint(key, known)}"))
    with problems.catching():
        title = builder.text("title", document.tree.get("title", name))
        notes = builder.texts("notes", document.tree.get("notes", []))
        asked = builder.texts("run", document.tree.get("run", []))
        for scenario, table in builder.section("scenario").items():
            builder.table(f"scenario.{scenario}", table)
    sections = _build_sections(builder, families, problems)
    with problems.catching():
        cells = resolve_mentions(builder, sections["observation"], complete=not problems.found)
    problems.raise_any()
    running = set(itertools.chain(*builder.grid.steps))
    system = System(
        grid=builder.grid,
        population=builder.components["population"],
        parameters=builder.parameters,
        cells=cells,
        priors=_prior_terms(builder.estimates),
        estimated_keys=estimated_keys(builder.parameters, cells),
        initial=builder.components["initial"],
        processes={name: process for name, process in sections.pop("process").items() if name in running},
        fleets=sections.pop("fleet"),
        measures=sections.pop("measure"),
        observations=sections.pop("observation"),
        penalties=sections.pop("penalty"),
        indicators=sections.pop("indicator"),
        references=sections.pop("reference"),
        projections=sections.pop("projection"),
        others=sections,
    )
    checks.check_system(builder, system)
    sources = [found for found in builder.components.values() if isinstance(found, Source)]
    if simulated := sorted({source.file_name for source in sources if source.simulated}):
        notes = (*notes, f"These tables hold simulated data: {', '.join(simulated)}.")
    return Model(
        name=name,
        title=title,
        notes=notes,
        scenarios=scenarios,
        asked=asked,
        system=system,
        estimates=tuple(builder.estimates),
        components=builder.components,
        warnings=tuple(dict.fromkeys(builder.warnings)),
        document=document,
        inputs=builder.inputs,
    )


def _build_sections(builder: Builder, families: list[str], problems: Problems) -> dict[str, dict[str, Any]]:
    tree = builder.document.tree
    sections: dict[str, dict[str, Any]] = {family: {} for family in families}
    with problems.catching():
        builder.grid = read_grid(builder)
        for name, written in builder.section("epoch").items():
            builder.epochs[name] = read_epochs(builder, name, written)
        declared = builder.section("parameter")
        ((_, key, _),) = keys_of(FreeParameter)
        for name, written in declared.items():
            with problems.catching():
                builder.number(f"parameter.{name}", written, key)  # type: ignore[arg-type]
        with problems.catching():
            builder.build("population", "population", tree["population"])
        for season, steps in zip(builder.grid.seasons, builder.grid.steps, strict=True):
            for step in steps:
                with problems.catching():
                    builder.named("process", step, f"season.{season}.steps")
        _add_usual(builder)
        for family in families:
            if family == "projection" and problems.found:
                continue  # what it changes may be among the faults
            with problems.catching():
                for name in builder.section(family):
                    with problems.catching():
                        sections[family][name] = builder.named(family, name)
        if not problems.found:
            builder.build("initial", "initial", tree.get("initial", {}))
            for family in _single_tables():
                if family in tree:
                    builder.build(family, family, tree[family])
    return sections


def _single_tables() -> list[str]:
    return [family for family, cls in FAMILIES.items() if cls.stands_alone]


def _add_usual(builder: Builder) -> None:
    """Declares what every model has unless it says otherwise, so that `koura check` shows it."""
    tree = builder.document.tree
    for found in list(builder.components.values()):
        if found.family == "process":
            for name, written in found.usual_measures().items():
                builder.table("measure", tree.setdefault("measure", {})).setdefault(name, written)
    if tree.get("fleet"):
        builder.table("reference", tree.setdefault("reference", {})).setdefault("msy", {"type": "msy"})
    tree["projection"] = usual_projections(builder.section("projection"))
    for name, written in advice_measures(tree["projection"], builder.section("fleet")).items():
        declared = builder.table("measure", tree.setdefault("measure", {})).setdefault(name, written)
        if not isinstance(declared, dict) or declared.get("type") != written["type"]:
            raise builder.error(
                f"measure.{name}", "has the name under which a rule's advice is given; rename it"
            )


def _section_hint(key: str, known: tuple[str, ...]) -> str:
    if key in ("selectivity", "maturity", "weight"):
        return "Declare it as a curve: [curve.NAME]."
    return nearest(key, known)


def _prior_terms(estimates: list[Estimate]) -> tuple[PriorTerm, ...]:
    groups: dict[tuple[str, type], list[int]] = {}
    for index, estimate in enumerate(estimates):
        if estimate.prior is not None and not isinstance(estimate.prior, Uniform):
            groups.setdefault((estimate.owner, type(estimate.prior)), []).append(index)
    terms = []
    for (owner, cls), indices in groups.items():
        stacked = {
            field.name: np.array(
                [getattr(estimates[index].prior, field.name) for index in indices], dtype=float
            ).T
            for field in attrs.fields(cls)
            if "key" in field.metadata
        }
        terms.append(PriorTerm(f"prior.{owner}", cls(**stacked), np.array(indices), np.ones(len(indices))))
    return tuple(terms)
