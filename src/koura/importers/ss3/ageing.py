"""Age bins and ageing error."""

from collections.abc import Callable
from typing import Any

from koura.importers.ss3.draft import SynthesisDraft
from koura.importers.ss3.files.parameters import Line
from koura.importers.ss3.files.stream import Row
from koura.importers.ss3.samples import Group
from koura.importers.ss3.shapes import Written, formula


def age_edges(draft: SynthesisDraft) -> list[float]:
    data = draft.data
    if any(age != int(age) or age > data.last_age for age in data.age_bins):
        what = "an age bin that is not whole, or lies beyond the last age"
        draft.once("age bins", lambda: draft.unsupported(data.places["age_bins"], what))
    return list(data.age_bins)


def ageing_error(draft: SynthesisDraft, group: Group) -> tuple[str, dict[str, Callable[[Row], Any]]]:
    """Its name, and the column that an observation needs where its samples differ in it."""
    count = len(draft.data.ageing_errors)
    readers = sorted({abs(row.whole(5, "the ageing error", -count, count)) for row in group.rows})
    if not readers[0]:
        raise group.place.error("every sample needs the number of an ageing error")

    if from_parameters(draft, group.rows[0]):
        return draft.once("estimated ageing", lambda: _add_curves(draft)), {}

    def add() -> str:
        name = draft.name(
            "ageing_error", f"reader{readers[0]}" if len(readers) == 1 else f"{group.fleet.name}_readers"
        )
        rows = [
            [f"reader{at}", *cells][len(readers) == 1 :] for at in readers for cells in _readings(draft, at)
        ]
        place, header = draft.data.ageing_errors[readers[0] - 1][0].place, ["reader", "age", "mean", "sd"]
        table = draft.add_table(f"ageing_{name}", place, header[len(readers) == 1 :], rows)
        return draft.add("ageing_error", name, place, {"type": "from_table", "data": table})

    column = {"reader": lambda row: f"reader{abs(int(row[5]))}"} if len(readers) > 1 else {}
    return draft.once(("readers", *readers), add), column


def from_parameters(draft: SynthesisDraft, row: Row) -> bool:
    """Whether a sample's ageing error is the one that the control file's parameters give."""
    errors = draft.data.ageing_errors
    return 1 <= abs(row[5]) <= len(errors) and errors[int(abs(row[5])) - 1][1][0] < 0


def ageing_varies(draft: SynthesisDraft) -> bool:
    return any(line.variation for line in draft.control.biology.ageing_error)


def _add_curves(draft: SynthesisDraft) -> str:
    """The bias and the sd each run from a young age to the last, along a line or an exponential curve."""
    lines, last = draft.control.biology.ageing_error, draft.data.last_age
    young = draft.values.steady(lines[0])
    if sum(sds[0] < 0 for _, sds in draft.data.ageing_errors) > 1 or not 0 <= young < last:
        draft.refuse(
            lines[0].place, "only one ageing error can come from parameters, from an age below the last"
        )

    def curve(text: str, first: Line, final: Line, power: Line) -> Written:
        given = {"young": draft.values(first), "old": draft.values(final)}
        progress = f"(x - {young:g}) / {last - young:g}"
        if draft.values.code(power, lambda value: value == 0) is None:
            given["power"] = draft.values(power)
            progress = f"(1 - exp(power * ({young:g} - x))) / (1 - exp(-power * {last - young:g}))"
        return formula(text.format(f"(x >= {int(young)}) * (young + (old - young) * {progress})"), **given)

    below = f" + (x < {int(young)}) * young * (x + 0.5) / {young + 0.5:g}" * (young >= 1)
    written = {
        "type": "from_curves",
        "mean": curve("x + {}", *lines[1:4]),
        "sd": curve("max({}" + below + ", 1e-9)", *lines[4:7]),
    }
    return draft.add("ageing_error", draft.name("ageing_error", "estimated"), lines[0].place, written)


def _readings(draft: SynthesisDraft, number: int) -> list[list[float]]:
    """Stock Synthesis rounds a reading down, and Koura to the nearest year."""
    means, sds = draft.data.ageing_errors[number - 1]
    return [
        [age, age if mean <= -1 else round(mean - 0.5, 12), max(sd, 1e-9)]
        for age, (mean, sd) in enumerate(zip(means.values, sds.values, strict=True))
    ]
