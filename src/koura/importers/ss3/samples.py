"""When each row of data was sampled, and the measure of the animals that it saw."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import attrs

from koura.importers.draft import Place
from koura.importers.ss3.draft import SynthesisDraft
from koura.importers.ss3.files.data import Fleet
from koura.importers.ss3.files.stream import Row
from koura.importers.ss3.fleets import POPE
from koura.importers.ss3.periods import Pooling, periods_of
from koura.importers.ss3.selectivity import patterns_of, selectivity
from koura.importers.ss3.spawning import empirical
from koura.importers.ss3.terms import Term, tidy

WHOLE, DISCARDED, KEPT = range(3)
LEAST_SD = 0.001  # stands in for one that is not above zero
_PARTS = ("caught", "discarded", "kept")

Time = tuple[int, int]  # a year, and a season from 0
Period = list[tuple[Time, float]]


@attrs.frozen
class Timing:
    subseason: int
    share: float | None  # of the season; None for the whole of it


@attrs.frozen
class Group:
    """The rows that make one observation."""

    fleet: Fleet
    timing: Timing
    kind: Any
    rows: list[Row]
    weight: float
    # For each time of its rows, where they are of super-periods: the times that it pools, and their weights.
    pooled: dict[Time, Period] = attrs.field(factory=dict)

    @property
    def place(self) -> Place:
        return self.rows[0].place


def fleet_of(draft: SynthesisDraft, row: Row) -> Fleet:
    return draft.data.fleets[abs(int(row[2])) - 1]


def time_of(draft: SynthesisDraft, row: Row) -> Time:
    return int(row[0]), _own_timing(draft, row)[0]


def _own_timing(draft: SynthesisDraft, row: Row) -> tuple[int, Timing]:
    fleet, month = fleet_of(draft, row), abs(row[1])
    whole = fleet.whole_season and fleet in draft.data.catching and month <= 999
    if draft.year_length < 1:  # months are passed over
        return 0, Timing(draft.data.subseasons // 2, None if whole else 0.5)
    month -= 1000 * (month > 999)
    if month >= 13:
        raise row.place.error(f"the month must be below 13, or that plus 1000, not {row[1]:g}")
    season, subseason, share = draft.moment(max(month, 1.00012))
    return season, Timing(draft.data.subseasons // 2, None) if whole else Timing(subseason, tidy(share))


def _timings(draft: SynthesisDraft) -> dict[Any, Timing]:
    """All of a fleet's data in one subseason take the time of the first that Stock Synthesis reads."""
    data = draft.data
    found: dict[Any, Timing] = {}
    sections = (
        data.indices,
        data.discards,
        data.mean_sizes,
        data.length_samples,
        data.age_samples,
        data.sizes_at_age,
    )
    for rows in (*sections, *(method.rows for method in data.size_methods)):
        for row in rows:
            if row[0] >= data.first_year:
                season, timing = _own_timing(draft, row)
                found.setdefault((row[0], season, timing.subseason, abs(row[2])), timing)
    return found


def fitted(draft: SynthesisDraft, rows: Sequence[Row], part: int, method: int | None = None) -> Iterator[Row]:
    """Those that count in the objective. The rest are listed as left out."""
    data, left = draft.data, defaultdict(list)
    for row in rows:
        fleet = fleet_of(draft, row)
        if row[2] < 0 or row[0] < data.first_year:
            left[fleet, "that are turned off, or come before the first year"].append(row)
        elif not draft.weight(part, fleet.number, method)[0]:
            left[fleet, "whose lambda is 0"].append(row)
        elif row[0] > data.last_year:
            draft.unsupported(
                row.place, "fitted data after the last year", "make the fleet's number negative"
            )
        else:
            yield row
    for (fleet, why), own in left.items():
        draft.leave_out(own[0].place, f"the rows of {fleet.name} {why}: {len(own)}")


