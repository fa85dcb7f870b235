"""Commands that fit a model."""

from pathlib import Path
from typing import Annotated

import typer

from koura.cli.checkpoints import checkpoint_in
from koura.cli.options import Data, Json, ModelArgument, Out, Plugin, Scenario, Seed, Set
from koura.cli.steps import finish, load_model, out_folder


def run(
    model: ModelArgument,
    scenario: Scenario = None,
    set_: Set = None,
    data: Data = None,
    plugin: Plugin = None,
    out: Out = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Fit a model, do all else that its file asks for, and write report.html."""
    from koura import api
    from koura.jobs.progress import show_progress

    loaded = load_model(model, scenario, set_, data, plugin)
    folder = out_folder(out, loaded, samples="sample" in loaded.asked)
    compared = ("decisions",) if len(loaded.system.projections) > 1 else ()
    with checkpoint_in(folder) as checkpoint:
        with show_progress() as progress:
            result = api.run(loaded, seed=seed, checkpoint=checkpoint, progress=progress)
        finish(
            result,
            folder,
            as_json,
            show=("quantities", *compared, "solved", "advice", "mse_tuning", "mse_ranking"),
        )


def fit(
    model: ModelArgument,
    scenario: Scenario = None,
    set_: Set = None,
    data: Data = None,
    plugin: Plugin = None,
    out: Out = None,
    seed: Seed = 0,
    as_json: Json = False,
    at_start: Annotated[
        bool, typer.Option("--at-start", help="Give the results at the start values, and estimate nothing.")
    ] = False,
    start_from: Annotated[
        Path | None, typer.Option("--start-from", metavar="RUN", help="Start from this run's estimates.")
    ] = None,
) -> None:
    """Find the posterior mode, with standard errors."""
    from koura import api
    from koura.jobs.progress import show_progress

    loaded = load_model(model, scenario, set_, data, plugin)
    folder = out_folder(out, loaded, "start" if at_start else "fit")
    with show_progress() as progress:
        result = api.fit(loaded, seed=seed, at_start=at_start, start_from=start_from, progress=progress)
    finish(result, folder, as_json, report=False, show=("objective",) * at_start + ("quantities",))


COMMANDS = (run, fit)
