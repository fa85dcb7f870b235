"""The data file. Fleets, areas and seasons keep Stock Synthesis's numbers, which count from 1."""

import itertools
from collections.abc import Sequence

import attrs

from koura.importers.draft import Place
from koura.importers.ss3.files.stream import LAST_ROW, Row, Stream

FISHERY, BYCATCH, SURVEY, PREDATOR = 1, 2, 3, 4
_MOST_YEARS, _MOST_AGES, _MOST_BINS, _MOST_FLEETS = 2000, 500, 1000, 500


@attrs.frozen(eq=False)
class Fleet:
    number: int
    name: str
    kind: int
    whole_season: bool  # whether its samples are of the season's catch, and not of one instant
    area: int
    in_numbers: bool
    has_multiplier: bool
    place: Place


@attrs.frozen
class Compression:
    """How one fleet's compositions are prepared and scored."""

    tail: float
    added: float
    sexes_pooled: int  # in this many of the first bins
    last_pooled: int
    likelihood: int
    dispersion: int  # the number of its Dirichlet-multinomial parameter
    least_size: float
    place: Place


@attrs.frozen
class SizeMethod:
    """A generalised size composition."""

    in_weight: bool
    scale: int
    added: float
    likelihood: int
    dispersion: int
    bins: Row
    rows: list[Row]


@attrs.frozen
class Tags:
    releases: list[Row]
    recaptures: list[Row]
    mixing: int
    most_periods: int
    least_recaptures: int
    place: Place


@attrs.define(kw_only=True)
class Data:
    first_year: int
    last_year: int
    months: tuple[float, ...]  # of each season
    subseasons: int
    spawning_month: float
    sexes: int
    females_only_spawn: bool  # one sex, whose spawning output is scaled by the fraction female
    last_age: int
    areas: int
    fleets: list[Fleet]
    places: dict[str, Place]
    bycatch: list[Row] = attrs.field(factory=list)
    catches: list[Row] = attrs.field(factory=list)
    index_kinds: list[Row] = attrs.field(factory=list)  # by fleet
    indices: list[Row] = attrs.field(factory=list)
    discard_kinds: dict[int, Row] = attrs.field(factory=dict)
    discards: list[Row] = attrs.field(factory=list)
    mean_size_df: float = 0.0
    mean_sizes: list[Row] = attrs.field(factory=list)
    lengths: tuple[float, ...] = ()  # lower edges of the population's bins
    bin_width: float = 0.0
    length_bins: tuple[float, ...] = ()
    length_rules: dict[tuple[int, int], Compression] = attrs.field(factory=dict)  # by fleet and part
    length_samples: list[Row] = attrs.field(factory=list)
    age_bins: tuple[float, ...] = ()
    ageing_errors: list[tuple[Row, Row]] = attrs.field(factory=list)
    age_rules: dict[int, Compression] = attrs.field(factory=dict)
    length_range_is: int = 1
    age_samples: list[Row] = attrs.field(factory=list)
    sizes_at_age: list[Row] = attrs.field(factory=list)
    covariates: int = 0
    environment: list[Row] = attrs.field(factory=list)
    size_methods: list[SizeMethod] = attrs.field(factory=list)
    tags: Tags | None = None
    morph_samples: list[Row] = attrs.field(factory=list)

    @property
    def years(self) -> range:
        return range(self.first_year, self.last_year + 1)

    @property
    def catching(self) -> list[Fleet]:
        return [fleet for fleet in self.fleets if fleet.kind in (FISHERY, BYCATCH)]

    @property
    def dispersions(self) -> list[int]:
        """For each Dirichlet-multinomial parameter in turn, the likelihood that first names it."""
        rules: list[Compression | SizeMethod] = [
            *self.length_rules.values(),
            *self.age_rules.values(),
            *self.size_methods,
        ]
        found = {rule.dispersion: rule.likelihood for rule in reversed(rules) if rule.dispersion > 0}
        return [found[number] for number in sorted(found)]

    def catch_rows(self, fleet: Fleet) -> dict[tuple[int, int], tuple[float, Row]]:
        """By year and season, with the equilibrium catch in the year before the first."""
        found: dict[tuple[int, int], tuple[float, Row]] = {}
        for row in self.catches:
            if row[2] == fleet.number and (row[0] == -999 or int(row[0]) in self.years):
                year = self.first_year - 1 if row[0] == -999 else int(row[0])
                count = len(self.months)
                seasons = [min(int(row[1]), count)] if row[1] > 0 else range(1, count + 1)
                for season in seasons:
                    found[year, season] = found.get((year, season), (0.0,))[0] + row[3] / len(seasons), row
        return found


