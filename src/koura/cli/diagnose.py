"""The commands that test a model: profiles, retrospectives, jitter, weights, self-tests and comparisons."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from koura.cli.flags import naming_flags
from koura.cli.options import Data, Json, ModelArgument, Out, Plugin, Scenario, Scheduler, Seed, Set, Workers
from koura.cli.steps import NOT_CONVERGED, finish, load_model, out_folder, print_json, tell

if TYPE_CHECKING:
    import pandas as pd

    from koura.framework.language.model import Model
    from koura.runs.run import Run

Draws = Annotated[int | None, typer.Option("--draws", min=4, help="With --sample: the draws of each chain.")]
# The tables of refits, and how many of their first rows are the base fit's.
_REFITS = {"profile_points": 0, "retro_peels": 0, "selftest_fits": 0, "jitter_fits": 1, "sensitivity_runs": 1}
_RUNS_ACROSS = 5  # in one printed table


def _diagnose(
    function: Callable[..., "Run"],
    model: "Model",
    out: Path | None,
    as_json: bool,
    shown: Callable[["Run"], list["pd.DataFrame | str"]],
    **options: Any,
) -> None:
    from koura.cli.printing import print_frame, say
    from koura.jobs.progress import show_progress

    folder = out_folder(out, model, function.__name__, samples=options.get("sample", False))
    with naming_flags(options), show_progress() as progress:
        run = function(model, progress=progress, **options)
    try:
        finish(run, folder, as_json, show=())
    except typer.Exit:
        for part in [] if as_json else filter(len, shown(run)):
            say()
            say(part) if isinstance(part, str) else print_frame(part)
        if _came_to_nothing(run):
            raise typer.Exit(NOT_CONVERGED) from None
        raise


def _came_to_nothing(run: "Run") -> bool:
    """Whether no refit converged, or the weights did not settle."""
    from koura.diagnostics.refits import CONVERGED

    for name, base_rows in _REFITS.items():
        if name in run.tables and not (run.tables[name]["status"][base_rows:] == CONVERGED).any():
            return True
    return not run.summary.get("reweight", {}).get("settled", True)


def _tables(*names: str) -> Callable[["Run"], list["pd.DataFrame | str"]]:
    """Messages are long, and are told apart from the tables."""
    return lambda run: [
        run.tables[name].drop(columns="message", errors="ignore") for name in names if name in run.tables
    ]


def profile(
    model: ModelArgument,
    parameter: Annotated[
        list[str] | None,
        typer.Option(
            "--parameter",
            metavar="ADDRESS",
            help="A parameter, fixed key or indicator. Repeatable. Default: the size of the stock.",
        ),
    ] = None,
    between: Annotated[
        tuple[float, float] | None,
        typer.Option(
            "--between", metavar="LOW HIGH", help="The range. Default: one that holds the interval."
        ),
    ] = None,
    points: Annotated[int, typer.Option("--points", min=3, max=1000, help="How many in the range.")] = 11,
    values: Annotated[
        str | None, typer.Option("--values", metavar="X,Y,...", help="In place of a range, these values.")
    ] = None,
    level: Annotated[float, typer.Option("--level", help="The interval's coverage.")] = 0.95,
    scenario: Scenario = None,
    set_: Set = None,
    data: Data = None,
    plugin: Plugin = None,
    out: Out = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Profile the objective, by component, over a parameter or an indicator."""
    from koura.diagnostics import profiling
    from koura.errors import InputError, Problem

    try:
        listed = None if values is None else [float(value) for value in values.split(",")]
    except ValueError:
        raise InputError(Problem("", "--values", f"write numbers, as in 0.1,0.2, not {values!r}")) from None

    def shown(run: "Run") -> list["pd.DataFrame | str"]:
        from koura.reports.sections.profile import changes_by_term

        parts: list[pd.DataFrame | str] = []
        for name in run.summary["profile"]:
            parts += [
                f"The rise in the objective over {name}:",
                changes_by_term(run, name).round(3).reset_index(),
            ]
        return [*parts, run.table("profile_intervals")]

    loaded = load_model(model, scenario, set_, data, plugin)
    options = {
        "parameter": parameter or (),
        "values": listed,
        "between": between,
        "points": points,
        "level": level,
    }
    _diagnose(
        profiling.profile,
        loaded,
        out,
        as_json,
        shown,
        **options,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )


