"""Pipelines on a Dask cluster, whose workers may die, freeze, pause or come back elsewhere.

Dask would wait for ever for a worker that it was asked to use, and for minutes for one that has
frozen. Since a share may be read twice, a task is simply given to another worker too.
"""

import logging
import pickle
import secrets
import threading
import time
from asyncio import CancelledError
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import cloudpickle
import dask
import distributed
from apache_beam.runners.dask.dask_runner import DaskOptions

from fewpass.core.options import ReadOptions
from fewpass.errors import InfrastructureError, InputError
from fewpass.pipelines.runners.tasks import Tasks
from fewpass.pipelines.runners.translation import translate

#: How long the scheduler may take to accept a connection, and to answer a question.
CONNECT_TIMEOUT_SECONDS = 10
REPLY_TIMEOUT_SECONDS = 60

#: How long a cluster may be without workers. It leaves time for one to start or be restarted.
WORKER_WAIT_SECONDS = 20.0

#: After this long without a heartbeat, a worker is passed over while there are others.
SILENT_SECONDS = 30.0

#: How often the scheduler is asked for its workers.
CHECK_INTERVAL_SECONDS = 1.0

#: With how many workers a task may be lost before it is taken for the cause.
MAX_LOSSES = 3


def _sealed(function: bytes, *arguments: bytes) -> Callable[[], None]:
    """A call that only its worker unpickles, and whose Redis password no log can show.

    A closure is pickled by value, so the scheduler imports nothing of fewpass.
    """

    def unpack_and_run() -> None:
        pickle.loads(function)(*map(pickle.loads, arguments))

    return unpack_and_run


@dataclass(eq=False)
class _Task:
    work: Callable[[], None]
    #: The future on each worker that has it.
    copies: dict[str, Any] = field(default_factory=dict)
    losses: int = 0

    def is_done(self) -> bool:
        """Raises what the work raised."""
        if any(future.status == "finished" for future in self.copies.values()):
            return True
        for future in self.copies.values():
            if future.status == "cancelled":
                raise InfrastructureError("Dask cancelled the pass. Check its scheduler's log.")
            if future.status == "error" and not _was_killed(future):
                raise future.exception(REPLY_TIMEOUT_SECONDS)
        return False


def _was_killed(future: Any) -> bool:
    error = future.exception(REPLY_TIMEOUT_SECONDS) if future.status == "error" else None
    return isinstance(error, distributed.KilledWorker)


@dataclass(eq=False)
class _Pipeline:
    #: Those that are not done.
    tasks: list[_Task]
    is_abandoned: bool = False
    #: Is set whenever a task ends, or the pipeline is abandoned.
    news: threading.Event = field(default_factory=threading.Event)

    def workers(self) -> list[str]:
        """A worker for each copy of a task. Any thread may ask."""
        return [worker for task in list(self.tasks) for worker in list(task.copies)]


