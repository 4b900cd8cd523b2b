"""Pipelines on a Dask cluster."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import cycle
from typing import Any

import dask
import distributed
from apache_beam.runners.dask.dask_runner import DaskOptions, DaskRunner, DaskRunnerResult
from apache_beam.runners.dask.overrides import dask_overrides

from fewpass.core.background import in_background
from fewpass.core.options import MatchOptions
from fewpass.errors import FewpassError, InfrastructureError, InputError
from fewpass.pipelines.runners.beam_import import PipelineOptions, beam
from fewpass.pipelines.worker.shares import Share, Ticket, forget_dictionary
from fewpass.pipelines.worker.transforms import ReadEdges

CONNECT_TIMEOUT_SECONDS = 10

#: A scheduler is silent while it imports Beam, on its first pipeline.
REPLY_TIMEOUT_SECONDS = 60

#: How long a cluster may be without workers. It leaves time for one to start or be restarted.
WORKER_WAIT_SECONDS = 20.0

#: How often a cluster that is running a pipeline is asked whether it still has workers.
CHECK_INTERVAL_SECONDS = 1.0


class _PlacingRunner(DaskRunner):  # type: ignore[misc]
    """Beam's runner, but on one client for all pipelines, and with a worker for each element.

    Left to itself, it connects anew for each pipeline, and Dask may put two shares on one thread.
    """

    def __init__(self, client: Any, places: Sequence[str]) -> None:
        super().__init__()
        self._client, self._places = client, places

    def run_pipeline(self, pipeline: Any, options: Any) -> Any:
        pipeline.replace_all(dask_overrides())
        visitor = self.to_dask_bag_visitor({"partition_size": 1})
        pipeline.visit(visitor)
        *_, leaf = visitor.bags.values()
        futures = [
            self._client.compute(partition, workers=[place], allow_other_workers=True)
            for partition, place in zip(leaf.to_delayed(), cycle(self._places))
        ]
        return DaskRunnerResult(self._client, futures)


class ClusterRunner:
    """Gives each worker thread one share, since every share pays for summaries of its own."""

    def __init__(self, client: Any, address: str, threads: int) -> None:
        self._client, self._address = client, address
        self.threads = threads
        self._places: list[str] = []
        self._attempt: str | None = None

    @property
    def share_count(self) -> int:
        """Asked before each pipeline, so that workers may come and go during a run."""
        self.wait_for_workers()
        return len(self._places)

    def wait_for_workers(self) -> None:
        """Note a place for each thread of the cluster, taking the workers in turn."""
        deadline = time.monotonic() + WORKER_WAIT_SECONDS
        while not (threads := self._threads_by_worker()):
            if time.monotonic() > deadline:
                raise InfrastructureError(
                    f"The Dask cluster at {self._address} has had no workers for "
                    f"{WORKER_WAIT_SECONDS:g} s. Start some with `dask worker {self._address}`. "
                    "Any that are there already have paused, and need a higher --memory-limit."
                )
            time.sleep(0.2)
        turns = range(max(threads.values()))
        self._places = [worker for turn in turns for worker in threads if turn < threads[worker]]

    def _threads_by_worker(self) -> dict[str, int]:
        """Dask pauses a worker that nears its memory limit, and it then only finishes its tasks."""
        try:
            cluster = self._client.sync(
                self._client.scheduler.identity,
                n_workers=-1,
                callback_timeout=REPLY_TIMEOUT_SECONDS,
            )
        except Exception:  # A closed client fails in many ways.
            raise self._scheduler_lost() from None
        return {
            address: worker["nthreads"]
            for address, worker in cluster["workers"].items()
            if worker["status"] == "running" or worker["metrics"]["task_counts"].get("executing")
        }

    def _scheduler_lost(self) -> InfrastructureError:
        return InfrastructureError(
            f"The Dask scheduler at {self._address} stopped answering. Check that it is running."
        )

    def run(self, shares: Sequence[Share], ticket: Ticket) -> None:
        self._attempt = ticket.attempt
        pipeline = beam.Pipeline(_PlacingRunner(self._client, self._places), PipelineOptions([]))
        _ = pipeline | ReadEdges(shares, ticket)
        next_check = time.monotonic() + CHECK_INTERVAL_SECONDS

        def check_workers() -> None:
            nonlocal next_check
            if time.monotonic() > next_check:
                self.wait_for_workers()  # Dask itself would wait for ever.
                next_check = time.monotonic() + CHECK_INTERVAL_SECONDS

        def run_to_end() -> None:
            # The test of Beam's portable form would double the cost of a pipeline.
            self._client.gather(pipeline.run(test_runner_api=False).futures)

        try:
            in_background(run_to_end, check_workers)
        except FewpassError:
            raise
        except distributed.KilledWorker:
            raise InfrastructureError(
                "Dask workers died one after another while reading the same share of the input. "
                "Check their logs, and that their memory limit fits the number of vertices."
            ) from None
        except Exception:
            if self._client.status != "running":
                raise self._scheduler_lost() from None
            raise

    def close(self) -> None:
        """Free the workers' replicas and disconnect, as far as the cluster still answers."""
        with suppress(Exception):
            for worker in set(self._places) if self._attempt else ():
                placement = {"workers": [worker], "allow_other_workers": True, "pure": False}
                task = self._client.submit(forget_dictionary, self._attempt, **placement)
                distributed.fire_and_forget(task)
        with suppress(Exception):
            self._client.close(timeout=2)


@contextmanager
def open_cluster(options: MatchOptions, beam_options: Any) -> Iterator[ClusterRunner]:
    """Connect to the cluster, which must have a worker."""
    given = beam_options.view_as(DaskOptions)
    address = options.dask_scheduler or given.address or dask.config.get("scheduler-address", None)
    if not (where := address or given.scheduler_file):
        raise InputError("--runner dask needs a cluster. Pass --dask-scheduler tcp://HOST:8786.")
    timeout = given.timeout if isinstance(given.timeout, int) else CONNECT_TIMEOUT_SECONDS
    try:
        client = distributed.Client(
            address,
            timeout=timeout,
            scheduler_file=None if address else given.scheduler_file,
            name=given.name or "fewpass",
            set_as_default=False,
        )
    except OSError:
        raise InfrastructureError(
            f"No Dask scheduler answers at {where}. Check that it is running, and check "
            "--dask-scheduler."
        ) from None
    except (ValueError, TypeError) as error:
        raise InputError(
            f"Cannot use {where} as a Dask scheduler: {error}. Write it as tcp://HOST:PORT."
        ) from None
    runner = ClusterRunner(client, where, options.workers or 1)
    try:
        runner.wait_for_workers()
        yield runner
    finally:
        runner.close()
