"""@model, @categories, @time_step and @initialisation_phase."""

import itertools

from koura import limits
from koura.errors import InputError, Problem
from koura.importers.casal2.blocks import Block
from koura.importers.casal2.categories import Categories
from koura.importers.casal2.draft import Draft, Step

GRAMS = {"tonnes": 1e6, "kgs": 1e3, "kilograms": 1e3, "grams": 1.0}
_UNIT_LABELS = {1e6: "t", 1e3: "kg", 1.0: "g"}


def only_block(draft: Draft, command: str, file: str) -> Block:
    blocks = draft.each(command)
    if not blocks:
        raise InputError(
            Problem(file, "", f"has no @{command} block; name the main file, usually config.csl2")
        )
    for extra in blocks[1:]:
        draft.problems.add(extra.problem(None, f"a model has only one @{command}"))
    return blocks[0]


def read_model(draft: Draft, block: Block) -> None:
    block.option("type", ("age",), "age")
    draft.years = range(block.integer("start_year"), block.integer("final_year") + 1)
    draft.ages = range(block.integer("min_age", 0), block.integer("max_age") + 1)
    if not 0 < len(draft.years) < limits.MAX_YEARS:
        raise block.error("final_year", f"must be from start_year to {limits.MAX_YEARS:,} years after it")
    if not 1 < len(draft.ages) <= limits.MAX_BINS:
        raise block.error("max_age", f"must be above min_age, by less than {limits.MAX_BINS:,}")
    draft.plus_group = block.switch("age_plus|age_plus_group", True)
    draft.grams = GRAMS[block.option("base_weight_units", list(GRAMS), "tonnes")]
    draft.length_bins = block.numbers("length_bins") if block.has("length_bins") else []
    draft.length_plus = block.switch("length_plus", True)
    draft.ignore_keys(block, "it has no bearing on an age model's results", "threads", "length_plus_group")
    project_to = block.integer("projection_final_year", 0)
    draft.origins["population"] = block.place
    draft.tree["population"] = {
        "structure": "age",
        "bins": {"from": draft.ages[0], "to": draft.ages[-1]},
        "years": [draft.years[0], draft.years[-1]],
        "project_to": project_to if project_to > draft.years[-1] else None,
        "categories": None,
        "weight_unit": _UNIT_LABELS[draft.grams],
    }
    for label in block.words("time_steps"):
        step = draft.find("time_step", label, block, "time_steps")
        if step in draft.steps:
            raise block.error("time_steps", f"lists {label} twice")
        draft.used.add(step)
        draft.steps[step] = Step(draft.name("season", step.label), [])
    phases = block.words("initialisation_phases") if block.has("initialisation_phases") else []
    if len(phases) != 1:
        block.refuse("initialisation_phases", "Koura can import exactly one phase, of type derived")
    for label in phases:
        with draft.problems.catching():
            draft.used.add(draft.find("initialisation_phase", label, block, "initialisation_phases"))


def read_categories(draft: Draft, block: Block) -> None:
    draft.categories = Categories.read(block)
    draft.tree["population"]["categories"] = list(map(draft.category, draft.categories.names))
    labels = block.one_each("age_lengths", len(draft.categories.names)) if block.has("age_lengths") else []
    draft.made[block] = []
    with draft.problems.catching():
        draft.made[block] = [draft.find("age_length", label, block, "age_lengths") for label in labels]
    draft.used.update(draft.made[block])


def read_phase(draft: Draft, block: Block) -> None:
    if (kind := block.word("type", "iterative").lower()) != "derived":
        advice = "If it is meant to reach the unfished equilibrium, use type derived."
        raise block.error("type", f"{kind} is not supported. {advice}")
    if block.switch("casal_initialisation_switch|casal_intialisation_switch", False):
        block.refuse("casal_initialisation_switch|casal_intialisation_switch", "true is not supported")


def read_time_step(draft: Draft, block: Block) -> None:
    processes = []
    for label in block.words("processes"):
        with draft.problems.catching():
            processes.append(draft.find("process", label, block, "processes"))
    if block not in draft.steps:
        return
    step = draft.steps[block]
    step.processes = processes
    draft.used.update(processes)
    if len(set(processes)) < len(processes):
        block.refuse("processes", "a process that runs twice in one time step is not supported")
    runs = [list(run) for kills, run in itertools.groupby(processes, _is_mortality) if kills]
    if len(runs) > 1:
        block.refuse("processes", "the mortality processes of a time step must follow one another")
    step.mortality = runs[0] if runs else []


def write_seasons(draft: Draft) -> None:
    lengths = draft.season_lengths or [1 / len(draft.steps)] * len(draft.steps)
    draft.tree["season"] = [
        {
            "name": step.name,
            "length": length,
            "steps": [step.steps[process] for process in step.processes if process in step.steps],
        }
        for step, length in zip(draft.steps.values(), lengths, strict=True)
    ]


def _is_mortality(process: Block) -> bool:
    return process.has("type") and "mortality" in process.raw("type")[0].lower()
