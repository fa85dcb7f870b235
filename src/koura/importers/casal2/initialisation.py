"""@initialisation_phase: the unfished equilibrium, and perhaps a fished one after it."""

import math
import re

from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft

EVENTS = {"mortality_initialisation_event": "numbers", "mortality_initialisation_event_biomass": "weight"}
_IDLE = (
    "tag",
    "mortality_event",
    "null_process",
    *EVENTS,
)  # in Casal2's initialisation, unless they are asked for
_INSERT = re.compile(r"([^()=]+)(?:\(([^()=]*)\))?=([^()=]+)")
_CLOSE, _FAR = 1e-6, 0.01  # shares of the animals from before a phase that outlive it


def read_phase(draft: Draft, block: Block) -> None:
    """Makes the events that take a catch in it."""
    if block not in draft.phases:
        block.asked.update(block.lines)
        return
    first = block is draft.phases[0]
    if (
        block.option("type", ("derived", "iterative") if first else ("iterative",), "iterative")
        == "iterative"
    ):
        block.integer("years")
        why = "Koura solves for the equilibrium"
        draft.ignore_keys(block, why, "convergence_years", "lambda", "plus_group")
    else:
        why = "a further year leaves an equilibrium as it is"
        draft.ignore_keys(block, why, "casal_initialisation_switch|casal_intialisation_switch")
    events = [one for step in draft.steps.values() for one in step.processes if one.kind in EVENTS]
    events = [one for one in events if one not in draft.inserted] + _inserted(draft, block)
    for label in block.words("exclude_processes") if block.has("exclude_processes") else ():
        process = draft.find("process", label, block, "exclude_processes")
        if not process.kind.startswith(_IDLE):
            block.refuse("exclude_processes", f"leaving out {label} is not supported")
        events = [one for one in events if one is not process]
    if first and events:
        block.refuse(None, f"the first phase sets B0, so it must not fish: exclude {events[0].label} from it")
    draft.made[block] = events


def write_start(draft: Draft) -> None:
    """Casal2's second phase keeps the recruitment of its first."""
    for block in draft.phases:
        if block.kind != "derived" and (block is draft.phases[0] or draft.made[block]):
            _check_length(draft, block)
    fleets = {
        fishery.name: {"catch": draft.made[event]}
        for event in draft.made[draft.phases[-1]]
        for fishery in draft.fisheries[event].values()
    }
    if fleets and draft.lead:
        draft.phases[-1].refuse(
            None, "a fished start is not supported where the first year's biology differs"
        )
        draft.problems.found += draft.phases[-1].refused
    if fleets:
        draft.tree["initial"] = {"recruitment": "unfished", "fleet": fleets}
        draft.note("Koura adds no penalty if the stock cannot supply the catch of an initialisation phase.")
        draft.origins["initial"] = draft.phases[-1].place


def _inserted(draft: Draft, block: Block) -> list[Block]:
    """They join the year for good, and take nothing after the start."""
    key, events = "insert_processes", []
    for word in block.raw(key) if block.has(key) else ():
        if not (found := _INSERT.fullmatch(word)):
            raise block.error(key, f"{word} is not of the form time_step(process)=new_process")
        step, process = draft.step_of(block, key, found[1]), draft.find("process", found[3], block, key)
        if process.kind not in EVENTS:
            raise block.error(key, f"Koura can insert only: {', '.join(EVENTS)}")
        later = draft.find("process", found[2], block, key) if found[2] else None
        if later and later not in step.processes:
            raise block.error(key, f"{later.label} does not run in {found[1]}")
        if any(process in one.processes for one in draft.steps.values()):
            raise block.error(key, f"{process.label} is already in a time step")
        step.processes.insert(step.processes.index(later) if later else len(step.processes), process)
        draft.used.add(process)
        draft.inserted.add(process)
        events.append(process)
    return events


def _check_length(draft: Draft, block: Block) -> None:
    """Koura takes an iterative phase to have reached its equilibrium."""
    left = math.exp(-draft.least_mortality * block.integer("years"))
    if left > _FAR:
        cause = (
            f"is too few to reach an equilibrium, which Koura needs: up to {left:.0%} of animals outlive them"
        )
        draft.problems.add(block.problem("years", cause))
    elif left > _CLOSE:
        draft.note(
            f"{block} may stop short of the equilibrium that Koura uses, by a share of up to {left:.0e}."
        )
