"""The control file."""

import attrs

from koura.importers.draft import Place
from koura.importers.ss3.files.biology import Biology, read_biology
from koura.importers.ss3.files.data import BYCATCH, Data
from koura.importers.ss3.files.parameters import (
    Line,
    Times,
    line_from,
    long_line,
    read_variations,
    short_line,
)
from koura.importers.ss3.files.selectivity import Selectivities, read_selectivities
from koura.importers.ss3.files.stream import Row, Stream

_CURVE_NAMES = {
    **dict.fromkeys((2, 3, 4, 6), ("steepness",)),
    **dict.fromkeys((5, 7, 8, 9), ("steepness", "shape")),
    10: ("steepness", "ln_alpha", "ln_beta"),
}
_LINK_NAMES = {1: (), 2: (), 3: ("power",), 4: ("ratio",), 5: ("offset",), 6: ("offset", "power")}
_USUAL_TUNINGS = 4
SOLVED = 99  # the phase of an F that is never a parameter


@attrs.define(kw_only=True)
class Stretch:
    """Years whose recruitment deviations enter in one phase."""

    years: range
    phase: int


@attrs.define(kw_only=True, init=False)
class Recruitment:
    places: dict[str, Place]
    curve: int
    starts_on_curve: bool
    ln_r0: Line
    shape: list[Line]
    sd: Line
    regime: Line
    rho: Line
    method: int
    early: Stretch
    main: Stretch
    late: Stretch
    late_weight: float
    ramp: tuple[float, ...]  # four years, and the most
    bounds: tuple[float, float]
    cycle: list[Line]
    given: set[int]  # the years whose deviations the file lists
    deviations: dict[int, float]
    lines: list[Line]


@attrs.define(kw_only=True, init=False)
class Fishing:
    places: dict[str, Place]
    ballpark_year: int
    method: int
    most: float
    tuning_steps: int  # of an F that is solved for
    details: list[Row]
    initial: dict[tuple[int, int], Line]  # by fleet and season
    rates: dict[tuple[int, int, int], Line]  # by fleet, year and season


@attrs.frozen
class Catchability:
    link: int
    other: int
    bias_adjusted: bool
    floats: bool
    place: Place
    lines: dict[str, Line]


@attrs.frozen(kw_only=True)
class Control:
    biology: Biology
    recruitment: Recruitment
    fishing: Fishing
    catchabilities: dict[int, Catchability]  # by fleet
    catchability_lines: list[Line]
    selectivities: Selectivities
    tag_lines: list[Line]
    adjustments: dict[tuple[int, int], float]  # by kind and fleet
    last_weighted_phase: int
    weights: list[Row]
    counts_log_sd: bool
    sd_place: Place

    @property
    def lines(self) -> list[Line]:
        """All that may have a prior."""
        parts = self.biology.lines, self.recruitment.lines, self.fishing.initial.values()
        return [
            *(line for part in parts for line in part),
            *self.catchability_lines,
            *self.selectivities.lines,
            *self.tag_lines,
        ]


def read_control(stream: Stream, data: Data, final_year: int) -> Control:
    biology = read_biology(stream, data, final_year)
    times = biology.times
    recruitment = _recruitment(stream, biology.generation[1], times)
    _deviations(stream, data, recruitment, times)
    fishing = _fishing(stream, data)
    catchabilities = _catchabilities(stream, data, times)
    lines = [line for one in catchabilities.values() for line in one.lines.values()]
    stream.section = "varying catchability"
    lines += read_variations(
        stream, [one.lines["q"] for one in catchabilities.values()], biology.generation[2], times
    )
    selectivities = read_selectivities(stream, data, biology.generation[4], times)
    tag_lines = _tag_lines(stream, data)
    stream.section = "variance adjustments"
    adjustments = {
        (row.whole(0, "the kind", 1, 7), row.whole(1, "the fleet", 1, len(data.fleets))): row[2]
        for row in stream.rows(3, "variance adjustments")
    }
    stream.section = "lambdas"
    last_phase = max(stream.whole("the last phase of lambdas"), 1)
    counts_log_sd, sd_place = bool(stream.option("the sd offset", 0, 1)), stream.place
    weights = stream.rows(5, "lambdas")
    _skip_extra_reporting(stream)
    stream.finish()
    return Control(
        biology=biology,
        recruitment=recruitment,
        fishing=fishing,
        catchabilities=catchabilities,
        catchability_lines=lines,
        selectivities=selectivities,
        tag_lines=tag_lines,
        adjustments=adjustments,
        last_weighted_phase=last_phase,
        weights=weights,
        counts_log_sd=counts_log_sd,
        sd_place=sd_place,
    )


