"""@time_varying."""

import re
from statistics import fmean

from koura.importers.casal2.addresses import Address, is_addressed, numbers_at, read_address
from koura.importers.casal2.blocks import Block, expand
from koura.importers.casal2.draft import Draft
from koura.importers.numbers import Number, formula

_SETTING = ("estimate", "value")


def read_time_varying(draft: Draft, block: Block) -> None:
    kind = block.option("type", ("constant", "exogenous", "annual_shift", "linear"))
    address, years = read_address(draft, block), block.integers("years")
    if len(numbers := numbers_at(draft, address)) != 1 or numbers[0].definition:
        raise address.error("must name one value, which is not transformed and does not already vary")
    if not years or len(set(years)) < len(years):
        raise block.error("years", "must list some years, each once")
    (number,), elements = numbers, address.block.estimable[address.key]
    usual = Number(number.value, number.name)  # what an @estimate of the same address means
    elements |= {index: usual for index, one in elements.items() if one is number}
    if kind == "constant":
        values = block.vector("values", years, block.numbers("values|value", len(years)))
        number.definition = draft.by_year(dict(zip(years, values, strict=True)), usual)
    else:
        shifted = _linear(draft, block, years) if kind == "linear" else _shifted(draft, block, years, usual)
        shifted.name = f"{block.label}_value"
        everywhere = set(years) >= set(draft.all_years)
        number.definition = (
            shifted.definition if everywhere else draft.by_year(dict.fromkeys(years, shifted), usual)
        )
    number.name = block.label
    _note_differences(draft, block, address, years)


def _note_differences(draft: Draft, block: Block, address: Address, years: list[int]) -> None:
    last, shifts = draft.years[-1], block.kind == "annual_shift"
    if draft.tree["population"]["project_to"] and max(years) >= last:
        draft.note(
            f"Koura's projections keep {address} at its value of {last}. Casal2's follow {block}, and "
            "then return to the usual value: set it in the [projection] to do the same."
        )
    by_category = set(address.block.estimable[address.key]) <= set(draft.categories.names)
    if by_category and (shifts or not set(years) >= set(draft.years)):
        draft.note(
            f"Casal2 loses the usual value of {address} under {block}, as of any value by category. "
            "Koura keeps it, so results may differ."
        )
    if shifts and (
        is_addressed(draft, block, "[abc]") or is_addressed(draft, address.block, address.key, by=_SETTING)
    ):
        draft.note(
            f"Casal2 works out {block} once, from the values in its configuration. Koura's follows "
            "the estimates, so results may differ."
        )


def changes_the_unfished_state(draft: Draft, block: Block) -> bool:
    """Whether the first year has a value that Casal2's initialisation would use, but does not have."""
    words = {key: line.words[1:] for key, line in block.lines.items()}
    found = re.match(r"(\w+)\[([^\]]+)\]", "".join(words.get("parameter", block.label)).lower())
    try:
        if not found or str(draft.years[0]) not in expand(words.get("years", ())):
            return False
    except ValueError:  # reported when the block is read
        return False
    if found[1] != "selectivity":
        return found[1] not in ("catchability", "observation", "ageing_error")
    lines = (
        line
        for command in ("process", "derived_quantity")
        for one in draft.each(command)
        for line in one.lines.values()
    )
    return any(found[2] in re.split(r"[\s*,]", " ".join(line.words).lower()) for line in lines)


def _shifted(draft: Draft, block: Block, years: list[int], usual: Number) -> Number:
    """By a polynomial of a covariate, less its mean."""
    key = "exogenous_variable" if block.word("type").lower() == "exogenous" else "values"
    values = dict(zip(years, block.numbers(key, len(years)), strict=True))
    over = block.integers("scaling_years") if key == "values" and block.has("scaling_years") else years
    if not over or not set(over) <= set(years):
        raise block.error("scaling_years", "must be some of its years")
    mean = fmean(values[year] for year in over)
    centred = {year: Number(value - mean) for year, value in values.items()}
    covariate = Number(0, f"{block.label}_covariate", definition=draft.by_year(centred, Number(0)))
    if key != "values":
        return formula("{0} + {1} * {2}", usual, block.scalar("a"), covariate)
    slopes = map(block.scalar, "abc")
    return formula("{0} + {2} * {1} + {3} * {1}^2 + {4} * {1}^3", usual, covariate, *slopes)


def _linear(draft: Draft, block: Block, years: list[int]) -> Number:
    since = draft.by_year({year: Number(year - years[0]) for year in years}, Number(0))
    elapsed = Number(0, f"{block.label}_years", definition=since)
    return formula("{0} + {1} * {2}", block.scalar("intercept"), block.scalar("slope"), elapsed)
