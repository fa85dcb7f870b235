"""The command line. Exit status: 0 done, 1 ran but did not converge, 2 bad input, 3 crashed."""

import atexit
import gc
import io
import json
import os
import sys
from collections.abc import Sequence

import attrs
import typer

from koura.cli import assess, diagnose, importing, models, mse, prepare, report, sample, simulate
from koura.cli.steps import BAD_INPUT, tell
from koura.crashes import report_crash
from koura.errors import InputError
from koura.framework.compiling.outside_code import OUTSIDE_CODE

PIPE_CLOSED = 141  # as a shell reports it

app = typer.Typer(
    help="Koura: stock assessment models declared in TOML. Start with `koura run scrl`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for module in (assess, models, sample, report, simulate, diagnose, mse, prepare, importing):
    for command in module.COMMANDS:
        app.add_typer(command) if isinstance(command, typer.Typer) else app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"koura {version('koura')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass


def _tune_process() -> None:
    OUTSIDE_CODE.started_by_koura = "numpy" not in sys.modules  # else a script has been at work first
    os.environ["MATPLOTLIBRC"] = os.devnull  # reports use neither, and a faulty one stops the import
    os.environ.pop("MPLBACKEND", None)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # see `one_blas_thread`
    gc.set_threshold(200_000)  # importing and tracing make many objects, and little garbage
    atexit.register(gc.freeze)  # spares a last search through them all


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:  # the process is Koura's own
        _tune_process()
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a macron must not stop a Windows console
    try:
        app(arguments, prog_name="koura")
    except InputError as error:
        tell(str(error))
        if "--json" in arguments:
            print(json.dumps({"format": 1, "errors": [attrs.asdict(problem) for problem in error.problems]}))
        sys.exit(BAD_INPUT)
    except SystemExit as ended:
        # Typer also ends with 1 on a closed pipe or an EOFError, and so may a library that calls `exit`.
        if isinstance(ended.__context__, typer.Exit) or ended.code in (None, 0, BAD_INPUT):
            raise
        sys.exit(PIPE_CLOSED if isinstance(ended.__context__, BrokenPipeError) else report_crash(arguments))
    except Exception:
        sys.exit(report_crash(arguments))
