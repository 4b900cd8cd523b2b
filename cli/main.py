"""The `fewpass` command."""

import gc
import os
import signal
import sys
from traceback import print_exception
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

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
from fewpass.cli.memory_limits import prepare_for_limits
from fewpass.cli.optional_imports import without_optional_libraries
from fewpass.cli.standard_streams import guard_streams
from fewpass.core.background import unwinding_on_sigterm
from fewpass.core.calls import is_command_line
from fewpass.core.failures import explaining_failures
from fewpass.errors import FewpassError, printable

#: Importing Beam and numba makes about a million objects that are never garbage. At Python's
#: default of 700, searching them again and again is a quarter of the start-up time.
COLLECT_AFTER_OBJECTS = 200_000


class _Commands(TyperGroup):
    """Explains failures before Typer sees them, which would end some with exit code 1."""

    def invoke(self, ctx: Any) -> Any:
        token = is_command_line.set(True)
        try:
            with explaining_failures():
                return super().invoke(ctx)
        finally:
            is_command_line.reset(token)


app = typer.Typer(
    cls=_Commands,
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
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Proven maximum matching for graphs whose edges do not fit in memory."""
    if context.invoked_subcommand in ("verify", "convert", "generate", "compare"):
        context.with_resource(without_optional_libraries())


def main() -> None:
    """Run a command, and turn its errors into a few lines and an exit code."""
    guard_streams()
    gc.set_threshold(COLLECT_AFTER_OBJECTS)
    prepare_for_limits()
    try:
        with unwinding_on_sigterm():
            app(prog_name="fewpass")
    except Exception as error:
        if os.getenv("FEWPASS_TRACEBACK"):
            print_exception(error)
        typer.echo(f"Error: {printable(str(error)) or type(error).__name__}", err=True)
        sys.exit(getattr(error, "exit_code", FewpassError.exit_code))
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    finally:
        gc.freeze()  # Spares the interpreter a search of every module on its way out.
