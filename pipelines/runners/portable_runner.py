"""Pipelines as jobs of Prism, Flink, Spark, or any other runner that Beam knows by name.

One job server takes all the passes of a run. Left to itself, Beam starts a server for each
pipeline, only on the main thread, waits for it for ever, and leaves it if the driver is killed.
"""

import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from subprocess import Popen
from typing import Any

import grpc
from apache_beam.options.pipeline_options import PortableOptions, SetupOptions
from apache_beam.portability.api import beam_job_api_pb2, beam_job_api_pb2_grpc
from apache_beam.runners.portability import job_server
from apache_beam.runners.portability.portable_runner import PortableRunner
from apache_beam.runners.runner import create_runner

from fewpass.connectors.storage.temporary import local_scratch_folder
from fewpass.core.child_process import last_words, serving
from fewpass.core.options import ReadOptions
from fewpass.errors import FewpassError, InfrastructureError, InputError
from fewpass.pipelines.runners.beam_import import PipelineOptions
from fewpass.pipelines.runners.pipeline import new_pipeline, start
from fewpass.pipelines.runners.tasks import Tasks

#: How long to wait for a job to be cancelled. One that goes on is fenced out all the same.
CANCEL_TIMEOUT_SECONDS = 5

#: A pipeline holds the listing of the input, which may be larger than gRPC's default limit.
_CHANNEL_OPTIONS = [
    ("grpc.max_send_message_length", -1),
    ("grpc.max_receive_message_length", -1),
    ("grpc.max_reconnect_backoff_ms", 1000),
]


class NamedRunner:
    """Beam does not say how many workers it has, so `--workers` gives the number of shares."""

    threads, is_concurrent = 1, False

    def __init__(self, options: ReadOptions) -> None:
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
                with self._explaining_mistakes():
                    _use_one_server(self._runner, self._options, self._temp_dir, stack)
            stack.callback(self._cancel_jobs)
            yield

    def run(self, tasks: Tasks) -> None:
        job = start(self._runner, self._options, tasks)
        self._jobs.append(job)
        try:
            job.wait_until_finish()
        except FewpassError:
            raise
        except Exception as error:
            # The last line of a gRPC error, which is all that the user is shown, is a bracket.
            if details := re.findall(r'details = "(.+)"', str(error)):
                raise RuntimeError(details[-1]) from error
            raise
        finally:
            self._jobs.remove(job)

    def abandon(self, tasks: Tasks) -> None:
        self._cancel_jobs()

    def _cancel_jobs(self) -> None:
        """The jobs under way would otherwise keep the runner's workers."""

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


def _use_one_server(runner: Any, options: Any, temp_dir: str | None, stack: ExitStack) -> None:
    """Have a portable runner send each pipeline to the same server, until `stack` is closed."""
    if options.view_as(SetupOptions).sdk_location == "default":
        options.view_as(SetupOptions).sdk_location = "container"
    environment = runner.default_environment(options)  # This takes a run of `pip freeze`.
    service = _job_service(runner, options, temp_dir, stack)

    def handle(pipeline_options: Any) -> Any:
        submitter = runner.create_job_service_handle(service, pipeline_options)
        submitter.timeout = None  # Beam would apply it to the whole job, however lively.
        submitter.run = partial(_run_job, submitter.run)
        return submitter

    runner.default_environment, runner.create_job_service = lambda _: environment, handle


def _run_job(run: Callable[[str], Any], preparation_id: str) -> tuple[str, Any, Any]:
    """Beam reads a job's messages on a thread, which would print a traceback if they broke off."""
    job_id, messages, states = run(preparation_id)

    def until_broken() -> Iterator[Any]:
        with suppress(grpc.RpcError):
            yield from messages

    return job_id, until_broken(), states


def _job_service(runner: Any, options: Any, temp_dir: str | None, stack: ExitStack) -> Any:
    given = options.view_as(PortableOptions)
    if given.job_endpoint and given.job_endpoint != "embed":
        return _connect(given.job_endpoint, given.job_server_timeout, stack)
    server = job_server.EmbeddedJobServer() if given.job_endpoint else None
    server = server or runner.default_job_server(options)
    if isinstance(server, job_server.StopOnExitJobServer):
        server = server._job_server
    if not isinstance(server, job_server.SubprocessJobServer):
        service = server.start()
        stack.callback(server.stop)
        return service
    folder = Path(stack.enter_context(local_scratch_folder(temp_dir)))
    server._local_temp_root = str(folder)
    try:
        command, endpoint = server.subprocess_cmd_and_endpoint()
        process = stack.enter_context(serving(command, folder))
    except (OSError, RuntimeError) as error:
        raise InfrastructureError(f"Cannot start the job server: {error}") from None
    try:
        return _connect(endpoint, given.job_server_timeout, stack, process)
    except InfrastructureError as error:
        raise InfrastructureError(f"{error}\nIts last words: {last_words(folder)}") from None


def _connect(
    endpoint: str, seconds: int, stack: ExitStack, process: Popen[bytes] | None = None
) -> Any:
    channel = stack.enter_context(grpc.insecure_channel(endpoint, _CHANNEL_OPTIONS))
    service = beam_job_api_pb2_grpc.JobServiceStub(channel)
    question = beam_job_api_pb2.DescribePipelineOptionsRequest()
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if process and process.poll() is not None:
            raise InfrastructureError("The job server ended as it started. Check its options.")
        with suppress(grpc.RpcError):
            service.DescribePipelineOptions(question, timeout=max(1, deadline - time.monotonic()))
            return service
        time.sleep(0.1)
    raise InfrastructureError(
        f"No job server answered at {endpoint} within {seconds} s. Check that it is running, or "
        "give it longer with Beam's --job_server_timeout."
    )
