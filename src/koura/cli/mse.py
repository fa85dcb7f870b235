"""Commands that evaluate harvest rules, and apply one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from koura.cli.checkpoints import checkpoint_in
from koura.cli.options import Data, Json, Out, Plugin, Scenario, Scheduler, Seed, Set, Workers
from koura.cli.steps import finish, out_folder, print_json, tell
from koura.cli.table_options import Decimal, Encoding, Missing, Sheet, Where, read_rows
from koura.errors import InputError, Problem

if TYPE_CHECKING:
    from koura.management.tac import Advice


def mse(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="A model, or the folder of a fit or of a sample.")
    ],
    strategies: Annotated[
        Path | None,
        typer.Argument(metavar="[STRATEGIES]", help="A TOML file of regions, rules, strategies and [mse]."),
    ] = None,
    scenario: Scenario = None,
    set_: Set = None,
    data: Data = None,
    plugin: Plugin = None,
    out: Out = None,
    seed: Seed = 0,
    draws: Annotated[int | None, typer.Option(help="Short for --set mse.draws=N.")] = None,
    posterior: Annotated[
        Path | None, typer.Option(metavar="RUN", help="Take parameters from this run of another model.")
    ] = None,
    chunk_size: Annotated[int | None, typer.Option(min=1, help="Draws in each chunk of work.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Try harvest rules on an operating model in a closed loop, rank them, and write report.html.

    If it is interrupted, the same command carries on from the chunks that were finished.
    """
    from koura.jobs.progress import show_progress
    from koura.management.mse.chunks import chunks_beside
    from koura.management.mse.evaluate import evaluate
    from koura.management.mse.operating import operating_model
    from koura.runs.loading import register_components
    from koura.runs.run import open_run

    register_components(plugin or ())
    overrides = [*(set_ or ()), *([] if draws is None else [f"mse.draws={draws}"])]
    operating, own = operating_model(model, strategies, scenario or (), overrides, data)
    for warning in operating.warnings:
        tell(f"Warning: {warning}")
    other = open_run(posterior) if posterior else None
    folder = out_folder(out, operating, "mse", samples="sample" in operating.asked)
    if any(run and run.folder and run.folder.resolve() == folder.resolve() for run in (own, other)):
        raise InputError(Problem(str(folder), "--out", "would replace the run that gives the parameters"))
    with checkpoint_in(folder) as checkpoint:
        with show_progress() as progress:
            result = evaluate(
                operating,
                own,
                other,
                seed=seed,
                chunks=chunks_beside(checkpoint),
                chunk_size=chunk_size,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
        finish(result, folder, as_json, show=("mse_tuning", "mse_ranking"))


def tac(
    rules: Annotated[
        str, typer.Argument(metavar="RULES", help="A model, or a TOML file with a [rule.NAME].")
    ],
    current: Annotated[float, typer.Option(help="The TAC of the year before the new one.")],
    cpue: Annotated[Path | None, typer.Argument(metavar="[CPUE]", help="A table of CPUE by year.")] = None,
    rule: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which rule, if there are several.")
    ] = None,
    year: Annotated[
        int | None, typer.Option(help="The year of the new TAC. Default: the latest that the CPUE allows.")
    ] = None,
    last_change: Annotated[
        int | None, typer.Option(metavar="YEAR", help="The first year of the current TAC.")
    ] = None,
    in_season: Annotated[float | None, typer.Option(help="CPUE so far in the new year.")] = None,
    column: Annotated[str, typer.Option(help="The column of CPUE.")] = "cpue",
    where: Where = None,
    missing: Missing = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    scenario: Scenario = None,
    set_: Set = None,
    plugin: Plugin = None,
    as_json: Json = False,
) -> None:
    """Apply a harvest rule to real CPUE, and show each step on the way to the new TAC."""
    from koura.management.tac import tac as advise

    advice = advise(
        rules,
        cpue and read_rows(cpue, where, missing, sheet, decimal, encoding),
        current=current,
        rule=rule,
        year=year,
        last_change=last_change,
        in_season=in_season,
        column=column,
        scenario=scenario or (),
        set=set_ or (),
        plugins=plugin or (),
    )
    for message in advice.messages:
        tell(message)
    if as_json:
        print_json(advice.summary)
    else:
        _print_advice(advice)


def _print_advice(advice: "Advice") -> None:
    from koura.cli.printing import print_frame, print_rows, say

    say(f"Rule {advice.rule}: " + ", ".join(f"{key} = {value:g}" for key, value in advice.settings.items()))
    if len(advice.by_year):
        say()
        print_frame(advice.by_year)
    say()
    steps = {"current TAC": advice.current, **advice.steps}
    shown = {True: "yes", False: "no"}
    print_rows(
        ("step", "value"),
        [
            (name, shown[value] if isinstance(value, bool) else f"{value:.6g}")
            for name, value in steps.items()
        ],
    )
    change = f" ({advice.tac / advice.current - 1:+.1%})" if advice.current else ""
    change = " (no change)" if advice.tac == advice.current else change
    say()
    say(
        f"TAC for {advice.year}: {advice.tac:.6g}{change}",
        "bold",
    )


COMMANDS = (mse, tac)
