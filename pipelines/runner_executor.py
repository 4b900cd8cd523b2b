"""Runs tasks as a Beam pipeline on the chosen runner, and gets their results back without Redis."""

import logging
import os
import pickle
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from typing import Any

from fewpass.connectors.executor import Data, Executor, Result, Share, Task
from fewpass.connectors.source import Remark, Remarks, Severity
from fewpass.connectors.storage import files
from fewpass.connectors.storage.temporary import TemporaryFiles
from fewpass.core.options import ReadOptions
from fewpass.core.threads import in_background
from fewpass.errors import FewpassError, InfrastructureError, InputError
from fewpass.pipelines.runners.tasks import Runner, Tasks
from fewpass.pipelines.task_files import GaveUp, TaskFiles, WorkerTask

#: If no task makes progress for this long, the unfinished ones are run again.
STALL_SECONDS = 300.0
STALL_VARIABLE = "FEWPASS_STALL_SECONDS"
#: How often tasks are tried before stalls end the command.
ATTEMPTS = 3
#: How often tasks report, and the driver looks. In a bucket, each time costs a few requests.
REPORT_SECONDS = 2.0

logger = logging.getLogger(__name__)


class _Stalled(Exception):
    """No task has moved."""


def stall_seconds() -> float:
    with suppress(ValueError):
        if (seconds := float(os.environ.get(STALL_VARIABLE) or STALL_SECONDS)) > 0:
            return seconds
    raise InputError(f"{STALL_VARIABLE} must be a number of seconds above 0.")


@contextmanager
def open_executor(options: ReadOptions) -> Iterator[Executor]:
    """The default runner's one task needs no pipeline, and so need not wait for Beam's import."""
    if options.uses_default_runner:
        yield Executor(options.threads)
        return
    with ExitStack() as stack:

        def start() -> Runner:
            from fewpass.pipelines.runners.beam_import import beam_on_loan
            from fewpass.pipelines.runners.runner_choice import open_runner

            stack.enter_context(beam_on_loan)
            return stack.enter_context(open_runner(options))

        yield RunnerExecutor(cache(start), options.threads)


class RunnerExecutor(Executor):
    """The driver does any task for which the workers lack the input or the temporary folder."""

    is_remote = True

    def __init__(self, runner: Callable[[], Runner], threads: int) -> None:
        """`runner` is first called when it is needed. `threads` are those of the driver."""
        super().__init__(threads)
        self.runner, self._notes = runner, Remarks()

    @property
    def share_count(self) -> int:
        return self.runner().share_count

    def map(
        self,
        label: str,
        work: Callable[[Share, Data, Task], Result],
        shares: Sequence[Share],
        data: Data,
        temporary: TemporaryFiles,
        on_progress: Callable[[int], object] = int,
    ) -> Iterator[Result]:
        results: dict[int, str] = {}
        try:
            task_files = TaskFiles(temporary.new_path("-tasks"))
            temporary.callback(_remove, task_files.path)
            task_files.save(data)
        except InfrastructureError as error:
            missing = GaveUp(str(error))
        else:
            interval = min(REPORT_SECONDS, stall_seconds() / 4)
            task = WorkerTask(task_files, work, self.runner().threads, interval)
            results = self._run_until_done(label, task, shares, on_progress)
            missing = GaveUp(
                f"A worker left no result in {task_files.folder}. Pass a --temp-dir that every "
                "worker can read and write, such as a shared folder or a bucket."
            )
        for number, share in enumerate(shares):
            result = task_files.load(results[number]) if number in results else missing
            if isinstance(result, InputError):
                raise result
            if isinstance(result, GaveUp):
                message = f"The driver takes over the step {label!r}. {result.reason}"
                self._notes.tell([Remark(label, message, Severity.NOTE)])
                (result,) = super().map(label, work, [share], data, temporary, on_progress)
            yield result

    def _run_until_done(
        self,
        label: str,
        task: WorkerTask,
        shares: Sequence[Any],
        on_progress: Callable[[int], object],
    ) -> dict[int, str]:
        """Where the result of each task is, if it has one."""
        runner, stalled = self.runner(), f"No worker has made progress for {stall_seconds():g} s"
        waiting = {number: pickle.dumps(share) for number, share in enumerate(shares)}
        for tries in range(ATTEMPTS):
            if tries:
                logger.warning("%s, so the unfinished shares are read again.", stalled)
            run = partial(_run, runner, Tasks(label, task, list(waiting.items())))
            with suppress(_Stalled):
                in_background(run, _watchdog(task, on_progress))
                return task.files.survey()[0]
            getattr(runner, "abandon", lambda: None)()
            results = task.files.survey()[0]
            if not (waiting := {n: share for n, share in waiting.items() if n not in results}):
                return results
        raise InfrastructureError(
            f"{stalled}, {ATTEMPTS} times in a row. Check the workers and the storage. If they are "
            f"merely slow, raise {STALL_VARIABLE}."
        )


def _watchdog(task: WorkerTask, on_progress: Callable[[int], object]) -> Callable[[], None]:
    """A function to call now and then. It raises `_Stalled` once the tasks' files stand still."""
    last_seen: tuple[Mapping[int, Any], ...] = ()
    last_look = last_change = time.monotonic()

    def look() -> None:
        nonlocal last_seen, last_look, last_change
        if (now := time.monotonic()) - last_look < task.report_seconds:
            return
        _, progress = seen = task.files.survey()
        on_progress(sum(max(attempts.values()) for attempts in progress.values()))
        if seen != last_seen:
            last_change = now
        elif now - last_change > stall_seconds():
            raise _Stalled
        last_seen, last_look = seen, now

    return look


def _run(runner: Runner, tasks: Tasks) -> None:
    try:
        runner.run(tasks)
    except FewpassError:
        raise
    except Exception as error:
        # A runner's message may hold a whole traceback, whose last line has the cause.
        cause = (str(error).strip().splitlines() or [""])[-1].rstrip(".")
        raise InfrastructureError(
            f"The runner failed with {type(error).__name__}: {cause}. Check that workers have "
            "enough memory and this release of fewpass, and see their logs."
        ) from error


def _remove(path: str) -> None:
    with suppress(FewpassError):  # The removal of the folder follows, and warns if it fails too.
        files.remove(path)
