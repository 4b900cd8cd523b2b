"""One job server for all the passes of a run.

Left to itself, Beam starts a server for each pipeline, only on the main thread, waits for it for
ever, and leaves it running if the driver is killed.
"""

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

from fewpass.connectors.storage.scratch import local_scratch_folder
from fewpass.core.child_process import last_words, serving
from fewpass.errors import InfrastructureError

#: A pipeline holds the listing of the input, which may be larger than gRPC's default limit.
_CHANNEL_OPTIONS = [
    ("grpc.max_send_message_length", -1),
    ("grpc.max_receive_message_length", -1),
    ("grpc.max_reconnect_backoff_ms", 1000),
]


@contextmanager
def submitting_to_one_server(runner: Any, options: Any, temp_dir: str | None) -> Iterator[None]:
    """Have a portable runner send each pipeline of the block to the same server."""
    if options.view_as(SetupOptions).sdk_location == "default":
        options.view_as(SetupOptions).sdk_location = "container"
    environment = runner.default_environment(options)  # This takes a run of `pip freeze`.
    with ExitStack() as stack:
        service = _job_service(runner, options, temp_dir, stack)

        def handle(pipeline_options: Any) -> Any:
            submitter = runner.create_job_service_handle(service, pipeline_options)
            submitter.timeout = None  # Beam would apply it to the whole job, however lively.
            submitter.run = partial(_run_job, submitter.run)
            return submitter

        runner.default_environment, runner.create_job_service = lambda _: environment, handle
        yield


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
    question, deadline = (
        beam_job_api_pb2.DescribePipelineOptionsRequest(),
        time.monotonic() + seconds,
    )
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