def read_data(stream: Stream) -> Data:
    data = _dimensions(stream)
    stream.section = "bycatch fleets"
    data.bycatch = [stream.row(6, "a bycatch fleet's settings") for f in data.fleets if f.kind == BYCATCH]
    for row in data.bycatch:
        row.option(0, "the bycatch fleet", [f.number for f in data.fleets if f.kind == BYCATCH])
    stream.section = "catch"
    data.catches = _observations(stream, data, 5, "catch")
    stream.section = "indices"
    data.index_kinds = [stream.row(4, "a fleet's index units") for _ in data.fleets]
    data.indices = _observations(stream, data, 5, "index data")
    stream.section = "discards"
    if count := stream.whole("the number of fleets with discards", 0, len(data.fleets)):
        kinds = [stream.row(3, "a fleet's discard units") for _ in range(count)]
        data.discard_kinds = {row.whole(0, "the fleet", 1, len(data.fleets)): row for row in kinds}
        data.discards = _observations(stream, data, 5, "discard data")
    stream.section = "mean body size"
    if stream.count("the option for mean body size"):
        data.mean_size_df = stream.number("the degrees of freedom")
        data.mean_sizes = _observations(stream, data, 7, "mean body size")
    _lengths(stream, data)
    _ages(stream, data)
    stream.section = "environmental data"
    data.covariates = stream.count("the number of environmental variables")
    if data.covariates:
        data.environment = stream.rows(3, "environmental data")
        for row in data.environment:
            row.whole(1, "the variable", 1, data.covariates)
    _size_methods(stream, data)
    _tags(stream, data)
    stream.section = "morph compositions"
    if stream.option("the option for morph compositions", 0, 1):
        count, morphs = stream.count("the number of samples"), stream.count("the number of morphs")
        stream.number("the added constant")
        data.morph_samples = [stream.row(5 + morphs, "a morph composition") for _ in range(count)]
    stream.section = "selectivity data"
    stream.option("the option for selectivity data", 0, 1)
    stream.finish()
    return data


def _dimensions(stream: Stream) -> Data:
    stream.section, places = "model dimensions", {}
    first = stream.whole("the first year", 0, 9000)
    last = stream.whole("the last year", first, first + _MOST_YEARS)
    places["years"] = stream.place
    months = stream.numbers(stream.whole("the number of seasons", 1, 52), "a season's months")
    places["seasons"] = stream.place
    if min(months) <= 0:
        raise stream.place.error("a season's months must be above zero")
    subseasons = stream.whole("the number of subseasons", 2, 100)
    month = stream.number("the spawning month")
    places["spawning"] = stream.place
    if not 1 <= month < 13:
        raise stream.place.error(f"the spawning month must be at least 1 and below 13, not {month:g}")
    sexes = stream.option("the number of sexes", 1, 2, -1)
    last_age = stream.whole("the last age", 2, _MOST_AGES)
    areas = stream.whole("the number of areas", 1, 100)
    places["areas"] = stream.place
    count = stream.whole("the number of fleets", 1, _MOST_FLEETS)
    stream.section, fleets = "fleets", []
    for number in range(1, count + 1):
        kind = stream.option("a fleet's type", FISHERY, BYCATCH, SURVEY, PREDATOR)
        place, timing = stream.place, stream.number("its timing")
        area = stream.whole("its area", 1, areas)
        units = stream.option("the unit of its catch", 1, 2) if kind <= BYCATCH else stream.number("its unit")
        multiplier = stream.option("its need for a catch multiplier", 0, 1)
        name = stream.word("its name")
        fleets.append(Fleet(number, name, kind, timing < 0, area, units == 2, bool(multiplier), place))
    return Data(
        first_year=first,
        last_year=last,
        months=months,
        subseasons=subseasons,
        spawning_month=month,
        sexes=abs(sexes),
        females_only_spawn=sexes < 0,
        last_age=last_age,
        areas=areas,
        fleets=fleets,
        places=places,
    )