def groups_of(
    draft: SynthesisDraft,
    rows: Sequence[Row],
    part: int,
    kind_of: Callable[[Row], Hashable] = lambda row: None,
    method: int | None = None,
    pooling: Pooling | None = None,
) -> list[Group]:
    used = list(fitted(draft, rows, part, method))
    periods: dict[Row, Period] = {}
    for fleet in dict.fromkeys(fleet_of(draft, row) for row in used):
        if pooling is None or pooling.applies_to(fleet):
            for members in periods_of(draft, rows, fleet):
                periods |= _weighted(draft, members, pooling)
    found: dict[Any, list[Group]] = defaultdict(list)
    for row in used:
        fleet, time, period = fleet_of(draft, row), time_of(draft, row), periods.get(row)
        key = fleet, _timing(draft, row), kind_of(row)
        alike = found[key, period is None]
        if not (group := next((one for one in alike if one.pooled.get(time, period) == period), None)):
            alike.append(group := Group(*key, [], draft.weight(part, fleet.number, method)[0]))
        group.rows.append(row)
        group.pooled.update({time: period} if period else {})
    return [group for alike in found.values() for group in alike]


def _timing(draft: SynthesisDraft, row: Row) -> Timing:
    season, own = _own_timing(draft, row)
    return draft.once("timings", lambda: _timings(draft))[row[0], season, own.subseason, abs(row[2])]


def _weighted(draft: SynthesisDraft, rows: list[Row], pooling: Pooling | None) -> dict[Row, Period]:
    """A super-period, by its fitted row."""
    own, place = [row for row in rows if row[2] > 0], rows[0].place
    if not own:
        return {}
    if pooling is None:
        draft.unsupported(place, "a super-period of mean sizes")
        return {}
    weights = [1.0 if row is own[0] else pooling.weight_of(row) for row in rows]
    if len(own) > 1 or min(weights) < 0 or max(row[0] for row in rows) > draft.data.last_year:
        cause = "a super-period needs one fitted row, no negative weight, and no year after the last"
        draft.refuse(place, cause)
    elif len({(_timing(draft, row), pooling.sampled_by(row)) for row in rows}) > 1:
        what = (
            "a super-period whose rows differ in partition, ageing error, lengths or time within the season"
        )
        draft.unsupported(place, what)
    return {own[0]: [(time_of(draft, row), one) for row, one in zip(rows, weights, strict=True) if one > 0]}


def blend(
    draft: SynthesisDraft, group: Group, label: str, of: str, mean: str | None = None
) -> dict[str, Any]:
    """The measure that a group of super-periods sees."""
    seasonal = len(draft.seasons) > 1
    rows = [
        [*time, year, *[draft.seasons[season]] * seasonal, weight]
        for (year, season), period in group.pooled.items()
        for time, weight in period
    ]
    header = ["into_year", *["into_season"] * seasonal, "weight"]
    table = draft.timed_table(f"{label}_times", group.place, header, rows)
    return {"type": "blend", "of": of, "data": table, "mean_is": mean}


def part_of(draft: SynthesisDraft, row: Row, at: int) -> int:
    """A fleet that discards nothing has only one."""
    part = row.option(at, "the partition", range(3))
    if any(one.discarding for one in patterns_of(draft, fleet_of(draft, row))):
        return part
    if part == DISCARDED:
        raise row.place.error("is a sample of discards, but its fleet has no retention")
    return KEPT


def label_of(draft: SynthesisDraft, group: Group, what: str, part: int = KEPT, more: str = "") -> str:
    discards = any(one.discarding for one in patterns_of(draft, group.fleet))
    words = draft.fleet_name(group.fleet), _PARTS[part] * discards, what, more, "pooled" * bool(group.pooled)
    return draft.name("observation", "_".join(filter(None, words)))


def observe(draft: SynthesisDraft, group: Group, label: str, written: dict[str, Any]) -> None:
    written = {
        "areas": draft.areas_of(group.fleet),
        "weight": None if group.weight == 1 else group.weight,
    } | written
    order = [*(key for key in written if key not in ("areas", "weight")), "areas", "weight"]
    draft.add("observation", label, group.place, {key: written[key] for key in order})