def _recruitment(stream: Stream, generation: int, times: Times) -> Recruitment:
    stream.section, found = "stock-recruit parameters", Recruitment()
    found.curve = stream.option("the stock-recruit curve", *sorted(_CURVE_NAMES))
    found.places = {"curve": stream.place}
    found.starts_on_curve = bool(stream.option("the use of steepness at the start", 0, 1))
    stream.number("an unused option")
    names = ("ln_R0", *_CURVE_NAMES[found.curve], "sigma_R", "regime", "rho_R")
    lines = [long_line(stream, name, times) for name in names]
    found.ln_r0, *found.shape, found.sd, found.regime, found.rho = lines
    found.sd.variation = found.rho.variation = None  # Stock Synthesis passes over theirs
    stream.section = "varying stock-recruit parameters"
    found.lines = lines + read_variations(stream, lines, generation, times)
    return found


def _deviations(stream: Stream, data: Data, found: Recruitment, times: Times) -> None:
    stream.section = "recruitment deviations"
    found.method = stream.option("the kind of deviations", *range(5))
    found.places["deviations"] = stream.place
    earliest = data.first_year - data.last_age
    first = max(stream.whole("their first year"), earliest)
    last = min(stream.whole("their last year"), data.last_year)
    phase = stream.whole("their phase")
    if found.method and not earliest <= first <= last:
        raise stream.place.error(f"their years, from {first} to {last}, are not among the model's")
    options = (0, -4, 0, 1, data.first_year - 1000, earliest, last, data.last_year + 1, 1, 0, -5, 5, 0)
    row = Row(options, stream.place)
    if stream.option("the option for advanced settings", 0, 1):
        row = Row(stream.numbers(len(options), "one of the 13 advanced settings"), stream.place)
    found.places["advanced"] = row.place
    early = row.whole(0, "the first early year", highest=first - 1) if row[0] else first
    early = max(early + first if row[0] < 0 else early, earliest)
    none = range(first, first)
    found.early = Stretch(years=range(early, first), phase=int(row[1]) if found.method else -4)
    found.main = Stretch(years=range(first, last + 1) if found.method else none, phase=phase)
    found.late = Stretch(
        years=range(last + 1, (times.final_year if found.method else last) + 1), phase=int(row[2])
    )
    found.late_weight, found.ramp, found.bounds = row[3], row.values[4:9], (row[10], row[11])
    found.cycle = [
        long_line(stream, "recruitment_cycle", times) for _ in range(row.whole(9, "the cycle", 0, 1000))
    ]
    given = [
        stream.row(2, "a given deviation") for _ in range(row.whole(12, "the deviations to read", 0, 10_000))
    ]
    found.deviations = dict.fromkeys((*found.early.years, *found.main.years, *found.late.years), 0.0)
    found.given = {int(row[0]) for row in given} & found.deviations.keys()
    found.deviations |= {int(row[0]): row[1] for row in given if int(row[0]) in found.given}


def _fishing(stream: Stream, data: Data) -> Fishing:
    stream.section, found = "fishing mortality", Fishing()
    stream.number("the ballpark F")
    found.ballpark_year = stream.whole("its year")
    found.places = {"ballpark": stream.place}
    found.method = stream.option("the F method", 1, 2, 3, 4)
    found.places["method"] = stream.place
    found.most = stream.number("the greatest F")
    if found.most <= 0 or (found.method == 1 and found.most >= 1):
        raise stream.place.error("the greatest F must be above 0, and under Pope's method below 1")
    starts, found.details = {fleet.number: (0.05, SOLVED) for fleet in data.catching}, []
    if found.method == 2:
        starts = dict.fromkeys(starts, (stream.number("the start value of F"), stream.whole("its phase")))
        found.details = [stream.row(6, "a detailed F") for _ in range(stream.count("the number of details"))]
    elif found.method == 4:
        rows = stream.rows(3, "fleets' F settings", lambda first: first < 0)
        starts |= {int(row[0]): (row[1], int(row[2])) for row in rows}
    detailed = found.method == 4 and stream.closing[0] == -9998
    tunings = stream.count("the number of tuning steps") if found.method > 2 else _USUAL_TUNINGS
    found.tuning_steps = min(max(tunings - 1, 0), 100)  # the first guess counts as one
    if detailed:
        found.details = stream.rows(6, "detailed F", lambda first: first < 0)
    catches = {fleet: data.catch_rows(fleet) for fleet in data.catching}
    found.rates = {}
    for fleet, rows_of in catches.items() if found.method in (2, 4) else ():
        start, phase = starts[fleet.number]
        phase = 1 if fleet.kind == BYCATCH else phase or SOLVED  # as Stock Synthesis overrides them
        for (year, season), (amount, _) in sorted(rows_of.items()):
            if amount > 0 and year in data.years:
                line = Line("F", 0, found.most, start, 0, 1, 0, phase, found.places["method"])
                found.rates[fleet.number, year, season] = line
    for row in found.details:
        for (number, year, season), line in found.rates.items():
            if number == row[0] and (year == row[1] or 0 <= -row[1] <= year):
                line.value = row[3] if season == row[2] else line.value
                line.phase = line.phase if row[5] == -999 else int(row[5])
    stream.section = "initial F"
    found.initial = {
        (fleet.number, season): short_line(stream, f"{fleet.name}_initial_F")
        for season in range(1, len(data.months) + 1)
        for fleet, rows_of in catches.items()
        if rows_of.get((data.first_year - 1, season), (0,))[0]
    }
    for (number, season), line in found.initial.items():
        if catches[data.fleets[number - 1]][data.first_year - 1, season][0] < 0:
            line.value, line.phase = 0.0, -1
    return found


