"""Management strategy evaluation: ranks, trade-offs, response surfaces and sample trajectories."""

from functools import partial

import pandas as pd

from koura.reports import mse_figures as figures
from koura.reports.cautions import notices, stamped
from koura.reports.page import Block, Headline, Headlines, Notice, Page, Plot, Section, Table
from koura.reports.sections import provenance
from koura.runs.run import Run

ORDER = 80
_SAMPLES_DRAWN = 6
_IN_EFFECTS = (
    "mean_catch",
    "catch_below_start",
    "mean_cpue",
    "aav",
    "cpue_below_limit",
    "rebuild_years",
    "large_share",
)


def evaluation_report(run: Run) -> Page:
    """The whole report of a run that holds an evaluation and no fit."""
    first, last = run.summary["mse"]["years"]
    subtitle = f"Management strategy evaluation, {first} to {last}. Run on {run.summary['made'][:10]}."
    verdict = [] if run.converged else [Notice("These results are not reliable, for the reasons below.")]
    found = [*sections(run), *provenance.sections(run)]
    return Page(run.title, subtitle, [*verdict, *notices(run)[1:]], stamped(found, [run]))


def sections(run: Run) -> list[Section]:
    if "mse" not in run.summary:
        return []
    about, ranking = run.summary["mse"], run.table("mse_ranking").set_index("situation")
    means = run.table("mse_performance").join(ranking.filter(["rank", "joint"]), on="situation")
    main = means[means["region"] == about["region"]]
    place = about["regions"][about["region"]]
    trade_offs = Plot(
        "mse-trade-offs",
        f"{place}. Each point is one rule's mean; the ringed ones rank best in their strategies.",
        partial(figures.draw_trade_offs, about, main),
    )
    parameters = run.table("mse_parameters").set_index("name")
    return [
        Section("Ranking of rules", _ranking(about, ranking)),
        Section("Trade-offs", [trade_offs]),
        Section("Performance by region", _by_region(about, means)),
        Section("Response surfaces", _surfaces(about, main, run.table("mse_effects"))),
        Section("Sample trajectories", [_samples(about, ranking, run.table("mse_trajectories"))]),
        Section(
            "Operating model",
            [Table(parameters, "What is drawn for each run.", 3)] if len(parameters) else [],
        ),
    ]


def _ranking(about: figures.About, ranking: pd.DataFrame) -> list[Block]:
    best, place, criteria = ranking.iloc[0], about["regions"][about["region"]], about["criteria"]
    headlines = [
        Headline(figures.label(about, name), float(f"{best[name]:.3g}"))
        for name in figures.present(ranking, ("joint", "mean_catch", "aav", "rebuild_years"))
    ]
    order = "by mean catch, since no criteria are declared"
    if criteria:
        listed = "; ".join(f"{name}, {text}" for name, text in criteria.items())
        order = f"by the share of runs that meet all the criteria at once ({listed})"
    shown = ranking.head(len(about["best"])).assign(
        strategy=lambda rows: rows["strategy"].map(about["strategies"])
    )
    shown = shown.drop(columns="joint_se", errors="ignore").set_index("rank")
    caption = f"The first {len(shown)} rules, in {place}."
    if criteria:
        caption += f" The standard error of a joint probability is at most {ranking['joint_se'].max():.3f}."
    return [
        f"{about['situations']:,} rules were each run on the same {about['draws']:,} draws, with the same "
        f"random numbers. They are ranked {order}.",
        Headlines(headlines, f"{_title(about, best)} ranks first. These are its means in {place}."),
        Table(shown.round(3).rename(columns=lambda name: name.replace("_", " ")), caption, 3),
    ]


def _by_region(about: figures.About, means: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = [
        f"CPUE is {'with' if about['judged_on'] == 'observed' else 'without'} observation error. Catch is "
        "low when it is below that of the model's last year. A run that never reaches the target counts as "
        "rebuilding one year after the end."
    ]
    for region in sorted(about["regions"], key=lambda name: name != about["region"]):
        rows, title = means[means["region"] == region], about["regions"][region]
        best = rows.sort_values("rank").drop_duplicates("strategy").sort_values("situation")
        names = figures.present(best, about["indicators"])
        table = best.set_index(best["strategy"].map(about["strategies"]).rename(None))[names].T.round(3)
        table.index = pd.Index([about["indicators"][name] for name in names], name="Indicator")
        if len(rows) > len(best):
            caption = f"{title}: the median, middle half and range of the rules' means in each strategy."
            blocks.append(
                Plot(f"mse-strategies-{region}", caption, partial(figures.draw_strategies, about, rows))
            )
        blocks.append(Table(table, f"{title}: means under the best-ranked rule of each strategy.", 3))
    return blocks


def _surfaces(about: figures.About, main: pd.DataFrame, effects: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = []
    effects, place = effects[effects["region"] == about["region"]], about["regions"][about["region"]]
    for strategy, title in about["strategies"].items():
        if not len(own := effects[effects["strategy"] == strategy]):
            continue
        compared = own[figures.present(own, _IN_EFFECTS)]
        # The two keys that move the indicators most, each indicator counting alike.
        ranges = compared.groupby(own["key"], sort=False).agg(lambda values: values.max() - values.min())
        keys = list((ranges / ranges.max()).sum(axis=1).nlargest(2).index)
        others = [key for key in ranges.index if key not in keys]
        caption = f"{title}, in {place}: means by {' and '.join(keys)}"
        caption += f", over all levels of {', '.join(others)}." if others else "."
        rows = main[main["strategy"] == strategy]
        blocks.append(
            Plot(f"mse-surface-{strategy}", caption, partial(figures.draw_surfaces, about, rows, keys))
        )
        table = compared.round(3).rename(columns=lambda name: name.replace("_", " "))
        table.index = pd.Index(
            [f"{key} = {level:g}" for key, level in own[["key", "level"]].to_numpy()], name="Level"
        )
        blocks.append(Table(table, f"{title}, in {place}: means at each level, over those of other keys.", 3))
    return blocks


def _samples(about: figures.About, ranking: pd.DataFrame, table: pd.DataFrame) -> Plot:
    draws = table["draw"].unique()[:_SAMPLES_DRAWN]
    rows = table[(table["region"] == about["region"]) & table["draw"].isin(draws)]
    titles = {situation: _title(about, ranking.loc[situation]) for situation in rows["situation"].unique()}
    caption = (
        f"{about['regions'][about['region']]}, under the best-ranked rule of each strategy, in the first "
        f"{len(draws)} draws. A draw has the same colour in every panel."
    )
    return Plot("mse-trajectories", caption, partial(figures.draw_samples, about, rows, titles))


def _title(about: figures.About, situation: pd.Series) -> str:
    return f"{about['strategies'][situation['strategy']]} ({situation['rule']})"
