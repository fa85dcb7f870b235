"""The axes, and the order of the year."""

from typing import Any

import numpy as np

from koura.importers.ss3.draft import SEXES, SynthesisDraft


def add_axes(draft: SynthesisDraft) -> None:
    data, categories = draft.data, draft.categories
    draft.origins["population"] = data.places["years"]
    draft.tree["population"] |= {
        "structure": "age",
        "bins": {"from": 0, "to": data.last_age},
        "years": [data.first_year, data.last_year],
        "project_to": data.last_year + draft.files.forecast.years if draft.files.forecast.years > 1 else None,
        "categories": [one.name for one in categories] if len(categories) > 1 else None,
        "areas": [draft.area(at + 1) for at in range(data.areas)] if data.areas > 1 else None,
        "length_unit": "cm",
        "numbers_unit": "thousands",
        "animal_weight_unit": "kg",
    }
    if draft.sex_axis == "sex":
        members = {
            SEXES[sex]: [one.name for one in categories if one.sex == sex] for sex in range(data.sexes)
        }
        draft.tree["group"]["sex"] = members


def edges(values: list[float]) -> Any:
    widths = np.diff(values)
    even = np.allclose(widths, widths[0], rtol=0, atol=1e-9)
    return {"from": values[0], "to": values[-1], "width": float(widths[0])} if even else values


def add_seasons(draft: SynthesisDraft) -> None:
    """Sets `born_at` too."""
    data, biology = draft.data, draft.control.biology
    first = biology.settlements[0]
    month, age = first[1], first[3]
    if any((row[1], row[3]) != (month, age) for row in biology.settlements):
        draft.unsupported(first.place, "settlement at more than one time")
    season, _, share = draft.moment(month)
    steps = [["fishing"] for _ in draft.seasons]
    if (month, age) == (1, 1):  # they join at the year's end, and are at once a year old
        steps[-1].append("recruitment")
        draft.born_at = 1.0
    else:
        if age or share or not data.spawning_month <= month < 13:
            advice = (
                "recruits settle at age 0 as a season begins, not before spawning, or at age 1 in month 1"
            )
            draft.unsupported(first.place, "this time of settlement", advice)
        steps[season].insert(0, "recruitment")
        draft.born_at = draft.season_starts[season]
    waiting = bool(age) or season != draft.moment(data.spawning_month)[0]
    for row in biology.movements:
        if waiting and row[0] - 1 == (season - 1) % len(steps) and row[2] != row[3]:
            why = "Stock Synthesis moves the recruits before they settle, but not at equilibrium"
            draft.unsupported(row.place, "movement in the season before a later settlement", why)
    steps[-1].append("ageing")
    for moving in sorted({int(row[0]) - 1 for row in biology.movements}):
        steps[moving].insert(1 + steps[moving].index("fishing"), f"movement_{draft.seasons[moving]}")
    draft.tree["season"] = [
        {"name": name, "length": length if len(steps) > 1 else None, "steps": own}
        for name, length, own in zip(draft.seasons, draft.durations, steps, strict=True)
    ]
