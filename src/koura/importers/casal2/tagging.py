"""The @process blocks that release tags, and that lose them."""

import itertools
from typing import Any

import attrs

from koura.importers.casal2.addresses import is_addressed
from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft
from koura.importers.casal2.mortality import shares_of_year
from koura.importers.casal2.selectivities import find_selectivity, listed_selectivities, selectivity_of
from koura.importers.numbers import Number, formula

RELEASES = ("tag_by_length", "tag_by_age", "tagging")


@attrs.frozen
class Manner:
    """Releases in the same manner, in different years, become one process."""

    kind: str
    untagged: tuple[str, ...]
    selectivities: tuple[Block, ...]
    cap: float
    penalised: bool


@attrs.frozen
class Release:
    block: Block
    manner: Manner
    tagged: list[str]
    lost: Number
    rows: dict[int, list[list[Any]]]  # by year, without it


def read_release(draft: Draft, block: Block) -> None:
    if (block.kind == "tagging") != bool(draft.sizes):
        raise block.error(
            "type", f"{block.kind} is not for a{' length' if draft.sizes else 'n age'}-based model"
        )
    groups = draft.categories.groups(block, "from")
    untagged, tagged = draft.categories.listed(block, "from"), draft.categories.listed(block, "to")
    if len(tagged) != len(untagged):
        raise block.error("to", f"has {len(tagged)} categories for {len(untagged)} in from")
    chosen = listed_selectivities(draft, block, "selectivities", groups)
    older = block.option("compatibility_option", ("casal2", "casal"), "casal2") == "casal"
    if older and len(untagged) > 1:
        block.refuse("compatibility_option", "casal is supported only for one category in from")
    if block.has(key := "initial_mortality_selectivity") and draft.made.get(
        find_selectivity(draft, block.word(key), block, key)
    ):
        block.refuse(key, "other than a constant 1 is not supported")
    draft.ignore_keys(block, "it only checks the data", "tolerance")
    manner = Manner(
        block.kind,
        tuple(untagged),
        tuple(chosen.values()),
        block.number("u_max", 0.99),
        _penalised(draft, block),
    )
    rows = _by_age(draft, block, chosen) if block.kind == "tag_by_age" else _by_length(draft, block)
    draft.made[block] = Release(block, manner, tagged, block.scalar("initial_mortality", 0), rows)


def write_releases(draft: Draft) -> None:
    """Each year's releases keep their order."""
    for step in draft.steps.values():
        for releasing, run in itertools.groupby(
            step.processes, lambda one: isinstance(draft.made.get(one), Release)
        ):
            joined: list[list[Release]] = []
            for release in (draft.made[block] for block in run if releasing):
                busy = [
                    at
                    for at, others in enumerate(joined)
                    if any(release.rows.keys() & o.rows.keys() for o in others)
                ]
                free = [
                    others
                    for others in joined[max(busy, default=-1) + 1 :]
                    if others[0].manner == release.manner
                ]
                if free:
                    free[0].append(release)
                else:
                    joined.append([release])
            names = [
                _add_process(draft, releases)
                for releases in joined
                if any(any(r.rows.values()) for r in releases)
            ]
            if names:
                step.steps[joined[0][0].block] = names


def read_loss(draft: Draft, block: Block) -> None:
    """As in Casal2, an animal that loses its tag leaves the population."""
    groups, categories = draft.categories.groups(block), draft.categories.listed(block)
    if any(
        draft.made.get(one) for one in listed_selectivities(draft, block, "selectivities", groups).values()
    ):
        block.refuse("selectivities", "other than a constant 1 are not supported for tag loss")
    rates = block.vector("tag_loss_rate", categories, block.numbers("tag_loss_rate", len(categories)))
    rate = Number(
        0, f"{block.label}_rate", definition=draft.by_category(dict(zip(categories, rates, strict=True)))
    )
    share = Number(0, f"{block.label}_time", definition=draft.by_season(shares_of_year(draft, block)))
    first = block.integer("year")
    if block.option("tag_loss_type", ("single", "double"), "single") == "single":
        begun = draft.by_year({year: Number(float(year >= first)) for year in draft.years}, Number(0))
        lost = formula(
            "1 - exp(-{0} * {1} * {2})", rate, share, Number(0, f"{block.label}_begun", definition=begun)
        )
    else:
        years = draft.by_year({year: Number(max(year - first, 0)) for year in draft.years}, Number(0))
        keeping_one = "(1 - (1 - exp(-{0} * %s))^2)"
        text = f"1 - ({keeping_one % '{2}'} / {keeping_one % 'max({2} - 1, 0)'})^{{1}}"
        lost = formula(text, rate, share, Number(0, f"{block.label}_years", definition=years))
    name = draft.name("process", block.label, block)
    draft.runs(block, draft.add("process", name, block.place, {"type": "removal", "share": lost}))


