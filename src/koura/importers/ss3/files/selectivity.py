"""The control file's selectivity, retention and discard mortality."""

import math

import attrs

from koura.importers.draft import Place
from koura.importers.ss3.files.data import Data, Fleet
from koura.importers.ss3.files.parameters import Line, Times, long_line, read_variations, short_line
from koura.importers.ss3.files.stream import Row, Stream

_DOME = ("peak", "top", "rise", "fall", "first", "last")
_NAMED = {1: ("midpoint", "to_95"), 12: ("midpoint", "to_95"), **dict.fromkeys((2, 20, 23, 24), _DOME)}
# How many parameters a pattern has, apart from those that its `special` or the ages add.
_BY_LENGTH = {
    0: 0,
    1: 2,
    2: 6,
    5: 2,
    6: 2,
    8: 8,
    9: 6,
    11: 2,
    15: 0,
    21: 0,
    22: 4,
    23: 6,
    24: 6,
    25: 3,
    27: 3,
    42: 5,
    43: 4,
}
_BY_AGE = {
    0: 0,
    10: 0,
    11: 2,
    12: 2,
    13: 8,
    14: 1,
    15: 0,
    16: 2,
    17: 1,
    18: 8,
    19: 6,
    20: 6,
    26: 3,
    27: 3,
    41: 3,
    42: 5,
    44: 2,
    45: 2,
}
_RETENTION = ("midpoint", "width", "most", "male_shift", "fall_midpoint", "fall_width", "fall_male_shift")


@attrs.frozen
class Surface:
    """Deviations by year and bin."""

    settings: Row
    sds: list[Line]
    correlations: list[Line]
    deviations: list[float]


@attrs.define(eq=False)
class Selectivity:
    fleet: Fleet
    by_age: bool
    pattern: int
    first_age: int
    discarding: int  # negative to copy another fleet's
    sex_offset: int
    special: int
    place: Place
    shape: list[Line] = attrs.field(factory=list)
    retention: list[Line] = attrs.field(factory=list)
    discard_mortality: list[Line] = attrs.field(factory=list)
    offsets: list[Line] = attrs.field(factory=list)
    surface: Surface | None = None


@attrs.frozen
class Selectivities:
    by_length: list[Selectivity]
    by_age: list[Selectivity]
    dispersions: list[Line]
    surfaces: list[Surface]
    lines: list[Line]  # all, in the order of the .par file


def read_selectivities(stream: Stream, data: Data, generation: int, times: Times) -> Selectivities:
    stream.section = "size selectivity patterns"
    by_length = [_pattern(stream, data, fleet, by_age=False) for fleet in data.fleets]
    stream.section = "age selectivity patterns"
    by_age = [_pattern(stream, data, fleet, by_age=True) for fleet in data.fleets]
    stream.section, lines = "selectivity parameters", []
    for one in by_length + by_age:
        stem = f"{one.fleet.name}_age" if one.by_age else one.fleet.name
        kept = _RETENTION[: {1: 4, 2: 4, 4: 7}.get(one.discarding, 0)]
        dead = ("midpoint", "width", "least", "male_shift") if one.discarding in (2, 4) else ()
        shape = _NAMED.get(one.pattern) or [f"p{at + 1}" for at in range(_count(one, data))]
        one.shape, one.retention, one.discard_mortality, one.offsets = (
            [long_line(stream, f"{stem}_{prefix}{name}", times) for name in names]
            for prefix, names in (("", shape), ("kept_", kept), ("dead_", dead), ("offset_", _offsets(one)))
        )
        if one.retention and not one.by_age:
            _to_logits(one.retention[2])
        if one.pattern == 11 or (one.pattern == 5 and not one.by_age):
            for line in one.shape:
                line.prior, line.phase = 0, -99
        lines += [*one.shape, *one.retention, *one.discard_mortality, *one.offsets]
    count = sum(1 + (kind == 3) for kind in data.dispersions)
    dispersions = [long_line(stream, f"ln_theta_{at + 1}", times) for at in range(count)]
    lines += dispersions
    stream.section = "varying selectivity parameters"
    lines += read_variations(stream, lines, generation, times)
    stream.section, surfaces = "two-dimensional selectivity deviations", []
    if stream.option("the option", 0, 1):
        while (row := stream.row(11, "a fleet's settings, or the -9999 that ends them"))[0] > 0:
            fleet = row.whole(0, "the fleet", 1, len(data.fleets))
            surfaces.append(surface := _surface(stream, row, data, times))
            (by_length if row[7] == 1 else by_age)[fleet - 1].surface = surface
            lines += surface.sds + surface.correlations
    return Selectivities(by_length, by_age, dispersions, surfaces, lines)


