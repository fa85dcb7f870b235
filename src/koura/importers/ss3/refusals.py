"""The settings that belong to no one part of the model, and that Koura cannot follow."""

from koura.importers.ss3.draft import BALLPARK, DEVIATIONS, MORPHS, PRIORS, SynthesisDraft
from koura.importers.ss3.files.data import PREDATOR

_PROFILED = -9999  # a phase


def refuse_the_rest(draft: SynthesisDraft) -> None:
    data, control, starter = draft.data, draft.control, draft.files.starter
    biology = control.biology
    if starter.retrospective:
        draft.unsupported(
            starter.retrospective_place, "a retrospective year", "set it to 0, and use `koura retro`"
        )
    if starter.last_phase <= 0:
        draft.note("starter.ss turns estimation off, but every parameter with a phase is estimated here.")
    _check_fixed_values(draft)
    if draft.year_length < 1:
        _check_short_year(draft)
    for fleet in data.fleets:
        if fleet.kind == PREDATOR:
            draft.unsupported(fleet.place, "a predator fleet")
    if biology.seasonal:
        draft.unsupported(biology.seasonal[0].place, "a seasonal effect on biology")
    if control.fishing.ballpark_year >= data.first_year and draft.weight(BALLPARK)[0]:
        draft.unsupported(
            control.fishing.places["ballpark"], "a ballpark F in the last phase", "make its year negative"
        )
    if (used := [row for row in data.morph_samples if row[2] > 0]) and draft.weight(MORPHS)[0]:
        draft.unsupported(used[0].place, "a morph composition")
    weight, place = draft.weight(PRIORS)
    draft.values.with_priors = weight != 0
    if weight not in (0, 1):
        draft.unsupported(place, "a lambda on priors other than 0 or 1")
    weight, place = draft.weight(DEVIATIONS)
    deviating = any(line.variation and line.variation.deviation_link for line in control.lines)
    if weight > 0:
        draft.values.deviation_spread = weight**-0.5
    elif deviating or control.selectivities.surfaces:
        draft.unsupported(place, "a lambda of 0 on parameter deviations", "give them a large sd")


def _check_short_year(draft: SynthesisDraft) -> None:
    data, place = draft.data, draft.data.places["seasons"]
    if len(data.months) > 1:
        draft.refuse(place, "a year of under 12 months can have only one season")
    if data.spawning_month != 1 or data.tags or any(row[1] != 1 for row in draft.control.biology.settlements):
        draft.unsupported(
            place, "a year of under 12 months with tags, or spawning or settlement after month 1"
        )
    draft.note(
        f"Each of this model's years and ages is a step of {sum(data.months):g} months. "
        "F, yields and catches are those of one step."
    )


def _check_fixed_values(draft: SynthesisDraft) -> None:
    files = draft.files
    if files.estimates and files.disputed:
        source = files.estimates.name if files.starter.reads_estimates else "the control file"
        draft.note(
            f"The control file and {files.estimates.name} differ in what is fixed: "
            f"{', '.join(files.disputed)}. These come from {source}, as starter.ss asks."
        )
    for line in draft.control.lines:
        if line.phase == _PROFILED:
            draft.unsupported(line.place, "a value from profilevalues.ss", "give it here, with a phase of -1")