def _penalised(draft: Draft, block: Block) -> bool:
    if (label := block.word("penalty", "none").lower()) == "none":
        return False
    if found := [one for one in draft.each("penalty") if one.label.lower() == label]:
        draft.used.update(found)
    else:
        draft.note(
            f"There is no @penalty {block.word('penalty')}, so, as in Casal2, a short release costs nothing."
        )
    return bool(found)


def _counts(draft: Draft, block: Block, width: int) -> dict[int, list[float]]:
    years, shares = block.integers("years"), block.has("table proportions")
    table = "proportions" if shares else "numbers"
    totals = block.numbers("n", len(years)) if shares else [1.0] * len(years)
    if not shares:
        draft.ignore_keys(block, "the table holds the numbers themselves", "n")
    found = {}
    for row in block.table(table):
        if row.words[0].lower() == "year":
            continue
        year, *values = block.row_numbers(row)
        if (
            year not in years
            or year not in draft.years
            or year in found
            or len(values) != width
            or min(values) < 0
        ):
            raise block.error(
                row, f"needs one of the process's years, and {width} values that are not negative"
            )
        found[int(year)] = [totals[years.index(int(year))] * value for value in values]
    if missing := [year for year in years if year not in found]:
        raise block.error(f"table {table}", f"has no row for {missing[0]}")
    return found


def _by_length(draft: Draft, block: Block) -> dict[int, list[list[Any]]]:
    if not draft.length_bins:
        raise block.error(None, "needs length_bins in @model")
    spans = draft.length_spans(draft.length_bins, draft.length_plus)
    return {
        year: [[*span, count] for span, count in zip(spans, counts, strict=True) if count]
        for year, counts in _counts(draft, block, len(spans)).items()
    }


def _by_age(draft: Draft, block: Block, chosen: dict[str, Block]) -> dict[int, list[list[Any]]]:
    """Casal2 does not share these numbers among the categories: each is given them, times its selectivity."""
    ages = range(block.integer("min_age"), block.integer("max_age") + 1)
    if not ages or ages[0] not in draft.ages or ages[-1] not in draft.ages:
        raise block.error("max_age", "min_age and max_age must be among the model's ages, in order")
    if any(
        one.kind != "constant" or one.has("beta") or is_addressed(draft, one, "c") for one in chosen.values()
    ):
        raise block.error("selectivities", "other than fixed constants are not supported for tagging by age")
    if len(chosen) > 1:
        draft.note(f"As in Casal2, {block} tags its numbers in each of its categories, and not among them.")
    return {
        year: [
            [draft.category(name), age, count * one.number("c", 1)]
            for name, one in chosen.items()
            for age, count in zip(ages, counts, strict=True)
            if count
        ]
        for year, counts in _counts(draft, block, len(ages)).items()
    }


def _add_process(draft: Draft, releases: list[Release]) -> str:
    first, manner = releases[0], releases[0].manner
    name = draft.name("process", "tagging" if len(releases) > 1 else first.block.label)
    by_year = {year: release for release in releases for year in release.rows}
    rows = [[year, *row] for year in sorted(by_year) for row in by_year[year].rows[year]]
    by_age = manner.kind == "tag_by_age"
    header = ["year", *(("category", "age") if by_age else ("size", "to")), "released"]
    tagged = {str(year): list(map(draft.category, by_year[year].tagged)) for year in sorted(by_year)}
    chosen = dict(zip(manner.untagged, manner.selectivities, strict=True))
    lost = draft.by_year({year: release.lost for year, release in by_year.items()}, first.lost)
    table = {
        "type": "tagging",
        "untagged": list(map(draft.category, manner.untagged)),
        "tagged": tagged if len(releases) > 1 else next(iter(tagged.values())),
        "releases": draft.add_table(name, first.block.place, header, rows),
        "selectivity": None if by_age else selectivity_of(draft, chosen),
        # In Casal2's age-based models, those that are said to die stay among the untagged.
        "initial_mortality" if draft.sizes else "initial_shedding": lost,
        "max_share": manner.cap,
        "shortfall_weight": None if manner.penalised else 0,
    }
    if manner.kind == "tag_by_length" and len(manner.untagged) > 1:
        _offer_old_fault(draft, name, table["tagged"])
    return draft.add("process", name, first.block.place, table)


def _offer_old_fault(draft: Draft, name: str, tagged: Any) -> None:
    about = "Every tagged animal joins the first of its `to` categories, as in Casal2 v22.09"
    scenario = draft.tree["scenario"].setdefault("casal2_v22", {"about": about, "process": {}})
    firsts = {year: names[:1] for year, names in tagged.items()} if isinstance(tagged, dict) else tagged[:1]
    scenario["process"][name] = {"tagged": firsts}
    draft.note(
        "Casal2 v22.09 put all the animals of a tag_by_length into its first `to` category, a fault that "
        "later versions lack. To repeat that version's results, add --scenario casal2_v22."
    )