def _pattern(stream: Stream, data: Data, fleet: Fleet, by_age: bool) -> Selectivity:
    row = stream.row(4, f"the pattern of {fleet.name}")
    first_age, pattern = divmod(row.whole(0, "the pattern", 0, 100 * data.last_age), 100)
    if pattern not in (known := _BY_AGE if by_age else _BY_LENGTH):
        raise row.place.error(f"the pattern must be one of {', '.join(map(str, known))}, not {pattern}")
    one = Selectivity(
        fleet,
        by_age,
        pattern,
        first_age * by_age,
        row.whole(1, "the discard option", 1 - fleet.number, 4),
        row.whole(2, "the male option", 0, 4 if data.sexes == 2 else 0),
        row.whole(3, "the special value", -1000, 1000),
        row.place,
    )
    if pattern in (5, 15):
        row.whole(3, "the fleet that is mirrored, which comes earlier,", 1, fleet.number - 1)
    if pattern in (6, 21, 27, 42, 43):
        row.whole(3, "the number of points", 2, 100)
    if one.sex_offset > 2 and pattern not in (1, 2, 20, 24):
        raise row.place.error(f"pattern {pattern} has no male option {one.sex_offset}")
    return one


def _count(one: Selectivity, data: Data) -> int:
    pattern, special = one.pattern, one.special
    added = {6: special, 43: special, 21: 2 * special, 27: 2 * special, 42: 2 * special, 14: data.last_age}
    added |= dict.fromkeys((17, 41), abs(special) or data.last_age)
    added |= dict.fromkeys((44, 45), data.sexes * (1 + special))
    return (_BY_AGE if one.by_age else _BY_LENGTH)[pattern] + added.get(pattern, 0)


def _offsets(one: Selectivity) -> tuple[str, ...]:
    if one.sex_offset <= 2:
        return ("bend", "first", "at_bend", "last") if one.sex_offset else ()
    return ("midpoint", "to_95", "scale") if one.pattern == 1 else ("peak", "rise", "fall", "last", "scale")


def _to_logits(line: Line) -> None:
    """An asymptote whose lower bound is not negative was written as a share, as in older versions."""

    def logit(share: float) -> float:
        if not line.lower < share < line.upper:
            return -10.0 if share <= line.lower else 10.0
        return math.log(share / (1 - share)) if share < 1 else 999.0

    if line.lower >= 0:
        line.value, line.prior_mean = logit(line.value), logit(line.prior_mean)
        line.lower, line.upper, line.initial = -10.0, 10.0, line.value


def _surface(stream: Stream, row: Row, data: Data, times: Times) -> Surface:
    first = row.whole(1, "the first year", data.first_year, times.final_year)
    years = row.whole(2, "the last year", first, times.final_year) - first + 1
    least, most = (1, len(data.lengths)) if row.option(7, "the axis", (1, 2)) == 1 else (0, data.last_age)
    low = row.whole(3, "the first bin", least, most)
    high = row.whole(4, "the last bin", low, most)
    stem = f"{data.fleets[int(row[0]) - 1].name}_deviations"
    sds = [short_line(stream, f"{stem}_sd") for _ in range(low, min(max(int(row[5]), low), high) + 1)]
    correlations = [short_line(stream, f"{stem}_rho") for _ in range(2 * (row[6] == 1))]
    for line in correlations:
        line.phase = -1
    return Surface(row, sds, correlations, [0.0] * (years * (high - low + 1)))
