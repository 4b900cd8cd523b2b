"""Pipelines on Spark, through PySpark: a job for each pipeline, and a task for each element.

Spark itself repeats the tasks of a lost executor. It would wait for ever for a first executor.
"""

import gc
import pickle
import secrets
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager, suppress
from importlib import import_module
from typing import Any

from pyspark.accumulators import AddingAccumulatorParam
from pyspark.cloudpickle import dumps

from fewpass.errors import InfrastructureError
from fewpass.pipelines.runners.spark_context import cause_of, is_ours
from fewpass.pipelines.runners.tasks import Tasks
from fewpass.pipelines.runners.translation import Calls, translate

#: Spark's setting for how long to wait for executors, and our default for it.
EXECUTOR_WAIT = "spark.scheduler.maxRegisteredResourcesWaitingTime", "60s"

#: How often a running job is checked for failed tasks and for executors.
POLL_SECONDS = 0.25

#: How long a job may take to be cancelled, and the workers to free their caches.
CLEAN_UP_SECONDS = 5.0

#: Importing this shows that a worker has fewpass and the libraries that it needs.
_WORKER_MODULE = "fewpass.state.vertex_names"


def _reporting(function: bytes, failures: Any) -> Callable[[bytes], None]:
    """A task that adds its error to an accumulator, since Spark would give us only a traceback.

    A closure is pickled by value, so it also runs on a worker that lacks fewpass.
    """

    def run(element: bytes) -> None:
        modules = len(sys.modules)
        try:
            pickle.loads(function)(pickle.loads(element))
        except Exception as error:
            traceback.print_exc()
            # A library's error may not survive pickling.
            is_plain = type(error).__module__.partition(".")[0] in ("builtins", "fewpass")
            failures.add([error if is_plain else RuntimeError(f"{type(error).__name__}: {error}")])
        if len(sys.modules) > modules:
            # PySpark collects garbage after each task, and would spend 50 ms on these modules.
            gc.collect()
            gc.freeze()

    return run


class _Job:
    """It is submitted from a thread of its own, because a job group is a property of a thread."""

    def __init__(self, context: Any, calls: Calls) -> None:
        self._context, self._group = context, f"fewpass-{secrets.token_hex(8)}"
        self._failures = context.accumulator([], AddingAccumulatorParam([]))
        self._ending: Future[None] = Future()
        self._is_cancelled = False
        threading.Thread(target=self._run, args=[calls], daemon=True).start()

    def _run(self, calls: Calls) -> None:
        try:
            self._context.setJobGroup(self._group, calls.label, interruptOnCancel=True)
            elements = self._context.parallelize(calls.elements, max(1, len(calls.elements)))
            elements.map(_reporting(calls.function, self._failures)).collect()
            self._ending.set_result(None)
        except Exception as error:
            self._ending.set_exception(error)

    def has_ended(self, seconds: float) -> bool:
        """Wait up to `seconds`. Raises the first error of a task, even while others still run."""
        is_done = bool(wait([self._ending], seconds).done)
        if self._is_cancelled:
            return True
        if self._failures.value:
            raise self._failures.value[0]
        if is_done:
            with _explaining_failures():
                self._ending.result()
        return is_done

    def running_tasks(self) -> int:
        if self._is_cancelled:
            return 0
        tracker = self._context.statusTracker()
        jobs = filter(None, map(tracker.getJobInfo, tracker.getJobIdsForGroup(self._group)))
        stages = (tracker.getStageInfo(number) for job in jobs for number in job.stageIds)
        return sum(stage.numActiveTasks for stage in stages if stage)

    def cancel(self) -> None:
        """Ask until it has ended, since Spark ignores the request if the job has yet to start."""
        self._is_cancelled = True
        deadline = time.monotonic() + CLEAN_UP_SECONDS
        with suppress(Exception):
            while not self._ending.done() and time.monotonic() < deadline:
                self._context.cancelJobGroup(self._group)
                wait([self._ending], POLL_SECONDS)