class ClusterRunner:
    """Gives each worker thread one share, since each share costs a few numbers a vertex."""

    is_concurrent = True

    def __init__(self, client: Any, address: str, threads: int) -> None:
        self._client, self._address, self.threads = client, address, threads
        self._release: Callable[[], None] | None = None
        #: Each worker's latest heartbeat, and when by our own clock we first saw that one.
        self._heard: dict[str, tuple[float, float]] = {}
        #: The workers that were stuck with a task. They are passed over until they are idle.
        self._stuck: set[str] = set()
        self._pipelines: dict[Tasks, _Pipeline] = {}

    @property
    def share_count(self) -> int:
        """Asked before each pipeline, so that workers may come and go during a run."""
        return len(self._free_among(self.places()))

    def places(self) -> list[str]:
        """A worker's address for each thread that can take a task, with the workers in turn."""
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
        return [worker for turn in turns for worker in threads if turn < threads[worker]]

    def _free_among(self, places: Sequence[str], asking: _Pipeline | None = None) -> list[str]:
        """The places that no other pipeline occupies, or all of them if none is free."""
        occupied, free = Counter[str](), []
        for other in list(self._pipelines.values()):
            if other is not asking and not other.is_abandoned:
                occupied.update(other.workers())
        for worker in places:
            occupied[worker] -= 1
            if occupied[worker] < 0:
                free.append(worker)
        return free or list(places)

    def run(self, given: Tasks) -> None:
        """Run each task at least once, spread evenly over the threads."""
        self._release = given.release or self._release
        calls, next_check = translate(given, cloudpickle.dumps), 0.0
        tasks = [_Task(_sealed(calls.function, each)) for each in calls.elements]
        pipeline = self._pipelines[given] = _Pipeline(tasks)
        try:
            while tasks and not pipeline.is_abandoned:
                if time.monotonic() >= next_check:
                    self._place(pipeline)
                    next_check = time.monotonic() + CHECK_INTERVAL_SECONDS
                pipeline.news.wait(next_check - time.monotonic())
                pipeline.news.clear()
                # Dask forgets the futures that go with a task, and so never computes them again.
                tasks[:] = [task for task in tasks if not task.is_done()]
        except Exception:
            if self._client.status != "running":
                raise self._scheduler_lost() from None
            raise
        finally:
            tasks.clear()
            del self._pipelines[given]

    def abandon(self, tasks: Tasks) -> None:
        """Make `run` return, and keep the next one off the workers that held it up."""
        if pipeline := self._pipelines.get(tasks):
            self._stuck.update(pipeline.workers())
            pipeline.is_abandoned = True
            pipeline.news.set()

    def close(self) -> None:
        """Free the workers' caches and disconnect, as far as the cluster still answers."""
        for tasks in list(self._pipelines):
            self.abandon(tasks)
        with suppress(Exception):
            if self._release:
                release = _sealed(cloudpickle.dumps(self._release))
                for worker in self._heard:
                    distributed.fire_and_forget(self._submit(release, worker, is_loose=True))
        with suppress(Exception):
            self._client.close(timeout=2)

    def _place(self, pipeline: _Pipeline) -> None:
        """See to it that each task is with a worker that will do it."""
        places, load = self.places(), Counter(pipeline.workers())
        turns = cycle(sorted(self._free_among(places, pipeline), key=load.__getitem__))
        for task in pipeline.tasks:
            for worker, future in list(task.copies.items()):
                if worker not in self._heard or _was_killed(future):
                    del task.copies[worker]
                    task.losses += 1
            if task.losses > MAX_LOSSES:
                raise InfrastructureError(
                    "Dask workers died one after another while reading the same share of the "
                    "input. Check their logs, and that their memory limit fits the number of "
                    "vertices."
                )
            if task.copies.keys().isdisjoint(places):
                worker = next(turns)
                task.copies[worker] = self._submit(task.work, worker)
                task.copies[worker].add_done_callback(lambda _: pipeline.news.set())

    def _submit(self, work: Callable[[], None], worker: str, *, is_loose: bool = False) -> Any:
        key = f"fewpass-{'notice' if is_loose else 'share'}-{secrets.token_hex(16)}"
        return self._client.submit(work, key=key, workers=[worker], allow_other_workers=is_loose)

    def _threads_by_worker(self) -> dict[str, int]:
        """Dask pauses a worker that nears its memory limit, and it then only finishes its tasks."""
        workers, now = self._ask_scheduler(), time.monotonic()
        heard, working, lively = {}, {}, {}
        for address, worker in workers.items():
            beat, since = self._heard.get(address, (0.0, now))
            heard[address] = worker["last_seen"], since if beat == worker["last_seen"] else now
            counts = worker["metrics"]["task_counts"]
            if not counts.get("executing") and not counts.get("cancelled"):
                self._stuck.discard(address)
            if worker["status"] == "running" or counts.get("executing"):
                working[address] = worker["nthreads"]
                if now - heard[address][1] < SILENT_SECONDS and address not in self._stuck:
                    lively[address] = worker["nthreads"]
        self._heard = heard
        return lively or working

    def _ask_scheduler(self) -> Any:
        with suppress(Exception):  # A closed client fails in many ways.
            ask, patience = self._client.scheduler.identity, REPLY_TIMEOUT_SECONDS
            return self._client.sync(ask, n_workers=-1, callback_timeout=patience)["workers"]
        raise self._scheduler_lost()

    def _scheduler_lost(self) -> InfrastructureError:
        return InfrastructureError(
            f"The Dask scheduler at {self._address} stopped answering. Check that it is running."
        )


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Dask logs one for each broken connection, of which our own error says enough."""

    def is_wanted(record: logging.LogRecord) -> bool:
        return not isinstance(record.exc_info and record.exc_info[1], OSError | CancelledError)

    with ExitStack() as restoring:
        for handler in logging.getLogger("distributed").handlers:
            handler.addFilter(is_wanted)
            restoring.callback(handler.removeFilter, is_wanted)
        yield


@contextmanager
def open_cluster(options: ReadOptions, beam_options: Any) -> Iterator[ClusterRunner]:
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
    with (
        _without_tracebacks(),
        closing(ClusterRunner(client, where, options.workers or 1)) as runner,
    ):
        runner.places()  # A cluster without workers fails before the run is claimed.
        yield runner