def retro(
    model: ModelArgument,
    peels: Annotated[int, typer.Option("--peels", min=1, help="The most years that are removed.")] = 5,
    sample: Annotated[bool, typer.Option("--sample", help="Sample each peel, and compare medians.")] = False,
    draws: Draws = None,
    scenario: Scenario = None,
    set_: Set = None,
    data: Data = None,
    plugin: Plugin = None,
    out: Out = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Refit without the last years: Mohn's rho, and the skill of hindcasts."""
    from koura.diagnostics import retrospective

    loaded, shown = (
        load_model(model, scenario, set_, data, plugin),
        _tables("retro_peels", "retro_rho", "retro_mase"),
    )
    options = {"peels": peels, "sample": sample, "draws": draws, "seed": seed}
    _diagnose(
        retrospective.retro, loaded, out, as_json, shown, **options, workers=workers, scheduler=scheduler
    )


def jitter(
    model: ModelArgument,
    starts: Annotated[int, typer.Option("--starts", min=1, max=100_000, help="How many refits.")] = 20,
    spread: Annotated[
        float, typer.Option("--spread", help="The sd of the starts, on the logit or log scale of the bounds.")
    ] = 0.3,
    scenario: Scenario = None,
    set_: Set = None,
    data: Data = None,
    plugin: Plugin = None,
    out: Out = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Refit from scattered starts, to look for a better optimum."""
    from koura.diagnostics import jittering
    from koura.reports.sections.jitter import optima, verdict

    def shown(run: "Run") -> list["pd.DataFrame | str"]:
        return [optima(run), verdict(run).text]

    loaded, options = (
        load_model(model, scenario, set_, data, plugin),
        {"starts": starts, "spread": spread, "seed": seed},
    )
    _diagnose(jittering.jitter, loaded, out, as_json, shown, **options, workers=workers, scheduler=scheduler)


def reweight(
    model: ModelArgument,
    only: Annotated[
        list[str] | None,
        typer.Option("--only", metavar="NAME", help="Reweight just this data set. Repeatable."),
    ] = None,
    by: Annotated[
        str | None, typer.Option("--by", metavar="area", help="Give each area of a data set its own weight.")
    ] = None,
    iterations: Annotated[int, typer.Option("--iterations", min=1, help="The most refits.")] = 20,
    tolerance: Annotated[
        float, typer.Option("--tolerance", help="Stop when no weight would change by more than this share.")
    ] = 0.01,
    scenario: Scenario = None,
    set_: Set = None,
    data: Data = None,
    plugin: Plugin = None,
    out: Out = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Find Francis weights for compositions and tune indices by SDNR; write them as a scenario."""
    from koura.diagnostics import weighting

    def shown(run: "Run") -> list["pd.DataFrame | str"]:
        scenario = f"In {weighting.SCENARIO_FILE}:\n{run.summary['reweight']['scenario']}"
        return [*_tables("reweight_quantities", "reweight_weights")(run), scenario.rstrip()]

    loaded = load_model(model, scenario, set_, data, plugin)
    options = {"only": only or (), "by": by, "iterations": iterations, "tolerance": tolerance, "seed": seed}
    _diagnose(weighting.reweight, loaded, out, as_json, shown, **options)


def selftest(
    model: ModelArgument,
    replicates: Annotated[
        int, typer.Option("--replicates", min=2, max=100_000, help="How many data sets.")
    ] = 100,
    new_deviations: Annotated[
        bool, typer.Option("--new-deviations", help="Draw the deviations and process errors afresh for each.")
    ] = False,
    scenario: Scenario = None,
    set_: Set = None,
    data: Data = None,
    plugin: Plugin = None,
    out: Out = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Simulate from the fit and refit: each indicator's bias and interval coverage."""
    from koura.diagnostics import self_testing

    loaded, shown = load_model(model, scenario, set_, data, plugin), _tables("selftest")
    options = {"replicates": replicates, "new_deviations": new_deviations, "seed": seed}
    _diagnose(
        self_testing.selftest, loaded, out, as_json, shown, **options, workers=workers, scheduler=scheduler
    )


def residuals(
    model: ModelArgument,
    by: Annotated[
        list[str] | None,
        typer.Option(
            "--by",
            metavar="COLUMN",
            help="Group the residuals by a column of the data. year=1991,2001 says where its ranges begin.",
        ),
    ] = None,
    within: Annotated[
        str | None,
        typer.Option("--within", metavar="COLUMN", help="Compare those groups in each level of this column."),
    ] = None,
    scenario: Scenario = None,
    set_: Set = None,
    data: Data = None,
    plugin: Plugin = None,
    out: Out = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Test the residuals: runs tests, quantile residuals of compositions, and differences between groups."""
    from koura.diagnostics import residual_checks
    from koura.runs.group_findings import GROUPS, TESTS, findings

    def shown(run: "Run") -> list["pd.DataFrame | str"]:
        tests = run.table(TESTS)
        chosen = tests[tests["asked"].astype(bool)] if by else findings(tests)
        parts = [run.table(GROUPS).query("asked == True").drop(columns="asked")] if by else []
        parts.append(chosen.drop(columns=["groups", "asked", "unread"]))
        return [*_tables("runs_tests", "quantile_tests")(run), *(t.loc[:, (t != "").any()] for t in parts)]

    loaded = load_model(model, scenario, set_, data, plugin)
    _diagnose(residual_checks.residuals, loaded, out, as_json, shown, by=by or (), within=within, seed=seed)


def laplace(
    model: ModelArgument,
    draws: Annotated[
        int, typer.Option("--draws", help="How many draws of the integrated parameters.")
    ] = 4000,
    scenario: Scenario = None,
    set_: Set = None,
    data: Data = None,
    plugin: Plugin = None,
    out: Out = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Check a fit's Laplace approximation by importance sampling."""
    from koura.diagnostics import laplace_check

    def shown(run: "Run") -> list["pd.DataFrame | str"]:
        found = run.summary["laplace"]
        said = (
            f"The exact marginal objective less the approximate one is {found['correction']:.3g} (Monte "
            f"Carlo error {found['correction_error']:.2g}), from {found['ess']:.0f} "
            "effective draws."
        )
        return [said, run.table("laplace_shifts")]

    loaded = load_model(model, scenario, set_, data, plugin)
    _diagnose(laplace_check.laplace, loaded, out, as_json, shown, draws=draws, seed=seed)


def sensitivity(
    model: ModelArgument,
    only: Annotated[
        list[str] | None, typer.Option("--only", metavar="NAME", help="Just this scenario. Repeatable.")
    ] = None,
    leave_out: Annotated[
        bool, typer.Option("--leave-out/--no-leave-out", help="Also fit without each data set in turn.")
    ] = True,
    sample: Annotated[bool, typer.Option("--sample", help="Sample each, and compare them by LOO.")] = False,
    draws: Draws = None,
    scenario: Scenario = None,
    set_: Set = None,
    data: Data = None,
    plugin: Plugin = None,
    out: Out = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Fit all of a model's scenarios, and leave out each data set, side by side."""
    from koura.diagnostics import sensitivities
    from koura.reports.drawing import in_figures

    def shown(run: "Run") -> list["pd.DataFrame | str"]:
        table = run.table("sensitivity")
        parts = [table[["name", *labels]] for _, labels in in_figures("", table.columns[1:], _RUNS_ACROSS)]
        return [*parts, *_tables("sensitivity_loo")(run)]

    loaded = load_model(model, scenario, set_, data, plugin)
    options = {"only": only or (), "leave_out": leave_out, "sample": sample, "draws": draws, "seed": seed}
    _diagnose(
        sensitivities.sensitivity,
        loaded,
        out,
        as_json,
        shown,
        **options,
        workers=workers,
        scheduler=scheduler,
    )


def loo(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Folders of sampled runs.")],
    plugin: Plugin = None,
    as_json: Json = False,
) -> None:
    """Compare sampled runs on the same data by leave-one-out cross-validation."""
    from koura.cli.printing import print_frame
    from koura.diagnostics import cross_validation
    from koura.runs.loading import register_components
    from koura.runs.run import RUN_FORMAT

    register_components(plugin or ())
    table = cross_validation.loo(runs)
    for message in (messages := cross_validation.cautions(table)):
        tell(message)
    converged = bool(table["converged"].all())
    if as_json:
        by_run = table.set_index("run").to_dict("index")
        print_json({"format": RUN_FORMAT, "converged": converged, "messages": messages, "loo": by_run})
    else:
        print_frame(table)
    raise typer.Exit(0 if converged else NOT_CONVERGED)


COMMANDS = (profile, retro, jitter, reweight, selftest, residuals, laplace, sensitivity, loo)