@contextmanager
def _explaining_failures() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # Spark quotes the whole traceback of a Python worker that could not begin its task.
        text = str(getattr(error, "java_exception", ""))
        last = [line for line in text.splitlines()[1:] if "Error: " in line][-1:]
        raise InfrastructureError(
            f"Spark failed: {' '.join([cause_of(error), *last]).rstrip('.')}. Check the executors' "
            "logs, their memory, and that PYSPARK_PYTHON names a Python of the driver's version."
        ) from None


class SparkRunner:
    """Gives each free task slot of the executors one share."""

    is_concurrent = True

    def __init__(self, context: Any, threads: int | None) -> None:
        self._context, self._scala = context, context._jsc.sc()
        self._profile = self._scala.resourceProfileManager().defaultResourceProfile()
        self._patience = self._scala.conf().getTimeAsSeconds(*EXECUTOR_WAIT)
        self.threads = threads or int(float(self._scala.conf().get("spark.task.cpus", "1"))) or 1
        self._release: Callable[[], None] | None = None
        self._jobs: dict[Tasks | None, _Job] = {}

    @property
    def share_count(self) -> int:
        """Asked before each pipeline, so that executors may come and go during a run."""
        with _explaining_failures():
            occupied = sum(job.running_tasks() for job in list(self._jobs.values()))
        return max(1, self._slots() - occupied)

    def _slots(self) -> int:
        """`defaultParallelism` would be 2 with no executor at all, and follows a user's setting."""
        with _explaining_failures():
            return int(self._scala.maxNumConcurrentTasks(self._profile))

    def check_workers(self) -> None:
        """Import fewpass in every slot. Executors that are still starting arrive meanwhile."""
        checked = 0
        while checked < (slots := self.share_count):
            modules = [dumps(_WORKER_MODULE)] * slots
            try:
                self._wait_for(Calls("Import fewpass", dumps(import_module), modules))
            except ImportError as error:
                raise InfrastructureError(
                    f"A Spark worker cannot import fewpass: {error}. Install the same release on "
                    f"every worker, for the Python `{self._context.pythonExec}`, or set "
                    "PYSPARK_PYTHON to a Python that has it."
                ) from None
            checked = slots

    def run(self, tasks: Tasks) -> None:
        """Run each task at least once."""
        self._release = tasks.release or self._release
        self._wait_for(translate(tasks, dumps), tasks)

    def _wait_for(self, calls: Calls, tasks: Tasks | None = None) -> None:
        job = self._jobs[tasks] = _Job(self._context, calls)
        had_executors = time.monotonic()
        try:
            while not job.has_ended(POLL_SECONDS):
                if self._slots():
                    had_executors = time.monotonic()
                elif time.monotonic() - had_executors > self._patience:
                    raise InfrastructureError(
                        f"Spark at {self._context.master} has given no executor for "
                        f"{self._patience} s. Check that it has workers with free cores and "
                        "memory, and that they can reach this machine. To wait longer, raise "
                        f"{EXECUTOR_WAIT[0]}."
                    )
        finally:
            job.cancel()
            del self._jobs[tasks]

    def abandon(self, tasks: Tasks) -> None:
        """Cancel their job, and make `run` return."""
        if job := self._jobs.get(tasks):
            job.cancel()

    def close(self) -> None:
        """Free the caches of workers that live on, as far as the cluster still answers."""
        for job in list(self._jobs.values()):
            job.cancel()
        if not (release := self._release) or is_ours(self._context):
            return
        with suppress(Exception):
            if slots := self._slots():
                calls = Calls("Free caches", dumps(lambda _: release()), [dumps(None)] * slots)
                job = _Job(self._context, calls)
                try:
                    job.has_ended(CLEAN_UP_SECONDS)
                finally:
                    job.cancel()


@contextmanager
def open_spark(context: Any, threads: int | None) -> Iterator[SparkRunner]:
    """A runner whose workers are there, and have fewpass."""
    with closing(SparkRunner(context, threads)) as runner:
        runner.check_workers()
        yield runner
