"""`fewpass job`."""

import json
import logging
import re
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime
from typing import Annotated, NoReturn

import typer
from typer import Argument, Option

from fewpass.cli.wording import counted, what_is_proven
from fewpass.core.failures import explaining_failures
from fewpass.errors import FewpassError, InputError, printable

JobFile = Annotated[str, Argument(metavar="JOB.toml", help="The job's input, output and options.")]

#: The fields of the report that a finished run logs, and that `--json` prints.
_FIGURES = (
    "vertices",
    "edges",
    "matching_size",
    "upper_bound",
    "objective",
    "total",
    "total_bound",
    "optimal",
    "passes",
)

_METHODS = {
    "unchanged": "Nothing has changed, so {folder} still holds {pairs}.",
    "carried_over": "The earlier matching still holds. Wrote {pairs} to {folder}.",
    "warm_started": "Started from the earlier matching. Wrote {pairs} to {folder}.",
    "computed": "Wrote {pairs} to {folder}.",
}


class Terminated(KeyboardInterrupt):
    """SIGTERM, which unwinds a run just as Ctrl-C does."""


def raise_on_sigterm() -> None:
    """Make the first SIGTERM raise `Terminated`. More must not cut the cleanup short."""

    def terminate(*_: object) -> NoReturn:
        signal.signal(signal.SIGTERM, lambda *_: None)
        raise Terminated

    signal.signal(signal.SIGTERM, terminate)


def job(
    job_file: JobFile,
    logical_date: Annotated[
        str | None,
        Option("--date", metavar="YYYY-MM-DD", help="What {date} stands for, for a backfill."),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the run's figures as JSON.")] = False,
) -> None:
    """Run a recurring job once. Work that an earlier run has done is not repeated.

    \b
    A job file:
      input = "logs/{date}/*.avro"
      output = "results/{date}/"
      bipartite = true    # any flag of `match`, with underscores

    \b
    Examples:
      fewpass job riders.toml
      fewpass job riders.toml --date 2026-03-01
    """
    from fewpass.pipelines.jobs.job_file import read_job
    from fewpass.pipelines.jobs.job_run import run_job
    from fewpass.pipelines.jobs.json_logs import PassLogger, log_as_json, log_event

    started = time.perf_counter()
    the_job = read_job(job_file)
    day = the_job.date_at(datetime.now(UTC)) if logical_date is None else _parse(logical_date)
    folder = the_job.folder(day).path
    log_as_json(quiet=the_job.quiet, job=the_job.name, date=day.isoformat())
    with _logging_failures():
        raise_on_sigterm()
        log_event("run_started", f"Running {the_job.name} for {day}.")
        finished = run_job(the_job, day, PassLogger())

    report = finished.report
    pairs = counted(report["matching_size"], "pair")
    summary = _METHODS[finished.method].format(folder=printable(folder), pairs=pairs)
    figures = {
        "date": day.isoformat(),
        "output": folder,
        "method": finished.method,
        **{field: report[field] for field in _FIGURES},
        "seconds": round(time.perf_counter() - started, 3),
    }
    log_event("run_finished", summary, **figures)
    typer.echo(json.dumps(figures) if as_json else "\n".join([summary, *what_is_proven(report)]))


def _parse(text: str) -> date:
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        with suppress(ValueError):
            return date.fromisoformat(text)
    raise InputError(f"--date must be a day written as YYYY-MM-DD, not {text!r}.")


@contextmanager
def _logging_failures() -> Iterator[None]:
    """Exit as every command does, but keep standard error all JSON."""
    from fewpass.pipelines.jobs.json_logs import log_event

    try:
        with explaining_failures():
            yield
    except FewpassError as error:
        log_event("run_failed", str(error), level=logging.ERROR, exit_code=error.exit_code)
        raise typer.Exit(error.exit_code) from None
    except KeyboardInterrupt as stop:
        cause = signal.SIGTERM if isinstance(stop, Terminated) else signal.SIGINT
        log_event("run_stopped", f"Stopped by {cause.name}.", level=logging.WARNING)
        raise typer.Exit(128 + cause) from None
