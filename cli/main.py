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
from fewpass.cli import process
from fewpass.cli.commands import algorithms, graph_files, jobs, matching, runs
from fewpass.cli.flags import PassesOptionsToBeam, Sectioned
from fewpass.core.failures import explaining_failures, unwinding_on_sigterm
from fewpass.errors import FewpassError, printable

#: Importing Beam and numba makes about a million objects that are never garbage. At Python's
#: default of 700, searching them again and again is a quarter of the start-up time.
COLLECT_AFTER_OBJECTS = 200_000


class _Commands(TyperGroup):
    """Explains failures before Typer does. It would exit with 1, which means a wrong matching."""

    def invoke(self, ctx: Any) -> Any:
        with explaining_failures():
            return super().invoke(ctx)


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command(cls=PassesOptionsToBeam)(matching.match)
app.command(cls=PassesOptionsToBeam)(matching.verify)
app.command(cls=PassesOptionsToBeam)(graph_files.convert)
app.command(cls=Sectioned)(graph_files.generate)
app.command(cls=Sectioned)(algorithms.algorithms)
app.command(cls=Sectioned)(algorithms.compare)
app.command(cls=Sectioned)(jobs.job)
app.command(cls=Sectioned)(jobs.schedule)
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
    if context.invoked_subcommand in ("generate", "compare"):
        context.with_resource(process.without_optional_libraries())


def main() -> None:
    """Run a command, and turn its errors into a few lines and an exit code."""
    process.guard_streams()
    gc.set_threshold(COLLECT_AFTER_OBJECTS)
    process.prepare_for_limits()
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