def sampled(draft: SynthesisDraft, group: Group, part: int) -> Any:
    """The measure of the animals from which proportions or means are drawn."""
    if group.timing.share is None:
        fleets = [draft.fleet_name(group.fleet)]
        return {
            "type": "catch",
            "fleets": fleets,
            "part": None if part == KEPT else _PARTS[part],
            "counted_in": "numbers",
        }
    return draft.known.get((group.fleet, group.timing, part, "biomass")) or standing(
        draft, group, part, "numbers"
    )


def standing(draft: SynthesisDraft, group: Group, part: int, kind: str) -> str:
    """The name of a measure of the animals that a fleet would take at a rate of 1."""
    fleet, timing, name = group.fleet, group.timing, draft.fleet_name(group.fleet)

    def add() -> str:
        written: dict[str, Any] = {"type": kind}
        if fleet in draft.data.catching:
            written |= {"fleet": name, "part": None if part == KEPT else _PARTS[part]}
        else:
            written["selectivity"] = selectivity(draft, fleet)
            if any(one.discarding for one in patterns_of(draft, fleet)):
                draft.unsupported(fleet.place, "retention in a survey")
            if kind == "biomass" and draft.control.biology.empirical_weights:
                written["weight"] = empirical(draft, fleet.number, f"{name}_weight")
        if kind == "biomass" and (weight := _first_patterns_weight(draft)):
            written["weight"] = weight
        if timing.share is not None:
            written |= {"during": "fishing", "share_done": timing.share, "interpolation": "exponential"}
            written["growth_elapsed"] = draft.elapsed(timing.subseason) or (0 if "fleet" in written else None)
        elif draft.control.fishing.method == POPE:
            written |= {"before": "fishing", "selectivity": _half_survival(draft, group)}
        elif draft.rate_spans != [1]:  # the season's catch over a yearly F, which grows with its length
            written["selectivity"] = {"type": "values", "values": draft.by_season(draft.rate_spans)}
        return draft.add("measure", draft.name("measure", name), group.place, written)

    return draft.once((fleet, timing, part, kind), add)


def _first_patterns_weight(draft: SynthesisDraft) -> dict[str, Any] | None:
    """By which Stock Synthesis weighs every fish in an index. None where all growth patterns have it."""
    biology = draft.control.biology
    if biology.empirical_weights:
        return None
    laws = {morph: list(map(draft.values, own.weight)) for morph, own in biology.morphs.items()}
    if all(law == laws[sex, 0] for (sex, _), law in laws.items()):
        return None
    draft.note(
        "Indices of biomass give all fish the first growth pattern's weights, as Stock Synthesis does."
    )
    return {
        "type": "power",
        "a": draft.by_sex(lambda sex: laws[sex, 0][0]),
        "b": draft.by_sex(lambda sex: laws[sex, 0][1]),
    }


def _half_survival(draft: SynthesisDraft, group: Group) -> dict[str, Any]:
    """Under Pope's method, a fishery sees the stock after half the natural deaths and none of the catch."""
    if draft.tree["process"].get("natural", {}).get("relative"):
        draft.unsupported(
            group.place, "a fishery's index under Pope's method, with this form of natural mortality"
        )
    return {
        "type": "values",
        "values": draft.by_season(
            Term(f"exp(-process.natural.M * {one / 2:.12g})") for one in draft.rate_spans
        ),
    }


def without_repeats(draft: SynthesisDraft, group: Group) -> list[Group]:
    """Rows of one time go to further groups, since a series has one value for each."""
    layers: list[dict[Any, Row]] = []
    for row in group.rows:
        time = time_of(draft, row)
        if not (layer := next((own for own in layers if time not in own), None)):
            layers.append(layer := {})
        layer[time] = row
    return [attrs.evolve(group, rows=list(layer.values())) for layer in layers]
