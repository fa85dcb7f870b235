"""Commands that sample a posterior and project a saved run."""

from pathlib import Path
from typing import Annotated

import typer

from koura.cli.checkpoints import checkpoint_in
from koura.cli.options import Data, Json, ModelArgument, Out, Plugin, Scenario, Seed, Set, Workers
from koura.cli.steps import finish, load_model, out_folder


def sample(
    model: ModelArgument,
    scenario: Scenario = None,
    set_: Set = None,
    data: Data = None,
    plugin: Plugin = None,
    out: Out = None,
    seed: Seed = 0,
    chains: Annotated[int, typer.Option(help="How many chains.")] = 4,
    draws: Annotated[
        int | None,
        typer.Option(help="Draws in each chain. Default: 1,000 (500 if warped), and up to 4,000 if needed."),
    ] = None,
    warmup: Annotated[int, typer.Option(help="Transitions in each chain that tune the sampler.")] = 200,
    target_acceptance: Annotated[float, typer.Option(help="Higher takes smaller steps.")] = 0.8,
    prior_only: Annotated[bool, typer.Option("--prior-only", help="Leave the data out.")] = False,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Sample the posterior with NUTS, and write posterior.nc and report.html.

    If it is interrupted, the same command carries on from where it stopped.
    """
    from koura import api
    from koura.jobs.progress import show_progress
    from koura.management.advice.status import with_status

    loaded = load_model(model, scenario, set_, data, plugin)
    folder = out_folder(out, loaded, "prior" if prior_only else "sample", samples=True)
    with checkpoint_in(folder) as checkpoint:
        with show_progress() as progress:
            result = api.sample(
                loaded,
                chains=chains,
                draws=draws,
                warmup=warmup,
                target_acceptance=target_acceptance,
                prior_only=prior_only,
                seed=seed,
                checkpoint=checkpoint,
                workers=workers,
                progress=progress,
            )
            result = with_status(result, progress=progress)
        finish(result, folder, as_json)


def project(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a fit or of a sample.")],
    scenario: Scenario = None,
    set_: Set = None,
    data: Data = None,
    plugin: Plugin = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Where results go. Default: RUN, or RUN-project if the model is changed."
        ),
    ] = None,
    from_mode: Annotated[
        bool, typer.Option("--from-mode", help="Use the mode, even if there are draws.")
    ] = False,
    replicates: Annotated[
        int | None, typer.Option(help="Draw this many random futures from the mode.")
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(min=0, max=2**31 - 1, help="For the random futures. Default: that of the run."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Project a saved run under each schedule, and print the decision table.

    --scenario and --set may change projections, population.project_to, futures and indicators. Whatever
    would change the fit is refused.
    """
    from koura import api
    from koura.jobs.progress import show_progress
    from koura.runs.loading import register_components
    from koura.runs.posterior import has_posterior
    from koura.runs.run import open_run

    register_components(plugin or ())
    saved = open_run(run)
    beside = run.resolve().with_name(f"{run.resolve().name}-project")
    folder = out_folder(
        out or (beside if scenario or set_ or data else run),
        saved.model,
        samples=out is None or has_posterior(saved),
    )
    with show_progress() as progress:
        result = api.project(
            saved,
            scenario=scenario or (),
            set=set_ or (),
            data=data,
            from_mode=from_mode,
            replicates=replicates,
            seed=seed,
            progress=progress,
        )
    finish(result, folder, as_json, show=("decisions", "solved", "advice"))


COMMANDS = (sample, project)
