"""The `fewpass` command."""

import gc
import logging
import sys
from typing import Annotated

import typer

from fewpass import __version__
from fewpass.cli.commands import (
    compare,
    convert,
    generate,
    job,
    list_algorithms,
    match,
    runs,
    schedule,
    verify,
)
from fewpass.cli.flags import Sectioned
from fewpass.core.background import unwinding_on_sigterm
from fewpass.errors import FewpassError

#: Importing Beam and numba makes about a million objects that are never garbage. At Python's
#: default of 700, searching them again and again is a quarter of the start-up time.
COLLECT_AFTER_OBJECTS = 200_000

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command(cls=match.PassesOptionsToBeam)(match.match)
app.command(cls=Sectioned)(verify.verify)
app.command(cls=Sectioned)(convert.convert)
app.command(cls=Sectioned)(generate.generate)
app.command(cls=Sectioned)(list_algorithms.algorithms)
app.command(cls=Sectioned)(compare.compare)
app.command(cls=Sectioned)(job.job)
app.command(cls=Sectioned)(schedule.schedule)
app.add_typer(runs.runs, name="runs")


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        typer.echo(f"fewpass {__version__}")
        raise typer.Exit


@app.callback()
def _fewpass(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Proven maximum matching for graphs whose edges do not fit in memory."""


def main() -> None:
    """Run a command, and turn its errors into a few lines and an exit code."""
    logger = logging.getLogger("fewpass")
    logger.addHandler(logging.StreamHandler())
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logging.root.addHandler(logging.NullHandler())  # Beam logs a traceback for every error.
    gc.set_threshold(COLLECT_AFTER_OBJECTS)
    try:
        with unwinding_on_sigterm():
            app(prog_name="fewpass")
    except FewpassError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(error.exit_code)
    finally:
        gc.freeze()  # Spares the interpreter a search of every module on its way out.