def _observations(stream: Stream, data: Data, width: int, what: str) -> list[Row]:
    rows = stream.rows(width, what)
    for row in rows:
        _check_heading(row, data)
    return rows


def _check_heading(row: Row, data: Data) -> None:
    row.whole(0, "the year", -9998, data.last_year + 50)
    if not row.whole(2, "the fleet", -len(data.fleets), len(data.fleets)):
        raise row.place.error("there is no fleet 0")


def _rising(stream: Stream, count: int, what: str) -> tuple[float, ...]:
    bins = stream.numbers(count, what)
    if bins[0] < 0 or any(upper <= lower for lower, upper in itertools.pairwise(bins)):
        raise stream.place.error(f"the {count} bins must rise, from zero or more")
    return bins


def _compression(row: Row, values: Sequence[float]) -> Compression:
    cells = Row(tuple(values), row.place)
    return Compression(
        cells[0],
        cells[1],
        max(cells.whole(2, "the bins with pooled sexes"), 0),
        max(cells.whole(3, "the bins that are compressed"), 0),
        cells.option(4, "the likelihood", (0, 1, 2, 3)),
        cells.whole(5, "the number of its parameter", 0, 3 * _MOST_FLEETS),
        max(cells[6], 0.001),
        row.place,
    )


def _lengths(stream: Stream, data: Data) -> None:
    stream.section = "population length bins"
    method = stream.option("the method of length bins", 1, 2, 3)
    data.places["lengths"] = stream.place
    if method == 2:
        data.bin_width, least, most = stream.numbers(3, "the width, least or greatest length")
        if data.bin_width <= 0 or least < 0 or not 1 <= (most - least) / data.bin_width < _MOST_BINS:
            raise stream.place.error(f"the width and the two lengths must give 2 to {_MOST_BINS} bins")
        count = int((most - least) / data.bin_width + 1)
        data.lengths = tuple(round(least + at * data.bin_width, 9) for at in range(count))
    elif method == 3:
        data.lengths = _rising(stream, stream.whole("the number of bins", 2, _MOST_BINS), "a length bin")
    stream.section = "length compositions"
    if layout := stream.option("the option for length compositions", 0, 1, 2):
        _length_rules(stream, data, by_part=layout == 2)
        data.length_bins = _rising(stream, stream.whole("the number of bins", 2, _MOST_BINS), "a length bin")
        data.places["length_bins"] = stream.place
        width = 6 + data.sexes * len(data.length_bins)
        data.length_samples = _observations(stream, data, width, "length compositions")
    data.lengths = data.lengths or data.length_bins
    if not data.lengths:
        raise data.places["lengths"].error("takes the data's length bins, but there are none")
    if data.length_bins and data.length_bins[-1] > data.lengths[-1]:
        raise data.places["length_bins"].error("the last bin lies above the population's last")
    if method != 2:
        middle = max(len(data.lengths) // 2, 1)
        data.bin_width = data.lengths[middle] - data.lengths[middle - 1]


def _length_rules(stream: Stream, data: Data, by_part: bool) -> None:
    count = len(data.fleets)
    rules = {
        (f, part): Compression(0, 0, 0, 0, 0, 0, 0.001, stream.place)
        for f in range(1, count + 1)
        for part in range(3)
    }
    if by_part:
        for row in stream.rows(9, "settings of length compositions"):
            fleet, part = row.whole(0, "the fleet", -count, count), row.whole(1, "the partition", 0, 2)
            cells = (
                [(fleet, part)]
                if fleet > 0
                else itertools.product(range(max(-fleet, 1), count + 1), range(3))
            )
            rules |= dict.fromkeys(cells, _compression(row, row.values[2:]))
    else:
        for fleet in range(1, count + 1):
            row = stream.row(7, "a fleet's settings")
            rules |= {(fleet, part): _compression(row, row.values) for part in range(3)}
    data.length_rules = rules


def _ages(stream: Stream, data: Data) -> None:
    stream.section = "age bins and ageing error"
    if count := stream.whole("the number of age bins", 0, _MOST_AGES):
        data.age_bins = _rising(stream, count, "an age bin")
        data.places["age_bins"] = stream.place
        data.ageing_errors = [
            (stream.row(data.last_age + 1, "the mean ages read"), stream.row(data.last_age + 1, "their sds"))
            for _ in range(stream.count("the number of ageing errors"))
        ]
        stream.section = "age compositions"
        for fleet in data.fleets:
            row = stream.row(7, "a fleet's settings")
            data.age_rules[fleet.number] = _compression(row, row.values)
        data.length_range_is = stream.option("the meaning of a sample's length range", 1, 2, 3)
        data.age_samples = _observations(stream, data, 9 + data.sexes * count, "age compositions")
    stream.section = "mean size at age"
    if stream.count("the option for mean size at age"):
        data.sizes_at_age = _observations(stream, data, 7 + 2 * data.sexes * count, "mean size at age")


def _size_methods(stream: Stream, data: Data) -> None:
    stream.section = "generalised size compositions"
    count = stream.whole("the number of methods", -1, 100)
    with_likelihoods = count < 0
    if with_likelihoods:
        count = stream.whole("the number of methods", 0, 100)
    methods = range(count)
    bins = [stream.whole("a method's number of bins", 2, _MOST_BINS) for _ in methods]
    units = [stream.option("a method's unit", 1, 2) for _ in methods]
    scales = [stream.option("a method's scale", 1, 2, 3, 4) for _ in methods]
    added = stream.numbers(count, "a method's added constant")
    samples = [stream.count("a method's number of samples") for _ in methods]
    likelihoods = [
        stream.option("a method's likelihood", 0, 1, 2, 3) if with_likelihoods else 0 for _ in methods
    ]
    dispersions = [stream.count("the number of its parameter") if with_likelihoods else 0 for _ in methods]
    edges = [stream.row(bins[at], "a method's bins") for at in methods]
    for at in methods:
        rows = [stream.row(7 + data.sexes * bins[at], "a size composition") for _ in range(samples[at])]
        rows = [Row(row.values[1:], row.place) for row in rows]
        for row in rows:
            _check_heading(row, data)
        data.size_methods.append(
            SizeMethod(
                units[at] == 1, scales[at], added[at], likelihoods[at], dispersions[at], edges[at], rows
            )
        )


def _tags(stream: Stream, data: Data) -> None:
    stream.section = "tags"
    if layout := stream.option("the option for tags", 0, 1, 2):
        place = stream.place
        releases, recaptures = (
            stream.count("the number of releases", 1),
            stream.count("the number of recaptures"),
        )
        mixing, most = stream.count("the mixing period"), stream.count("the most periods tracked")
        least = stream.whole("the fewest recaptures", LAST_ROW) if layout == 2 else 0
        data.tags = Tags(
            [stream.row(8, "a release") for _ in range(releases)],
            [stream.row(5, "a recapture") for _ in range(recaptures)],
            mixing,
            most,
            least,
            place,
        )
