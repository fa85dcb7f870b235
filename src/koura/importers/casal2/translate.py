"""Takes a configuration's blocks in the order in which they depend on one another."""

import itertools
from collections.abc import Callable
from pathlib import Path

from koura.errors import Problems, nearest
from koura.importers.casal2 import (
    additional_priors,
    age_weights,
    compositions,
    estimates,
    free_parameters,
    growth,
    increments,
    indices,
    initialisation,
    measures,
    mortality,
    observations,
    population,
    projections,
    recruitment,
    selectivities,
    shares,
    tagging,
    tidying,
    time_varying,
    transformations,
    transitions,
)
from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft
from koura.importers.casal2.syntax import read_blocks
from koura.importers.draft import Place

Reader = Callable[[Draft, Block], None]

_PROCESSES: dict[str, Reader] = {
    "ageing": recruitment.read_ageing,
    **dict.fromkeys((*recruitment.CURVES, *recruitment.CONSTANT), recruitment.read_recruitment),
    **dict.fromkeys(
        ("mortality_instantaneous", "mortality_instantaneous_retained"), mortality.read_instantaneous
    ),
    "mortality_constant_rate": mortality.read_constant_rate,
    **dict.fromkeys(mortality.EVENTS, mortality.read_event),
    **dict.fromkeys(("transition_category", "maturation"), transitions.read_transition),
    "growth": increments.read_growth,
    **dict.fromkeys(tagging.RELEASES, tagging.read_release),
    "tag_loss": tagging.read_loss,
    "null_process": lambda draft, block: None,
}
_OBSERVATIONS: dict[str, Reader] = {
    **dict.fromkeys(indices.TYPES, indices.read_index),
    **dict.fromkeys(compositions.TYPES, compositions.read_composition),
    **dict.fromkeys(shares.TYPES, shares.read_shares),
}
_IGNORED = {
    "report": "it only chooses output",
    "minimiser": "Koura has its own minimiser",
    "mcmc": "Koura has its own sampler; see koura sample",
    "profile": "it does not change the fit; see koura profile",
    "simulate": "it does not change the fit; see koura simulate",
    "assert": "it only checks a result",
}
# These do nothing unless another block names them.
_NAMED = (
    *("initialisation_phase", "time_step", "process", "age_length", "length_weight", "selectivity"),
    *("penalty", "catchability", "ageing_error", "likelihood", "growth_increment", "age_weight"),
)


def _read_process(draft: Draft, block: Block) -> None:
    reader = _PROCESSES[block.option("type", list(_PROCESSES))]
    if block in draft.used:
        reader(draft, block)
    else:
        block.asked.update(block.lines)


def _read_observation(draft: Draft, block: Block) -> None:
    if observations.is_scored(draft, block) if block.has("likelihood") else True:
        _OBSERVATIONS[block.option("type", list(_OBSERVATIONS))](draft, block)


_READERS: dict[str, Reader] = {
    "time_step": population.read_time_step,
    "initialisation_phase": initialisation.read_phase,
    "length_weight": growth.read_length_weight,
    "age_length": growth.read_age_length,
    "age_weight": age_weights.read_age_weight,
    "growth_increment": increments.read_increment,
    "selectivity": selectivities.read_selectivity,
    "penalty": mortality.read_penalty,
    "process": _read_process,
    "derived_quantity": measures.read_derived_quantity,
    "catchability": indices.read_catchability,
    "ageing_error": compositions.read_ageing_error,
    "likelihood": observations.read_likelihood,
    "observation": _read_observation,
    "time_varying": time_varying.read_time_varying,
    "parameter_transformation": transformations.read_transformation,
    "value": free_parameters.read_value,
    "estimate": estimates.read_estimate,
    "additional_prior": additional_priors.read_additional_prior,
}


def translate(config: Path, values: Path | None = None) -> Draft:
    """A draft whose tree holds plain values. Raises InputError with everything that stops the import."""
    problems = Problems()
    draft = Draft(blocks=read_blocks(config, problems), problems=problems, source=Place(str(config)))
    _sort_commands(draft)
    with problems.catching():
        draft.blocks += free_parameters.read_value_file(draft, values) if values else []
    with problems.catching():
        _read_blocks(draft, str(config))
    draft.raise_refusals()
    _finish(draft, config)
    return draft


def _sort_commands(draft: Draft) -> None:
    known = ("model", "categories", "project", *(_READERS.keys() - {"value"}), *_IGNORED)
    seen: dict[tuple[str, str], Block] = {}
    for block in draft.blocks:
        if block.command in _IGNORED:
            draft.ignore(block, _IGNORED[block.command])
        elif block.command not in known:
            draft.failed.add(block)
            hint = nearest(block.command, known)
            cause = f"this command is not supported. {hint if hint.startswith('Did') else ''}".strip()
            draft.problems.add(block.problem(None, cause))
        elif block.command == "estimate":  # nothing names one, so they may share a label
            continue
        elif block.label and (first := seen.setdefault((block.command, block.label), block)) is not block:
            cause = f"this label is already used at {first.start.file}, line {first.start.number}"
            draft.problems.add(block.problem(None, cause))


def _read_blocks(draft: Draft, file: str) -> None:
    first: dict[str, Reader] = {"model": population.read_model, "categories": population.read_categories}
    for command, reader in first.items():
        with draft.reading(block := population.only_block(draft, command, file)):
            reader(draft, block)
        if block in draft.failed:
            return  # nothing else can be understood without it
    for command, reader in _READERS.items():
        for block in draft.each(command):
            with draft.reading(block):
                reader(draft, block)
        if command == "process":
            tagging.write_releases(draft)
    growth.write_growth(draft, draft.each("categories")[0])


def _finish(draft: Draft, config: Path) -> None:
    population.write_seasons(draft)
    selectivities.write_curves(draft)
    age_weights.write_age_weights(draft)
    compositions.write_ageing_errors(draft)
    compositions.write_lengths(draft)
    measures.write_indicators(draft)
    initialisation.write_start(draft)
    projections.write_projection(draft)
    for block in itertools.chain(*map(draft.each, _NAMED)):
        if block not in draft.used:
            draft.ignore(block, "nothing in the model uses it")
    tidying.tidy(draft)
    in_model = draft.settle(f"{config.resolve().parent.name or config.stem}, imported from Casal2")
    estimates.check_estimates(draft, in_model)
