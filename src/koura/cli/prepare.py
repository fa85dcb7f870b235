"""Commands that turn raw records into model inputs."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from koura.cli.options import Json, Out, Seed
from koura.cli.steps import NOT_CONVERGED, print_json, tell
from koura.cli.table_options import Decimal, Encoding, Missing, Sheet, Where, items, option, pairs, read_rows
from koura.errors import InputError, Problem

if TYPE_CHECKING:
    from koura.preparation.result import Prepared

MOST_BINS = 2000
_LEFT_TO_THE_FILE = [
    "year",
    "season",
    "geometric_mean",
    "share_positive",
]  # so that the index fits a terminal


Records = Annotated[Path, typer.Argument(metavar="TABLE", help="A CSV file or workbook of records.")]
Drop = Annotated[bool, typer.Option("--drop-incomplete", help="Leave out records with a missing value.")]
Sample = Annotated[bool, typer.Option("--sample", help="Sample the posterior with NUTS.")]
Draws = Annotated[int | None, option("N", "Draws a chain. Default: until the chains converge.")]


def standardise(
    table: Records,
    formula: Annotated[str, option("TEXT", 'Such as "cpue ~ C(year) + C(month) + C(vessel)".')],
    index: Annotated[str, option("COLUMNS", "The index's column, or columns: year,season.")] = "year",
    family: Annotated[
        str,
        option(
            "NAME",
            "lognormal, gamma, weibull, frechet, each also as hurdle-NAME; binomial, poisson, "
            "negative_binomial or tweedie.",
        ),
    ] = "lognormal",
    presence: Annotated[
        str | None, option("TERMS", "The hurdle's own terms. Default: the formula's.")
    ] = None,
    area: Annotated[str | None, option("COLUMN", "Give each level of this column an index too.")] = None,
    area_weights: Annotated[
        str | None, option("TABLE", "Each area's weight in the whole index: a table, or 901=5,902=3.")
    ] = None,
    select: Annotated[
        float | None, option("SHARE", "Keep terms that explain this share of the deviance, such as 0.01.")
    ] = None,
    compare: Annotated[bool, typer.Option("--compare", help="Rank the families by AIC, or by LOO.")] = False,
    core: Annotated[
        tuple[int, int] | None, option("TRIPS YEARS", "Keep vessels with so many trips in so many years.")
    ] = None,
    vessel: Annotated[str, option("COLUMN", "The vessel, for --core.")] = "vessel",
    trip: Annotated[str | None, option("COLUMN", "The trip, for --core. Default: each record.")] = None,
    catch: Annotated[
        str | None, option("COLUMN", "The catch, to report the share that --core keeps.")
    ] = None,
    sample: Sample = False,
    draws: Draws = None,
    where: Where = None,
    drop_incomplete: Drop = False,
    missing: Missing = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    out: Out = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Standardise catch rates into an abundance index."""
    from koura import preparation
    from koura.jobs.progress import show_progress

    if core is None and (trip or catch):
        raise InputError(Problem("", "--trip and --catch", "they apply only with --core TRIPS YEARS."))
    weights: str | dict[str, float] | None = area_weights
    if area_weights and "=" in area_weights and not Path(area_weights).suffix[1:2].isalpha():
        given = pairs("--area-weights", items(area_weights))
        weights = {name: _number("--area-weights", weight) for name, weight in given.items()}
    folder = _folder(out, table, "standardise")
    with show_progress() as progress:
        result = preparation.standardise(
            read_rows(table, where, missing, sheet, decimal, encoding),
            formula,
            index=items(index),
            family=family,
            presence=presence,
            area=area,
            area_weights=weights,
            select=select,
            compare=compare,
            core=preparation.CoreFleet(*core, vessel, trip, catch) if core else None,
            drop_incomplete=drop_incomplete,
            sample=sample,
            draws=draws,
            seed=seed,
            progress=progress,
        )
    _finish(result, folder, as_json, ["index", "variances", "families", *["steps"] * (select is not None)])


