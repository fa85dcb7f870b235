"""@project: future catches and recruitment. What is unsupported is left out, as it cannot change the fit."""

from typing import Any

from koura.errors import InputError
from koura.importers.casal2.addresses import Address, read_address
from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft
from koura.importers.numbers import Number, Vector

_STRENGTHS = ("recruitment_multipliers", "standardised_recruitment_multipliers", "ycs_values")
_FROM_ESTIMATES = {"lognormal_empirical": "vary_like", "empirical_sampling": "resample_values"}


def write_projection(draft: Draft) -> None:
    """As in Casal2, a fleet takes nothing in a year for which it is given nothing."""
    future = range(draft.years[-1] + 1, (draft.tree["population"]["project_to"] or 0) + 1)
    processes: dict[str, Any] = {}
    catches = {fleet: dict(amounts) for fleet, (_, amounts) in draft.later_catches.items()}
    taken = [block for block in draft.each("project") if _read(draft, block, future, catches, processes)]
    if len(taken) < len(draft.each("project")):
        draft.note("Some @project blocks were not imported, so projections differ from Casal2's.")
    if not taken:
        return
    fleets = {
        fleet: {key: _by_year({year: catches[fleet].get(year, 0) for year in future})}
        for fleet, (key, _) in draft.later_catches.items()
    }
    draft.add("projection", "casal2", taken[0].place, {"fleet": fleets or None, "process": processes or None})


def _read(
    draft: Draft, block: Block, future: range, catches: dict[str, dict[int, float]], processes: dict[str, Any]
) -> bool:
    try:
        address, years = read_address(draft, block), block.integers("years")
        if not set(years) & set(future):
            raise block.error("years", "none of them lies from final_year to projection_final_year")
        scales = block.numbers("multiplier", len(years)) if block.has("multiplier") else [1.0] * len(years)
        if block.kind == "constant":
            scales = [
                scale * value
                for scale, value in zip(scales, block.numbers("values", len(years)), strict=True)
            ]
        values = dict(zip(years, scales, strict=True))
        if address.key in _STRENGTHS and address.block.kind.startswith("recruitment"):
            name = draft.name("process", address.block.label, address.block)
            strength = _strength(draft, block, address, values, future)
            if name in processes:
                raise address.error("a second block for one parameter is not supported")
        else:
            name, fleet = "", _fleet(draft, block, address)
        if unread := block.unread():
            raise InputError(*unread)
    except InputError as error:
        draft.ignored += error.problems
        return False
    if name:
        processes[name] = {"strength": strength}
    else:
        catches[fleet] |= values
    if min(years) < future[0] - (draft.made[address.block] if address.key == "ycs_values" else 0):
        draft.note(
            f"{block} begins before the projection does. Koura keeps the model's own values in those years."
        )
    return True


def _fleet(draft: Draft, block: Block, address: Address) -> str:
    fisheries = {
        f"method_{label.lower()}": one.name for label, one in draft.fisheries.get(address.block, {}).items()
    }
    if address.key not in fisheries:
        raise address.error("Koura imports projections of a method's catch, and of recruitment multipliers")
    block.option("type", ("constant",))
    return fisheries[address.key]


def _strength(
    draft: Draft, block: Block, address: Address, values: dict[int, float], future: range
) -> dict[str, Any]:
    kind = block.option("type", ("constant", "lognormal", *_FROM_ESTIMATES))
    lag = draft.made[address.block] if address.key == "ycs_values" else 0
    written: dict[str, Any] = {"by": "year", **{str(year): values.get(year - lag, 1) for year in future}}
    if len(levels := {written[str(year)] for year in future}) == 1:
        written = {"value": levels.pop()}
    if kind == "constant":
        return written
    if kind != "empirical_sampling" and block.number("mean", 0):
        raise block.error("mean", "other than 0 is not supported; use multiplier")
    if kind == "lognormal":
        return written | {
            "deviations": {"estimated": False, "sd": block.number("sigma"), "bias_correction": True}
        }
    years = [
        block.integer(key, usual - lag) + lag
        for key, usual in (("start_year", draft.years[0]), ("final_year", draft.years[-1]))
    ]
    if not draft.years[0] <= years[0] < years[1] <= draft.years[-1]:
        raise block.error(
            "start_year", "start_year and final_year must be two of the model's years, in order"
        )
    if address.key.startswith("standardised") and kind == "empirical_sampling":
        raise address.error("resampling the standardised values is not supported")
    past = f"process.{draft.name('process', address.block.label, address.block)}.strength"
    drawn = {"type": _FROM_ESTIMATES[kind], "of": past, "years": years}
    return written | {"deviations": {"estimated": False, "sd": 1, "future": drawn}}


def _by_year(values: dict[int, float]) -> Vector:
    return Vector("year", {str(year): Number(value) for year, value in values.items()})
