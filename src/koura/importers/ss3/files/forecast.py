"""forecast.ss."""

import attrs

from koura.importers.draft import Place
from koura.importers.ss3.files.data import Data
from koura.importers.ss3.files.stream import LAST_ROW, Row, Stream, option

Span = tuple[int, int]
SELECTIVITY, RELATIVE_F, RECRUITMENT = 10, 11, 12  # among the things that a forecast may average


@attrs.define(kw_only=True)
class Forecast:
    benchmarks: int
    msy: int
    spr_target: float
    biomass_target: float
    biology_years: Span
    selectivity_years: Span
    relative_f_years: Span
    distribution_years: Span
    benchmarks_use_forecast_f: bool
    method: int  # -1 is none, and 0 one year at the last F
    places: dict[str, Place]
    years: int = 0
    averages: dict[int, Span] = attrs.field(factory=dict)
    rule: int = 0
    inflection: float = 0.0
    cutoff: float = 0.0
    protection: float = 0.0  # the level below which there is no fishing
    anchor: int = 0  # what those levels are shares of
    loops: int = 3
    buffers: dict[int, float] = attrs.field(factory=dict)  # by the year from which each holds
    recruitment: int = 0
    recruitment_multiplier: float = 1.0
    implementation_error: float = 0.0
    relative_f: list[Row] | None = None
    limits: list[Row] = attrs.field(factory=list)  # caps and allocations
    catch_basis: int = 2
    catches: list[Row] = attrs.field(factory=list)

    @property
    def holds_selectivity(self) -> bool:
        """Whether the forecast has the selectivity of past years, and not that of its own parameters."""
        return self.method <= 0 or SELECTIVITY in self.averages


def read_forecast(stream: Stream, data: Data) -> Forecast:
    stream.section, places = "benchmarks", {}
    benchmarks = stream.option("the benchmark option", 0, 1, 2, 3)
    places["benchmarks"] = stream.place
    msy = stream.option("the MSY option", 0, 1, 2, 3, 4, 5)
    places["msy"] = stream.place
    if msy == 5:
        stream.number("the unit of MSY")
        stream.rows(4, "costs and prices", lambda first: first <= LAST_ROW)
    spr, biomass = stream.numbers(2, "the SPR or biomass target")
    places["targets"] = stream.place
    if benchmarks == 3:
        stream.number("the limit's fraction")
    spans = [_span(stream, data) for _ in range(5)]
    places["benchmark_years"] = stream.place
    basis = stream.whole("the basis of relative F")
    stream.section = "forecast"
    method = stream.option("the forecast option", -1, 0, 1, 2, 3, 4, 5)
    places["method"] = stream.place
    forecast = Forecast(
        benchmarks=benchmarks or int(1 <= method <= 3),
        msy=msy or 1,
        spr_target=spr,
        biomass_target=biomass,
        biology_years=spans[0],
        selectivity_years=spans[1],
        relative_f_years=spans[2],
        distribution_years=spans[3],
        benchmarks_use_forecast_f=basis == 2,
        method=method,
        places=places,
        years=int(method == 0),
    )
    if method > 0:
        _years(stream, data, forecast)
        _rule(stream, data, forecast)
        _catches(stream, data, forecast)
        if forecast.loops == 1:  # the first loop fishes at the overfishing limit
            forecast.rule, forecast.catches, forecast.limits = 0, [], []
        stream.finish()
    return forecast


def _year(written: float, data: Data) -> int:
    year = data.first_year if written == -999 else data.last_year + written if written <= 0 else written
    return int(min(max(year, data.first_year), data.last_year))


def _span(stream: Stream, data: Data, first: float | None = None) -> Span:
    start = _year(stream.number("a first year") if first is None else first, data)
    return start, max(start, _year(stream.number("a last year"), data))


def _years(stream: Stream, data: Data, forecast: Forecast) -> None:
    forecast.years = stream.whole("the number of forecast years", 1, 1000)
    stream.number("the multiplier of F")
    first = stream.number("the years to average")
    forecast.places["averages"] = stream.place
    if first == -12345:
        for row in stream.rows(4, "years to average", lambda first: first == LAST_ROW or first > RECRUITMENT):
            start, end = _year(row[2], data), _year(0 if row[3] == -999 else row[3], data)
            if row[1] > 0:
                forecast.averages[row.whole(0, "what is averaged", 1)] = start, max(start, end)
    else:
        forecast.averages = {SELECTIVITY: _span(stream, data, first)}
        forecast.averages |= {kind: _span(stream, data) for kind in (RELATIVE_F, RECRUITMENT)}
        if stream.whole("the option for forecast selectivity"):
            del forecast.averages[SELECTIVITY]


def _rule(stream: Stream, data: Data, forecast: Forecast) -> None:
    stream.section = "control rule"
    forecast.rule = stream.option("the control rule", 0, 1, 2, 3, 4)
    forecast.places["rule"] = stream.place
    forecast.inflection, forecast.cutoff = stream.numbers(2, "the rule's inflection or cutoff")
    if forecast.cutoff < 0:
        forecast.protection = stream.number("the level of protection")
    buffer = stream.number("the buffer")
    forecast.buffers = {data.last_year + 1: buffer}
    if buffer < 0:
        rows = stream.rows(2, "buffers", lambda first: first < 0)
        first, last = data.last_year + 1, data.last_year + forecast.years
        forecast.buffers = {min(max(int(row[0]), first), last): row[1] for row in rows}
    stream.section = "forecast recruitment"
    forecast.loops = stream.whole("the number of loops")
    stream.number("the first loop with recruitment deviations")
    forecast.recruitment = max(stream.whole("the forecast's recruitment option", highest=4), 0)
    forecast.places["recruitment"] = stream.place
    forecast.recruitment_multiplier = stream.number("its multiplier")
    forecast.anchor = int(stream.number("the rule's anchor"))
    stream.number("the first year of caps")
    forecast.implementation_error = stream.number("the sd of implementation error")
    forecast.places["implementation_error"] = stream.place
    stream.numbers(3, "a rebuilder option")


def _catches(stream: Stream, data: Data, forecast: Forecast) -> None:
    stream.section = "relative F, caps and allocations"
    given = stream.option("the basis of relative F", 1, 2) == 2
    stream.whole("the basis of caps", 2, 6)
    if given:
        forecast.relative_f = stream.rows(3, "relative F")
        for row in forecast.relative_f:
            row.whole(0, "the season", 1, len(data.months))
            row.whole(1, "the fleet", 1, len(data.fleets))
    caps = stream.rows(2, "fleets' caps") + stream.rows(2, "areas' caps")
    groups = stream.rows(2, "allocation groups")
    forecast.limits = [row for row in caps + groups if row[1] > 0]
    if count := max((row.whole(1, "the group", 0, 1000) for row in groups), default=0):
        stream.rows(count + 1, "allocations")
    stream.section = "forecast catches"
    forecast.catch_basis = stream.whole("the basis of forecast catches")
    basis_place = stream.place
    for row in stream.rows(5 if forecast.catch_basis == -1 else 4, "forecast catches"):
        if 0 < row[0] - data.last_year <= forecast.years and row[3] > -1:  # -1 leaves it to the rule
            row.whole(1, "the season", 1, len(data.months))
            basis, place = (
                (row[4], row.place) if forecast.catch_basis == -1 else (forecast.catch_basis, basis_place)
            )
            option(basis, place, "the basis of a catch", (2, 3, 99))
            if data.fleets[row.whole(2, "the fleet", 1, len(data.fleets)) - 1] in data.catching:
                forecast.catches.append(row)