def convert(
    table: Records,
    x: Annotated[str, option("COLUMN", "The measurement to convert from.", "--x")],
    y: Annotated[str, option("COLUMN", "The measurement to convert to.", "--y")],
    by: Annotated[str | None, option("COLUMN", "Fit a law for each level of this, such as sex.")] = None,
    family: Annotated[
        str, option("NAME", "The errors: log_student_t or lognormal on the log scale, or normal in y itself.")
    ] = "log_student_t",
    measurement_sd: Annotated[float, option("SD", "The assumed error in log x, such as 0.02.")] = 0.0,
    limit: Annotated[
        list[str] | None, option("[GROUP=]SIZE", "A size limit to convert: 216, or male=216. Repeatable.")
    ] = None,
    sample: Sample = False,
    draws: Draws = None,
    where: Where = None,
    drop_incomplete: Drop = False,
    missing: Missing = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    out: Out = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Fit a power law between two measurements, and convert a size limit."""
    from koura import preparation
    from koura.jobs.progress import show_progress

    limits: float | dict[str, float]
    if limit and len(limit) == 1 and "=" not in limit[0]:
        limits = _number("--limit", limit[0])
    else:
        limits = {group: _number("--limit", size) for group, size in pairs("--limit", limit).items()}
    folder = _folder(out, table, "convert")
    with show_progress() as progress:
        result = preparation.convert(
            read_rows(table, where, missing, sheet, decimal, encoding),
            x,
            y,
            by=by,
            family=family,
            measurement_sd=measurement_sd,
            limit=limits,
            drop_incomplete=drop_incomplete,
            sample=sample,
            draws=draws,
            seed=seed,
            progress=progress,
        )
    _finish(result, folder, as_json, ["parameters", "limits"])


def ogive(
    table: Records,
    x: Annotated[str, option("COLUMN", "The size or age.", "--x")],
    y: Annotated[str, option("COLUMN", "The stage of maturity, or 0 and 1.", "--y")],
    mature: Annotated[str | None, option("STAGES", "Those that count as mature: berried,spent.")] = None,
    by: Annotated[str | None, option("COLUMN", "Fit an ogive for each level of this, such as area.")] = None,
    count: Annotated[str | None, option("COLUMN", "The number of animals in each row. Default: 1.")] = None,
    estimate_scale: Annotated[
        bool, typer.Option("--estimate-scale", help="Let the ogive level off below 1.")
    ] = False,
    sample: Sample = False,
    draws: Draws = None,
    where: Where = None,
    drop_incomplete: Drop = False,
    missing: Missing = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    out: Out = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Fit a maturity ogive to records of size and stage."""
    from koura import preparation
    from koura.jobs.progress import show_progress

    folder = _folder(out, table, "ogive")
    with show_progress() as progress:
        result = preparation.ogive(
            read_rows(table, where, missing, sheet, decimal, encoding),
            x,
            y,
            mature=None if mature is None else items(mature),
            by=by,
            count=count,
            estimate_scale=estimate_scale,
            drop_incomplete=drop_incomplete,
            sample=sample,
            draws=draws,
            seed=seed,
            progress=progress,
        )
    _finish(result, folder, as_json, ["parameters"])


def nowcast(
    table: Records,
    formula: Annotated[str, option("TEXT", 'Such as "cpue ~ C(year) + C(month) + C(area)".')],
    part: Annotated[list[str], option("COLUMN=VALUES", "The part of each year: month=4-12, or month=10-1.")],
    index: Annotated[str, option("COLUMN", "The fishing year.")] = "year",
    cpue: Annotated[
        Path | None, option("TABLE", "The series that a rule reads, which the prediction is to extend.")
    ] = None,
    column: Annotated[str, option("COLUMN", "The column of CPUE in that series.")] = "cpue",
    where: Where = None,
    drop_incomplete: Drop = False,
    missing: Missing = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Predict the latest year's CPUE from part of that year, for `koura tac`."""
    from koura import preparation
    from koura.jobs.progress import show_progress

    folder = _folder(out, table, "nowcast")
    with show_progress() as progress:
        result = preparation.nowcast(
            read_rows(table, where, missing, sheet, decimal, encoding),
            formula,
            {
                name: _with_ranges(text, of_months=name.lower() == "month")
                for name, text in pairs("--part", part).items()
            },
            index=index,
            cpue=cpue and read_rows(cpue, None, missing, None, decimal, encoding),
            column=column,
            drop_incomplete=drop_incomplete,
            progress=progress,
        )
    _finish(result, folder, as_json, ["regression", "prediction"])


def combine(
    table: Records,
    catches: Annotated[Path, option("TABLE", "The catch by year, month and area.")],
    bins: Annotated[str, option("FROM:TO:WIDTH", "The size bins, such as 30:92:2.")],
    season: Annotated[
        list[str] | None, option("NAME=MONTHS", "Such as AW=4-9 or SS=10-3. Repeatable.")
    ] = None,
    region: Annotated[
        list[str] | None, option("NAME=AREAS", "A model area: north=909,910. Repeatable.")
    ] = None,
    year_starts: Annotated[
        int | None,
        option("MONTH", "The years are calendar years, and the fishing year starts in this month."),
    ] = None,
    sample_size_bounds: Annotated[tuple[float, float], option("LOW HIGH", "Of a sample's weight.")] = (
        1.0,
        10.0,
    ),
    column: Annotated[list[str] | None, option("ROLE=HEADER", "Such as size=tail_width. Repeatable.")] = None,
    where: Where = None,
    drop_incomplete: Drop = False,
    missing: Missing = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Combine size samples by month and area into weighted seasonal proportions."""
    from koura import preparation

    folder = _folder(out, table, "combine")
    result = preparation.combine(
        read_rows(table, where, missing, sheet, decimal, encoding),
        read_rows(catches, None, missing, None, decimal, encoding),
        _edges(bins),
        seasons={name: _months(text) for name, text in pairs("--season", season).items()},
        regions={name: items(text) for name, text in pairs("--region", region).items()},
        year_starts=year_starts,
        sample_size_bounds=sample_size_bounds,
        columns=pairs("--column", column),
        drop_incomplete=drop_incomplete,
    )
    _finish(result, folder, as_json, ["samples"])


def _folder(out: Path | None, table: Path, command: str) -> Path:
    from koura.files.storage import check_writable, safe_name

    folder = out or Path("runs") / safe_name(f"{table.stem}-{command}")
    check_writable(folder, ("summary.json", "report.html"))
    return folder


def _finish(result: "Prepared", folder: Path, as_json: bool, show: Iterable[str]) -> None:
    from koura.cli.printing import print_frame, say

    result.save(folder, report=False)  # first, so that a fault in a figure loses nothing
    result.save(folder)
    for message in result.messages:
        tell(f"Warning: {message}")
    if as_json:
        print_json(result.summary)
    else:
        if not result.converged:
            say("NOT CONVERGED", "bold red")
        tables = result.tables
        for name in filter(tables.__contains__, show):
            print_frame(tables[name].drop(columns=_LEFT_TO_THE_FILE, errors="ignore").reset_index())
            say()
    tell(f"Report: {folder / 'report.html'}")
    raise typer.Exit(0 if result.converged else NOT_CONVERGED)


def _number(option: str, text: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise InputError(Problem("", option, f"{text!r} is not a number."))


def _edges(text: str) -> list[float]:
    match [_number("--bins", part) for part in text.split(":")]:
        case [low, high, width] if width > 0 and 0.5 < (count := (high - low) / width) <= MOST_BINS:
            if math.isclose(count, round(count)):
                return [low + width * step for step in range(round(count) + 1)]
    cause = f"write FROM:TO:WIDTH, such as 30:92:2, for a whole number of bins up to {MOST_BINS}."
    raise InputError(Problem("", f"--bins {text}", cause))


def _months(text: str) -> list[int]:
    """A range may run past December."""
    months = []
    for item in items(text):
        ends = re.fullmatch(r"0?([1-9]|1[0-2])(?: *- *0?([1-9]|1[0-2]))?", item)
        if not ends:
            raise InputError(Problem("", "--season", f"{item!r} is not a month or a range such as 10-3."))
        first, last = int(ends[1]), int(ends[2] or ends[1])
        months += [(first + step - 1) % 12 + 1 for step in range((last - first) % 12 + 1)]
    return months


def _with_ranges(text: str, *, of_months: bool) -> list[str]:
    """Labels, among which 4-12 stands for each whole number. Months may run on past December."""
    labels: list[str] = []
    for item in items(text):
        ends = re.fullmatch(r"([0-9]{1,3}) *- *([0-9]{1,3})", item)
        if not ends:
            labels.append(item)
        elif (first := int(ends[1])) <= (last := int(ends[2])):
            labels += map(str, range(first, last + 1))
        elif of_months and 1 <= last < first <= 12:
            labels += map(str, (*range(first, 13), *range(1, last + 1)))
        else:
            raise InputError(Problem("", "--part", f"{item!r} must rise; write two ranges, as in 40-52,1-8."))
    return labels


COMMANDS = (standardise, nowcast, convert, ogive, combine)