def _catchabilities(stream: Stream, data: Data, times: Times) -> dict[int, Catchability]:
    stream.section = "catchability"
    rows = stream.rows(6, "catchability settings", lambda first: first <= 0)
    settings = {row.whole(0, "the fleet", 1, len(data.fleets)): row for row in rows}
    indexed = {abs(int(row[2])) for row in data.indices if row[0] >= data.first_year}
    for number in sorted(indexed ^ settings.keys()):
        lack = "an index but no settings" if number in indexed else "settings but no index"
        raise stream.place.error(f"fleet {number}, {data.fleets[number - 1].name}, has {lack}")
    stream.section, found = "catchability parameters", {}
    for number, row in sorted(settings.items()):
        link = row.option(1, "the link", _LINK_NAMES)
        if link in (2, 4) and not (row[2] < number and row[2] in settings):
            raise row.place.error(
                "the fleet whose catchability is mirrored must be an earlier one with an index"
            )
        names = ("q", *_LINK_NAMES[link], *(["added_sd"] if row[3] > 0 else []))
        lines = {name: long_line(stream, f"{data.fleets[number - 1].name}_{name}", times) for name in names}
        if data.index_kinds[number - 1][2] >= 0:  # only under normal errors is it no logarithm
            lines["q"].name = f"{data.fleets[number - 1].name}_ln_q"
        for name in names[1:]:
            lines[name].variation = None  # Stock Synthesis passes over theirs
        of_depletion = data.index_kinds[number - 1][1] == 34
        floats = row[5] > 0 and not (of_depletion and row[5] == 1)  # Stock Synthesis turns that off
        if floats or of_depletion:
            lines["q"].phase = -1
        found[number] = Catchability(link, int(row[2]), row[4] > 0, floats, row.place, lines)
    return found


def _tag_lines(stream: Stream, data: Data) -> list[Line]:
    stream.section = "tag parameters"
    given = stream.option("the option for tag parameters", 0, 1)
    if data.tags is None:
        return []
    releases, fleets = len(data.tags.releases), len(data.catching)
    groups = (
        ("initial_loss", releases, (-10, 10, -7, -7, 0.001, 1)),
        ("loss", releases, (-10, 10, -7, -7, 0.001, 1)),
        ("dispersion", releases, (1, 10, 2, 2, 0.001, 1)),
        ("reporting", fleets, (-10, 10, 7, 7, 0.001, 1)),
        ("reporting_decay", fleets, (-4, 0, 0, 0, 2, 6)),
    )
    lines = []
    for name, count, usual in groups:
        for at in range(count):
            row = Row((*usual, -1000 if at and name != "loss" else -4), stream.place)
            if given:
                row = stream.row(14, f"the line of a tag's {name.replace('_', ' ')}")
            lines.append(line_from(row, f"tag_{name}_{at + 1}"))
    return lines


def _skip_extra_reporting(stream: Stream) -> None:
    stream.section = "extra standard errors"
    if kind := stream.option("the option", 0, 1, 2):
        asked = [stream.whole("a setting") for _ in range(9 if kind == 1 else 13)] + [0, 0]
        counts = asked[3] * (asked[0] > 0), asked[5] * (asked[4] > 0), asked[8] * (asked[6] != 0)
        stream.numbers(sum(counts) + asked[10] * (asked[9] > 0), "a bin or age")
