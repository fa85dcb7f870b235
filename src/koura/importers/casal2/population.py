"""@model, @categories and @time_step."""

import itertools

from koura import limits
from koura.errors import InputError, Problem
from koura.importers.casal2.blocks import Block
from koura.importers.casal2.categories import Categories
from koura.importers.casal2.draft import Draft, Step
from koura.importers.casal2.time_varying import changes_the_unfished_state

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
    by_length = block.option("type", ("age", "length"), "age") == "length"
    draft.years = range(block.integer("start_year"), block.integer("final_year") + 1)
    if not 0 < len(draft.years) < limits.MAX_YEARS:
        raise block.error("final_year", f"must be from start_year to {limits.MAX_YEARS:,} years after it")
    draft.grams = GRAMS[block.option("base_weight_units", list(GRAMS), "tonnes")]
    draft.length_bins = block.numbers("length_bins") if by_length or block.has("length_bins") else []
    draft.length_plus = block.switch("length_plus", True)
    bins = _sizes(draft, block) if by_length else _ages(draft, block)
    draft.ignore_keys(block, "it has no bearing on the results", "threads")
    draft.lead = int(any(changes_the_unfished_state(draft, one) for one in draft.each("time_varying")))
    project_to = block.integer("projection_final_year", 0)
    draft.origins["population"] = block.place
    draft.tree["population"] = {
        "structure": "size" if by_length else "age",
        "bins": bins,
        "years": None,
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
    if len(phases) not in (1, 2):
        block.refuse("initialisation_phases", "Koura can import an unfished phase, and one more after it")
    for label in phases:
        with draft.problems.catching():
            draft.phases.append(draft.find("initialisation_phase", label, block, "initialisation_phases"))
    draft.used.update(draft.phases)


def _ages(draft: Draft, block: Block) -> dict[str, int]:
    draft.ages = range(block.integer("min_age", 0), block.integer("max_age") + 1)
    if not 1 < len(draft.ages) <= limits.MAX_BINS:
        raise block.error("max_age", f"must be above min_age, by less than {limits.MAX_BINS:,}")
    draft.plus_group = block.switch("age_plus|age_plus_group", True)
    draft.ignore_keys(block, "it has no bearing on an age model's results", "length_plus_group")
    return {"from": draft.ages[0], "to": draft.ages[-1]}


def _sizes(draft: Draft, block: Block) -> list[float]:
    """The last bin's animals have the size length_plus_group, which is to be its midpoint."""
    if not draft.length_plus:
        raise block.error("length_plus", "false is not supported, as Casal2's growth needs a plus group")
    draft.sizes = [*draft.length_bins, 2 * block.number("length_plus_group") - draft.length_bins[-1]]
    if not 2 < len(draft.sizes) <= limits.MAX_BINS or sorted(set(draft.sizes)) != draft.sizes:
        raise block.error(
            "length_bins", "needs at least two lengths, in rising order, below length_plus_group"
        )
    return draft.sizes


def read_categories(draft: Draft, block: Block) -> None:
    """Makes each category's block of growth."""
    draft.categories = Categories.read(block)
    draft.tree["population"]["categories"] = list(map(draft.category, draft.categories.names))
    key, command = (
        ("growth_increment|growth_increments", "growth_increment")
        if draft.sizes
        else ("age_lengths", "age_length")
    )
    labels = block.one_each(key, len(draft.categories.names)) if block.has(key) else []
    draft.made[block] = []
    with draft.problems.catching():
        draft.made[block] = [draft.find(command, label, block, key) for label in labels]
    draft.used.update(draft.made[block])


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
    if sum(kills for kills, _ in itertools.groupby(processes, step.mortality.__contains__)) > 1:
        block.refuse("processes", "the mortality processes of a time step must follow one another")


def write_seasons(draft: Draft) -> None:
    lengths = draft.season_lengths or [1 / len(draft.steps)] * len(draft.steps)
    draft.tree["population"]["years"] = [draft.all_years[0], draft.years[-1]]
    if draft.lead:
        draft.comments["population.years"] = "the first is added, unfished, for Casal2's starting biology"
    draft.tree["season"] = [
        {
            "name": step.name,
            "length": length,
            "steps": step.names(step.processes),
        }
        for step, length in zip(draft.steps.values(), lengths, strict=True)
    ]
