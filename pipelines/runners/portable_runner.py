"""Pipelines as jobs of Prism, Flink, Spark, or any other runner that Beam knows by name."""

import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from apache_beam.runners.portability.portable_runner import PortableRunner
from apache_beam.runners.runner import create_runner

from fewpass.core.options import MatchOptions
from fewpass.errors import FewpassError, InputError
from fewpass.pipelines.runners.beam_import import PipelineOptions
from fewpass.pipelines.runners.job_service import submitting_to_one_server
from fewpass.pipelines.runners.read_pipeline import new_pipeline, start_read, without_step_name
from fewpass.pipelines.worker.shares import Share, Ticket

#: How long to wait for a job to be cancelled. One that goes on is fenced out all the same.
CANCEL_TIMEOUT_SECONDS = 5


class NamedRunner:
    """Its size is unknown, so `--workers` gives the number of shares."""

    threads = 1

    def __init__(self, options: MatchOptions) -> None:
        self.share_count = options.threads
        self._name = options.runner
        self._temp_dir = None if options.temp_dir is None else str(options.temp_dir)
        self._options = PipelineOptions(list(options.beam_args))
        self._jobs: list[Any] = []
        with self._explaining_mistakes():
            self._runner = create_runner(self._name)
            new_pipeline(self._runner, self._options)

    @contextmanager
    def connected(self) -> Iterator[None]:
        """Start or reach the job server, if the runner has one. No job outlasts the block."""
        with ExitStack() as stack:
            if isinstance(self._runner, PortableRunner):
                server = submitting_to_one_server(self._runner, self._options, self._temp_dir)
                with self._explaining_mistakes():
                    stack.enter_context(server)
            stack.callback(self.abandon)
            yield

    def run(self, shares: Sequence[Share], ticket: Ticket) -> None:
        job = start_read(self._runner, self._options, shares, ticket, spread=True)
        self._jobs.append(job)
        try:
            job.wait_until_finish()
        except FewpassError as error:
            raise without_step_name(error) from None
        except Exception as error:
            # The last line of a gRPC error, which is all that the user is shown, is a bracket.
            if details := re.findall(r'details = "(.+)"', str(error)):
                raise RuntimeError(details[-1]) from error
            raise
        finally:
            self._jobs.remove(job)

    def abandon(self) -> None:
        """Cancel the jobs under way, which would otherwise keep the runner's workers."""

        def cancel() -> None:
            for job in list(self._jobs):
                with suppress(Exception):
                    job.cancel()

        cancelling = threading.Thread(target=cancel, daemon=True)
        cancelling.start()
        cancelling.join(CANCEL_TIMEOUT_SECONDS)

    @contextmanager
    def _explaining_mistakes(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, AttributeError, ImportError, NotImplementedError) as error:
            raise InputError(
                f"Cannot use --runner {self._name}: {str(error).rstrip('.')}. "
                "DirectRunner and dask need no Beam options."
            ) from None
