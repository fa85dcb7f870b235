"""@estimate."""

from typing import Any

from koura.importers.casal2.additional_priors import priors_on
from koura.importers.casal2.addresses import Address, numbers_at, read_address, read_addresses
from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft
from koura.importers.casal2.priors import PRIOR_KEYS, priors_of
from koura.importers.numbers import Number


def read_estimate(draft: Draft, block: Block) -> None:
    kind = block.option("type", list(PRIOR_KEYS))
    if block.switch("lognormal_transformation", False):
        block.refuse("lognormal_transformation", "true is not supported")
    address, draft.made[block] = read_address(draft, block), []
    if block.switch("mcmc_fixed|mcmc", False):
        draft.note(f"Casal2 holds {address} fixed while it samples, and Koura does not: fix it with --set.")
    if address.block.command == "process" and address.block not in draft.used and not block.has("same"):
        draft.ignore(block, "its process is in no time step")
        return
    numbers, phase = numbers_at(draft, address), block.integer("estimation_phase", 1)
    lowers, uppers = (block.numbers(key, len(numbers)) for key in ("lower_bound", "upper_bound"))
    priors, followers = priors_of(block, kind, len(numbers)), _followers(draft, block, numbers)
    if numbers[0] in draft.restored:
        _priors_on_restored(draft, block, address, numbers, priors)
        priors = [None] * len(numbers)
    for number, lower, upper, prior in zip(numbers, lowers, uppers, priors, strict=True):
        if number in draft.dummies:
            continue
        if not lower <= number.value <= upper:
            block.refuse(
                "lower_bound", f"the value {number.value:g} is outside its bounds, {lower:g} to {upper:g}"
            )
        elif lower < upper:  # equal bounds hold it fixed
            estimate = {"bounds": [lower, upper], "prior": prior, "phase": phase if phase > 1 else None}
            number.estimate = {key: value for key, value in estimate.items() if value is not None}
    for at, follower in enumerate(followers):
        follower.same_as = numbers[at % len(numbers)]
    draft.made[block] = numbers


def check_estimates(draft: Draft, in_model: set[Number]) -> None:
    for block in draft.each("estimate"):
        if any(number.estimate and number not in in_model for number in draft.made[block]):
            draft.ignore(block, "nothing in the model depends on this parameter")


def _followers(draft: Draft, block: Block, numbers: list[Number]) -> list[Number]:
    addresses = read_addresses(draft, block, "same") if block.has("same") else []
    followers = [one for address in addresses for one in numbers_at(draft, address)]
    if len(numbers) > 1 and len(followers) not in (0, len(numbers)):
        raise block.error("same", f"names {len(followers)} values for {len(numbers)} that are estimated")
    claimed = [*numbers, *followers]
    if len(set(claimed)) < len(claimed) or any(one.estimate or one.same_as for one in claimed):
        raise block.error("parameter", "names a value that is already estimated, or the same as another")
    if any(one.definition for one in claimed):
        raise block.error(
            "parameter", "names a value that is transformed; estimate the transformation's instead"
        )
    return followers


def _priors_on_restored(
    draft: Draft, block: Block, address: Address, numbers: list[Number], priors: list[Any]
) -> None:
    whole = draft.made.get(address.block) if address.index is None else None
    for table in priors_on(draft, whole, [draft.restored[number] for number in numbers], priors):
        draft.add("penalty", draft.name("penalty", f"{address.block.label}_prior"), block.place, table)
