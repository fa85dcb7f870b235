"""Commands that look at models without running them."""

import json
from pathlib import Path
from typing import Annotated

import typer

from koura.cli.options import Data, Json, ModelArgument, Plugin, Scenario, Set
from koura.cli.steps import load_model, print_json, tell


def examples(as_json: Json = False) -> None:
    """List the bundled models and templates."""
    from koura.cli.printing import print_rows
    from koura.files.library import bundled_models, templates

    if as_json:
        print_json({"format": 1, "models": bundled_models(), "templates": templates()})
    else:
        print_rows(("name", "title"), [*bundled_models().items(), *templates().items()])


def init(
    name: Annotated[str, typer.Argument(help="A bundled model or a template; see `koura examples`.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")],
    as_json: Json = False,
) -> None:
    """Copy a bundled model or a template, self-contained, to edit."""
    from koura.runs import copying

    path = copying.init(name, folder)
    if as_json:
        print_json({"format": 1, "model": str(path)})
    else:
        print(f"Wrote {path}. Next: koura check {folder}")


def check(
    model: ModelArgument,
    scenario: Scenario = None,
    set_: Set = None,
    data: Data = None,
    plugin: Plugin = None,
    as_json: Json = False,
) -> None:
    """Validate a model and show it resolved, with every default, and what is used of each table."""
    from koura.api import check_asked
    from koura.cli.printing import print_rows, say
    from koura.framework.describing.words import resolved_keys, written
    from koura.framework.language.accounts import accounts
    from koura.runs.cautions import of_last_bin
    from koura.runs.start_values import check_start

    loaded = load_model(model, scenario, set_, data, plugin)
    tables = accounts(loaded.inputs.readings)
    check_asked(loaded)
    check_start(loaded)
    further = list(of_last_bin(loaded, loaded.start))
    for warning in further:
        tell(f"Warning: {warning}")
    keys = resolved_keys(loaded)
    header = ("start", "lower", "upper", "phase", "prior")
    estimates = {
        found.name: (
            found.start,
            found.lower,
            found.upper,
            found.phase,
            written(found.prior) if found.prior else None,
        )
        for found in loaded.estimates
    }
    observed = {name: found.observed.size for name, found in loaded.system.observations.items()}
    if as_json:
        print_json(
            {
                "format": 1,
                "title": loaded.title,
                "notes": loaded.notes,
                "warnings": [str(warning) for warning in (*loaded.warnings, *further)],
                "scenarios": loaded.declared_scenarios,
                "components": keys,
                "parameters": {name: dict(zip(header, row, strict=True)) for name, row in estimates.items()},
                "observed_values": observed,
                "tables": [account.summary for account in tables],
                "inputs_sha256": loaded.fingerprint,
            }
        )
        return
    for address, values in keys.items():
        say(f"[{address}]", "bold")
        say("".join(f"  {key} = {value}\n" for key, value in values.items()))
    for account in tables:
        say(account.title, "bold")
        say("".join(f"  {line}\n" for line in account.lines()))
    print_rows(("parameter", *header), [(name, *row) for name, row in estimates.items()])
    if loaded.declared_scenarios:
        say()
        print_rows(("scenario", "about"), loaded.declared_scenarios.items())
    data_sets = ", ".join(f"{name} ({count})" for name, count in observed.items()) or "none"
    say("\n" + "\n".join((loaded.title, *loaded.notes)))
    say(f"Valid: {len(estimates)} parameters. Observed values: {data_sets}.", "green")


def describe(
    name: Annotated[
        str | None, typer.Argument(metavar="[TYPE]", help="A component's type or family.")
    ] = None,
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print the whole reference as Markdown.")
    ] = False,
    schema: Annotated[
        bool, typer.Option("--schema", help="Print a JSON Schema of model files, for editors.")
    ] = False,
    plugin: Plugin = None,
    as_json: Json = False,
) -> None:
    """List the components, or show one's equation and keys."""
    from koura.cli.printing import print_rows, say
    from koura.framework.describing import words as describing
    from koura.framework.describing.manual import reference_page
    from koura.framework.describing.schema import model_schema
    from koura.runs.loading import register_components

    register_components(plugin or ())
    if markdown or schema:
        print(reference_page() if markdown else json.dumps(model_schema(), indent=1) + "\n", end="")
        return
    types = describing.find_types(name) if name else describing.all_types()
    header = ("key", "takes", "default", "meaning")
    if as_json:
        described = {
            full: {
                "about": describing.description_of(cls),
                "keys": {
                    key: dict(zip(header[1:], rest, strict=True)) for key, *rest in describing.key_rows(cls)
                },
            }
            for full, cls in types.items()
        }
        print_json({"format": 1, "components": described})
    elif name is None or (len(types) > 1 and name in describing.FAMILIES):
        print_rows(
            ("family", "type", "what it is"),
            [(c.family, c.type_name, describing.summary_of(c)) for c in types.values()],
        )
    else:
        for full, cls in types.items():
            say(full, "bold")
            say(describing.description_of(cls) + "\n")
            print_rows(header, describing.key_rows(cls))
            say()


COMMANDS = (examples, init, check, describe)
