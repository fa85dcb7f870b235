"""The command that simulates a model's observations."""

from typing import Annotated

import typer

from koura.cli.flags import naming_flags
from koura.cli.options import Data, Json, ModelArgument, Out, Plugin, Scenario, Seed, Set
from koura.cli.steps import NOT_CONVERGED, load_model, out_folder, print_json, tell


def simulate(
    model: ModelArgument,
    fitted: Annotated[
        bool, typer.Option("--fitted", help="Fit first, and simulate at the mode, not the start values.")
    ] = False,
    noise_free: Annotated[
        bool, typer.Option("--noise-free", help="Write the values that fit perfectly.")
    ] = False,
    new_deviations: Annotated[
        bool, typer.Option("--new-deviations", help="Draw the deviations and process errors afresh first.")
    ] = False,
    only: Annotated[
        list[str] | None,
        typer.Option("--only", metavar="NAME", help="Simulate just this observation. Repeatable."),
    ] = None,
    digits: Annotated[
        int | None, typer.Option("--digits", min=1, max=15, help="Round to this many significant digits.")
    ] = None,
    scenario: Scenario = None,
    set_: Set = None,
    data: Data = None,
    plugin: Plugin = None,
    out: Out = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Write a model's tables with simulated observations, for --data to read."""
    from koura.jobs.progress import show_progress
    from koura.runs import simulated_data

    loaded = load_model(model, scenario, set_, data, plugin)
    folder = out_folder(out, loaded, "simulate")
    with naming_flags(["only"]), show_progress() as progress:
        result = simulated_data.simulate(
            loaded,
            fitted=fitted,
            noise_free=noise_free,
            new_deviations=new_deviations,
            only=only or (),
            digits=digits,
            seed=seed,
            progress=progress,
        )
    result.save(folder)
    for message in result.summary["messages"]:
        tell(message)
    if as_json:
        print_json(result.summary)
    else:
        print("\n".join(str(folder / name) for name in result.summary["tables"]))
    tell(f"To use these tables, add --data {folder}")
    raise typer.Exit(NOT_CONVERGED if result.summary.get("converged") is False else 0)


COMMANDS = (simulate,)
