"""`fewpass schedule`."""

import os
import sys
from contextlib import ExitStack, suppress
from typing import Annotated

from typer import Option

from fewpass.cli.commands.job import JobFile, raise_on_sigterm
from fewpass.errors import InputError


def schedule(
    job_file: JobFile,
    run_now: Annotated[bool, Option("--run-now", help="Also run once at the start.")] = False,
    metrics_port: Annotated[
        int | None,
        Option(metavar="PORT", min=0, max=65535, help="Serve Prometheus metrics on this port."),
    ] = None,
    metrics_host: Annotated[
        str, Option(metavar="HOST", help="The address that the metrics are served on.")
    ] = "127.0.0.1",
) -> None:
    """Keep running a job on its cron line, until SIGTERM or Ctrl-C.

    A run that fails is logged, and the schedule goes on.

    \b
    Examples:
      fewpass schedule riders.toml
      fewpass schedule riders.toml --run-now --metrics-port 9464
    """
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        raise_on_sigterm()
        from fewpass.pipelines.jobs.job_file import read_job
        from fewpass.pipelines.jobs.json_logs import log_as_json, log_event
        from fewpass.pipelines.jobs.metrics import Metrics
        from fewpass.pipelines.jobs.scheduler import Clock, run_on_schedule

        job = read_job(job_file)
        if job.cron is None:
            raise InputError(f'{job_file} has no schedule. Add one, as in schedule = "15 2 * * *".')
        log_as_json(quiet=job.quiet, job=job.name)
        metrics = Metrics(job.name)
        if metrics_port is not None:
            port = stack.enter_context(metrics.served(metrics_host, metrics_port))
            log_event("serving_metrics", f"Serving metrics on {metrics_host}:{port}.", port=port)
        stack.callback(log_event, "schedule_stopped", "The schedule has stopped.")
        # -P: the working directory holds the user's files, and nothing may be imported from it.
        command = [sys.executable, "-P", "-m", "fewpass", "job", os.path.abspath(job_file)]
        command += ["--json", "--date"]
        run_on_schedule(job, job.cron, command, metrics, Clock(), run_now=run_now)
