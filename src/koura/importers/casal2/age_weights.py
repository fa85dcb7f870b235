"""@age_weight: mean weights at age by year, which some blocks use in place of those from lengths."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from koura.importers.casal2.blocks import Block, Line
from koura.importers.casal2.draft import Draft
from koura.importers.casal2.length_tables import read_by_year
from koura.importers.casal2.population import GRAMS


def read_age_weight(draft: Draft, block: Block) -> None:
    """Makes its weights [age] before the first year, and then in each."""
    block.option("type", ("data",))
    scale = GRAMS[block.option("units", list(GRAMS), "kgs")] / draft.grams
    given = {year: scale * weights for year, weights in sorted(read_by_year(draft, block).items())}
    if missing := [year for year in draft.years if year not in given]:
        raise block.error("table data", f"has no row for {missing[0]}")
    rows = list(given.values())
    starts = {"terminal_year": rows[-1], "first_year": rows[0], "mean": np.mean(rows, axis=0)}
    start = starts[block.option("equilibrium_method", list(starts), "terminal_year")]
    if start is starts["mean"] and scale != 1:
        draft.note(
            f"Some versions of Casal2 convert the units of {block} twice for its mean, which changes the "
            "unfished state. Koura converts them once."
        )
    if any(
        not np.array_equal(given[year], given[draft.years[-1]]) for year in given if year > draft.years[-1]
    ):
        draft.note(
            f"Koura's projections keep the weights of {draft.years[-1]}, and not later rows of {block}."
        )
    draft.lead |= not np.array_equal(start, given[draft.years[0]])
    draft.made[block] = start, [given[year] for year in draft.years]


def weight_of(draft: Draft, asker: Block, key: str | Line, labels: Mapping[str, str]) -> Any:
    """A curve's name, or a switch between curves, from a label for each category; None if all are none."""
    if all(label.lower() == "none" for label in labels.values()):
        return None
    blocks = {category: draft.find("age_weight", label, asker, key) for category, label in labels.items()}
    draft.used.update(blocks.values())
    names = {category: draft.name("curve", block.label, block) for category, block in blocks.items()}
    if len(set(names.values())) == 1:
        return next(iter(names.values()))
    of = {draft.category(category): names.get(category, 0) for category in draft.categories.names}
    return {"type": "switch", "by": "category", "of": of}


def write_age_weights(draft: Draft) -> None:
    for block in filter(draft.used.__contains__, draft.each("age_weight")):
        (start, yearly), name = draft.made[block], draft.name("curve", block.label, block)
        rows = (
            [year, *(float(f"{weight:.15g}") for weight in weights)]
            for year, weights in zip(draft.all_years, [*[start] * draft.lead, *yearly], strict=True)
        )
        table = draft.add_table(name, block.place, ["year", *map(str, draft.ages)], rows)
        draft.add("curve", name, block.place, {"type": "values", "values": {"by": "bin", "table": table}})
