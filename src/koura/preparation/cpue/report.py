"""The report of a CPUE standardisation."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import PurePath

from koura.preparation.cpue import figures
from koura.preparation.cpue.influence import Influence
from koura.preparation.cpue.standardised import Standardisation
from koura.preparation.result import level_names
from koura.reports.page import Block, Headline, Headlines, Notice, Page, Plot, Section, Table

TITLES = {"positive": "Positive catches", "presence": "Chance of a catch", "catch": "Catches"}

Influences = Mapping[tuple[str, str], Influence]


def cpue_page(result: Standardisation, influences: Influences) -> Page:
    method = "maximum likelihood" if result.sampler is None else "NUTS with flat priors"
    verdict = (
        Notice("The fit converged.", "good") if result.converged else Notice("The fit did not converge.")
    )
    coefficients = Table(result.coefficients, "On the log scale, or the logit scale for presence.")
    sections = [
        Section("Index", _index(result)),
        Section("Areas", _areas(result)),
        Section("Core vessels", _fleet(result)),
        Section("Families", _families(result)),
        *(Section(TITLES[part], _part(result, part, influences)) for part in result.formulas),
        Section("Coefficients", [coefficients, *_spreads(result)]),
        Section(
            "Sampler", [] if result.sampler is None else [Table(result.sampler, "The worst over parameters.")]
        ),
    ]
    subtitle = f"{PurePath(result.file).name}: {result.family}, by {method}"
    return Page("CPUE standardisation", subtitle, [verdict, *map(Notice, result.messages)], sections)


def _index(result: Standardisation) -> list[Block]:
    index = result.index
    last, records = index.iloc[-1], index["records"].sum()
    headlines = [
        Headline(f"Index in {level_names(index.index)[-1]}", last["value"], (last["lower"], last["upper"])),
        Headline("Records", records),
        Headline("With a catch", f"{index['share_positive'] @ index['records'] / records:.0%}"),
        Headline("AIC", result.aic),
    ]
    raw = {
        "positive": "the geometric mean of the positive records",
        "presence": "the share with a catch",
        "catch": "the mean catch, per unit of any offset's effort",
    }
    caption = (
        "The standardised index with 95% intervals, and the unstandardised one: "
        f"{' times '.join(raw[part] for part in result.formulas)}. Each has a geometric mean of 1."
    )
    return [
        Headlines(headlines),
        Plot("index", caption, partial(figures.draw_index, index)),
        Table(index, "The index, as in index.csv. A model reads value, with log_sd as its error.", digits=3),
    ]


def _areas(result: Standardisation) -> list[Block]:
    if result.area_index is None:
        return []
    caption = "Each area's index with 95% intervals, beside the whole. An open circle has no records."
    return [
        Plot("area_index", caption, partial(figures.draw_areas, result.area_index, result.index)),
        Table(
            result.area_index, "As in area_index.csv. The share is the area's part of the whole.", digits=3
        ),
    ]


def _spreads(result: Standardisation) -> Iterator[Block]:
    if result.variances is not None:
        yield Table(result.variances, "The random terms, with their effective degrees of freedom.")
    if len(result.family_parameters):
        yield Table(result.family_parameters, "The family's own parameters, by maximum likelihood.")


def _fleet(result: Standardisation) -> list[Block]:
    if result.fleet is None:
        return []
    caption = "What remains if a vessel must make so many trips in each of so many years."
    return [
        Table(
            result.fleet[result.fleet["chosen"]].drop(columns="chosen"),
            "The rule applied, and what it keeps.",
        ),
        Plot("fleet", caption, partial(figures.draw_fleet, result.fleet)),
    ]


def _families(result: Standardisation) -> list[Block]:
    if result.comparison is None:
        return []
    best = result.comparison.index[0]
    advice = Notice(f"The {best} family fits best, but the index uses {result.family}.")
    table = Table(result.comparison, "Each family on the same terms, best first. Lower criteria are better.")
    return [table] if best == result.family else [advice, table]


def _part(result: Standardisation, part: str, influences: Influences) -> list[Block]:
    if part not in result.coefficients.index:
        return ["No zero catch is informative, so the chance of a catch is 1 throughout."]
    steps, levels = result.steps.loc[part], result.index.index
    own = {term: found for (name, term), found in influences.items() if name == part}
    blocks: list[Block] = [
        f"Fitted as {result.formulas[part]}.",
        Table(steps, "The model as each term joins it, by maximum likelihood.", digits=3),
        Plot(
            f"{part}_steps",
            "This part's index as each term joins the model, with the share of deviance explained.",
            partial(figures.draw_steps, result.step_indices[part], steps),
        ),
    ]
    if own:
        measure = "odds of a catch" if part == "presence" else "catch rate"
        caption = f"Influence. Above 1, a term raised the raw {measure}, so standardising lowers the index."
        blocks.append(
            Plot(f"{part}_influence", caption, partial(figures.draw_influence, result.influence[part]))
        )
    unit = f"{'Odds ratio' if part == 'presence' else 'Ratio'} to the average"
    for term, found in own.items():
        if found.has_index:
            continue
        caption = (
            f"{term}: its effects with 95% intervals (top), how the records were spread over it "
            "(circles, by area), and the influence that results (right)."
        )
        bare = re.sub(r"C\(|(as\.)?factor\(|\(1 \|", "(", term)
        name = "_".join("".join(c if c.isalnum() else " " for c in bare).split())
        while any(isinstance(block, Plot) and block.name == f"{part}_cdi_{name}" for block in blocks):
            name += "_"
        blocks.append(
            Plot(f"{part}_cdi_{name}", caption, partial(figures.draw_cdi, term, found, levels, unit))
        )
    caption = (
        f"{'Quantile' if part == 'positive' else 'Randomised quantile'} residuals, which are standard normal "
        f"if the model is right. The third panel shows at most {figures.MOST_POINTS} records; the fourth, "
        "the median and the middle 50% and 90%."
    )
    draw = lambda: figures.draw_residuals(result.residuals.loc[part], levels)  # noqa: E731
    return [*blocks, Plot(f"{part}_residuals", caption, draw)]
