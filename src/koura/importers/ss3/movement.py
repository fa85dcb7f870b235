"""Movement between areas."""

from typing import Any

from koura.importers.ss3.draft import SynthesisDraft
from koura.importers.ss3.levels import in_runs
from koura.importers.ss3.terms import Amount, exp, signed

_AS_FIRST_ROUTE, _AS_YOUNG = -9999, -9998  # values of a rate of movement


def add_movement(draft: SynthesisDraft) -> None:
    biology = draft.control.biology
    for season in sorted({int(row[0]) - 1 for row in biology.movements}):
        rows = [at for at, row in enumerate(biology.movements) if row[0] == season + 1]
        shares = {
            at: _shares(draft, at, rows)
            for at in rows
            if biology.movements[at][2] != biology.movements[at][3]
        }
        by_age = any(len(set(own.values())) > 1 for own in shares.values())
        if by_age and season == len(draft.seasons) - 1:
            why = "Stock Synthesis moves fish by one age at equilibrium, and by the next in later years"
            draft.unsupported(
                biology.movements[rows[0]].place, "movement by age in the year's last season", why
            )
        rates: dict[str, dict[str, Any]] = {}
        for at, own in shares.items():
            row = biology.movements[at]
            route = rates.setdefault(draft.area(row[2]), {}).setdefault(
                draft.area(row[3]), {"by": "category"} | {one.name: 0 for one in draft.categories}
            )
            share = draft.values.define(f"moving_{at + 1}", row.place, in_runs("bin", own))
            route |= {one.name: share for one in draft.categories if one.pattern + 1 == row[1]}
        written = {"type": "migration", "rate": rates}
        draft.add("process", f"movement_{draft.seasons[season]}", biology.movements[rows[0]].place, written)


def _shares(draft: SynthesisDraft, at: int, rows: list[int]) -> dict[int, Amount]:
    """By age, the share that takes one route."""
    biology, row = draft.control.biology, draft.control.biology.movements[at]
    season = int(row[0]) - 1
    rivals = [one for one in rows if biology.movements[one].values[1:3] == row.values[1:3]]
    stays = any(biology.movements[one][3] == row[2] for one in rivals)
    late = (
        draft.season_starts[season]
        + draft.durations[season] * (1 - 1 / draft.data.subseasons)
        - draft.born_at
    )
    found = {}
    for age in range(draft.data.last_age + 1):
        weights = {one: _weight(draft, one, age) for one in rivals}
        moves = max(age + late, 0) >= biology.first_moving_age
        found[age] = weights[at] / sum(weights.values(), start=0.0 if stays else 1.0) if moves else 0.0
    return found


def _weight(draft: SynthesisDraft, at: int, age: int) -> Amount:
    biology = draft.control.biology
    row, lines = biology.movements[at], biology.movement_rates[at]
    codes = [draft.values.code(line, lambda value: value in (_AS_FIRST_ROUTE, _AS_YOUNG)) for line in lines]
    young, old = (
        draft.values(biology.movement_rates[0][end] if codes[end] == _AS_FIRST_ROUTE else line)
        for end, line in enumerate(lines)
    )
    old = young if codes[1] == _AS_YOUNG else old
    between = (
        young
        if old == young or age <= row[4]
        else old
        if age >= row[5]
        else young + (old - young) * ((age - row[4]) / (row[5] - row[4]))
    )
    leaving = row[2] != row[3] and len(draft.seasons) > 1
    return signed(exp(between) * (draft.durations[int(row[0]) - 1] if leaving else 1.0))
