"""Turns Stock Synthesis's files into the draft of a Koura model."""

from collections.abc import Callable

from koura.importers.ss3 import (
    advice,
    compositions,
    discards,
    fleets,
    growth,
    indices,
    mean_sizes,
    mortality,
    movement,
    plus_group,
    population,
    recruitment,
    refusals,
    sex_change,
    spawning,
    tags,
)
from koura.importers.ss3.draft import SynthesisDraft
from koura.importers.ss3.files.folder import Files

_STEPS: tuple[Callable[[SynthesisDraft], None], ...] = (
    refusals.refuse_the_rest,
    population.add_axes,
    population.add_seasons,
    sex_change.add_sex_change,
    spawning.add_weight_and_spawning,
    recruitment.add_recruitment,
    mortality.add_natural_mortality,
    movement.add_movement,
    fleets.add_fishing,
    indices.add_indices,
    discards.add_discards,
    mean_sizes.add_mean_sizes,
    compositions.add_lengths,
    compositions.add_ages,
    mean_sizes.add_sizes_at_age,
    tags.add_tags,
    lambda draft: growth.add_growth(draft) if draft.needs_lengths else None,
    lambda draft: None if draft.problems.found else advice.add_advice(draft),
)


def translate(files: Files, title: str) -> SynthesisDraft:
    """Raises InputError with everything that is refused."""
    draft = SynthesisDraft(source=files.main, files=files)
    for step in (*_STEPS, _write_numbers):
        with draft.problems.catching():
            try:
                step(draft)
            except ArithmeticError:
                cause = (
                    "a parameter or setting gives an infinite or undefined number, as from a division by zero"
                )
                raise files.control_place.error(cause) from None
    draft.settle(title)
    plus_group.settle_renewal(draft)
    return draft


def _write_numbers(draft: SynthesisDraft) -> None:
    if not draft.problems.found:
        draft.tree = draft.values.write(draft.tree)
