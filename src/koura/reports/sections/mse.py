"""Management strategy evaluation: ranks, trade-offs, response surfaces and sample trajectories."""

from functools import partial

import pandas as pd

from koura.reports import mse_figures as figures
from koura.reports.cautions import notices, stamped
from koura.reports.drawing import with_unit
from koura.reports.page import Block, Headline, Headlines, Page, Plot, Section, Table
from koura.reports.sections import provenance
from koura.runs.run import Run
from koura.runs.wording import as_heading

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
    found = [*sections(run), *provenance.sections(run)]
    return Page(run.title, subtitle, notices(run), stamped(found, [run]))


def sections(run: Run) -> list[Section]:
    if "mse" not in run.summary:
        return []
    about, ranking = run.summary["mse"], run.table("mse_ranking").set_index("situation")
    means = run.table("mse_performance").join(ranking.filter(["rank", "joint"]), on="situation")
    main = means[means["region"] == about["region"]]
    place = about["regions"][about["region"]]
    trade_offs = Plot(
        "mse-trade-offs",
        f"{place}. Each point is one rule's mean; the large, outlined ones rank best in their strategies.",
        partial(figures.draw_trade_offs, about, main),
    )
    effects = run.table("mse_effects")
    levels = main.set_index("situation")[list(dict.fromkeys(effects.get("key", ())))]
    parameters = run.table("mse_parameters").rename(columns={"q05": "5%", "q95": "95%"})
    parameters = parameters.rename(columns=as_heading).set_index("Name")
    return [
        Section("Ranking of rules", _ranking(about, ranking, levels)),
        Section("Trade-offs", [trade_offs]),
        Section("Performance by region", _by_region(about, means)),
        Section("Response surfaces", _surfaces(about, main, effects)),
        Section("Sample trajectories", [_samples(about, ranking, run.table("mse_trajectories"))]),
        Section(
            "Operating model",
            [Table(parameters, "What is drawn for each run.", 3)] if len(parameters) else [],
        ),
    ]


def _ranking(about: figures.About, ranking: pd.DataFrame, levels: pd.DataFrame) -> list[Block]:
    """`levels` has a row for each situation and a column for each key that varies."""
    best, place, criteria = ranking.iloc[0], about["regions"][about["region"]], about["criteria"]
    headlines = [
        Headline(figures.label(about, name), float(f"{best[name]:.3g}"))
        for name in figures.present(ranking, ("joint", "mean_catch", "aav", "rebuild_years"))
    ]
    order = "by mean catch, since no criteria are declared"
    if criteria:
        listed = "; ".join(f"{as_heading(name)}: {text}" for name, text in criteria.items())
        order = f"by their joint probability, the share of runs that meet all the criteria at once. {listed}"
    shown = ranking.head(len(about["best"]))
    names = shown[["rank"]].assign(strategy=shown["strategy"].map(about["strategies"]))
    levels = levels.reindex(shown.index).dropna(axis=1, how="all")
    names = names.join(shown["rule"] if levels.empty else levels)
    shown = shown.set_axis(pd.MultiIndex.from_frame(names.rename(columns=as_heading)))
    blocks: list[Block] = [
        f"{about['situations']:,} rules were each run on the same {about['draws']:,} draws, with the same "
        f"random numbers. They are ranked {order}.",
        Headlines(headlines, f"{_title(about, best)} ranks first. These are its means in {place}."),
    ]
    if tuning := about.get("tuning"):
        table = (
            pd.DataFrame(tuning).drop(columns="situation").rename(columns=as_heading).set_index("Strategy")
        )
        blocks.append(Table(table, "The tuned values, and the probability of the criterion at each.", 3))
    first = f"The first {len(shown)} rules, in {place}"
    if criteria:
        caption = (
            f"{first}: the probability of meeting all the criteria, and each. The standard error of a joint "
            f"probability is at most {ranking['joint_se'].max():.3f}."
        )
        chances = shown[["joint", *criteria]].rename(columns=as_heading).rename(columns={"Joint": "All"})
        blocks.append(Table(chances, caption, decimals=3))
    means = shown[figures.present(shown, list(about["indicators"]))]
    return [*blocks, Table(means.rename(columns=partial(figures.label, about)), f"{first}: means.", 3)]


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
        table = best.set_index(best["strategy"].map(about["strategies"]).rename(None))[names].T
        table.index = pd.Index(
            [with_unit(about["indicators"][name], figures.unit(about, name)) for name in names],
            name="Indicator",
        )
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
        caption = f"{title}, in {place}: means by {' and '.join(keys)}".replace("_", " ")
        caption += f", over all levels of {', '.join(others)}.".replace("_", " ") if others else "."
        rows = main[main["strategy"] == strategy]
        blocks.append(
            Plot(f"mse-surface-{strategy}", caption, partial(figures.draw_surfaces, about, rows, keys))
        )
        table = compared.rename(columns=partial(figures.label, about))
        table.index = pd.MultiIndex.from_arrays(
            [own["key"].map(as_heading), own["level"]], names=["Key", "Level"]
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
    rule = situation["rule"].replace("_", " ").replace("=", "\N{NO-BREAK SPACE}")
    rule = rule if "=" in situation["rule"] else f"rule {situation['rule']}"
    return f"{about['strategies'][situation['strategy']]} ({rule})"
