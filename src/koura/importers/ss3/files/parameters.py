"""The control file's parameter lines, and the further lines of those that vary in time."""

import math
from collections.abc import Iterator, Sequence

import attrs

from koura.importers.draft import Place
from koura.importers.ss3.files.stream import Row, Stream

_GENERATE = -12345


@attrs.define(eq=False)
class Line:
    """One parameter. A .par file replaces `value`."""

    name: str
    lower: float
    upper: float
    value: float
    prior_mean: float
    prior_sd: float
    prior: int
    phase: int
    place: Place
    initial: float = attrs.field(default=attrs.Factory(lambda self: self.value, takes_self=True))
    variation: "Variation | None" = None


@attrs.define(eq=False)
class Variation:
    link: int  # to an environmental variable; negative for one of the population's own
    variable: int
    deviation_link: int
    deviation_years: range
    deviation_phase: int
    pattern: int  # of blocks; negative for a trend
    block_kind: int
    blocks: list[Line] = attrs.field(factory=list)  # or a trend's three
    effects: list[Line] = attrs.field(factory=list)
    spread: list[Line] = attrs.field(factory=list)  # the deviations' sd and autocorrelation
    deviations: list[float] = attrs.field(factory=list)

    @property
    def lines(self) -> list[Line]:
        return [*self.blocks, *self.effects, *self.spread]


@attrs.frozen
class Times:
    """What the lines of a varying parameter depend on."""

    years: range
    final_year: int  # of the forecast
    patterns: list[list[tuple[int, int]]]
    covariates: int


def short_line(stream: Stream, name: str) -> Line:
    return line_from(stream.row(7, f"the line of {name}"), name)


def long_line(stream: Stream, name: str, times: Times) -> Line:
    row = stream.row(14, f"the line of {name}")
    line = line_from(row, name)
    environment = row.whole(7, f"the environmental link of {name}", -499, 499)
    deviations = row.whole(8, f"the deviation link of {name}", 0, 26)
    pattern = row.whole(12, f"the block pattern of {name}", -3, len(times.patterns))
    if environment or deviations or pattern:
        link, variable = divmod(abs(environment), 100)
        if environment and not (link and 1 <= variable <= (times.covariates if environment > 0 else 4)):
            raise row.place.error(
                f"the environmental link of {name}, {environment}, names no link or variable"
            )
        years = range(max(int(row[9]), times.years[0]), min(int(row[10]), times.final_year) + 1)
        if deviations and not (years and 1 <= deviations % 10 <= 6):
            raise row.place.error(f"the deviations of {name} have no valid link, or no year in the model")
        line.variation = Variation(
            link if environment > 0 else -link,
            variable,
            deviations,
            years if deviations else range(0),
            int(row[11]),
            pattern,
            row.option(13, f"the block function of {name}", range(4)) if pattern > 0 else 0,
        )
    return line


def read_variations(stream: Stream, lines: Sequence[Line], generation: int, times: Times) -> list[Line]:
    """Gives the further lines in order. `generation` is 0 to make them, 1 to read them, or 2 for either."""

    def further(name: str, default: Sequence[float], base: Line) -> Line:
        if generation and ((line := short_line(stream, name)).lower != _GENERATE or generation == 1):
            return line
        if not all(map(math.isfinite, default)):
            raise base.place.error(f"the multiplying blocks of {base.name} need a lower bound above zero")
        return line_from(Row(tuple(default), base.place), name)

    for line in lines:
        if varied := line.variation:
            varied.blocks = [further(*made, line) for made in _block_lines(line, varied, times)]
            varied.effects = [further(*made, line) for made in _effect_lines(line, varied)]
            if varied.deviation_link:
                varied.spread = [
                    further(f"{line.name}_sd", (0.0001, 2, 0.5, 0.5, 0.5, 6, -5), line),
                    further(f"{line.name}_rho", (-0.99, 0.99, 0, 0, 0.5, 6, -6), line),
                ]
                varied.deviations = [0.0] * len(varied.deviation_years)
    return [more for line in lines if line.variation for more in line.variation.lines]


def line_from(row: Row, name: str) -> Line:
    prior = row.whole(5, f"the prior type of {name}", -1, 6)
    phase = row.whole(6, f"the phase of {name}")
    return Line(name, row[0], row[1], row[2], row[3], row[4], max(prior, 0), phase, row.place)


def _block_lines(line: Line, varied: Variation, times: Times) -> Iterator[tuple[str, Sequence[float]]]:
    own = (line.lower, line.upper, line.value, line.prior_mean, line.prior_sd, line.prior, line.phase)
    if varied.pattern > 0:
        low, high = line.lower - line.value, line.upper - line.value
        if varied.block_kind == 0:
            positive = min(line.lower, line.upper, line.value) > 0
            low, high = (math.log(end / line.value) if positive else math.nan for end in own[:2])
        default = own if varied.block_kind == 2 else (low, high, 0, 0, (high - low) / 4, 6, 4)
        for first, _ in times.patterns[varied.pattern - 1]:
            yield f"{line.name}_{first}", default
    elif varied.pattern:
        first, last = times.years[0], times.years[-1]
        share = (line.value - line.lower) / (line.upper - line.lower or 1)
        end, year = {
            -1: ((-4, 4, 0, 0, 0.5, 6, 4),) * 2,
            -2: (own, (first, last, (first + last) / 2, (first + last) / 2, 0.5, 6, 4)),
            -3: ((0.0001, 0.999, share, share, 0.5, 6, 4), (0.0001, 0.999, 0.5, 0.5, 0.5, 6, 4)),
        }[varied.pattern]
        yield f"{line.name}_trend_end", end
        yield f"{line.name}_trend_year", year
        yield f"{line.name}_trend_width", (1, 20, 3, 3, 3, 6, 4)


def _effect_lines(line: Line, varied: Variation) -> Iterator[tuple[str, Sequence[float]]]:
    if abs(varied.link) == 4:
        yield f"{line.name}_offset", (-0.9, 0.9, 0, 0, 0.5, 6, 4)
        yield f"{line.name}_effect", (-0.9, 0.9, 0, 0, 0.5, 6, 4)
    elif varied.link:
        reach = 1.8 if abs(varied.link) == 3 else 10
        yield f"{line.name}_effect", (-reach, reach, 1, 1, 0.5, 6, 4)
