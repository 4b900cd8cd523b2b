"""Runs tasks as a Beam pipeline on the chosen runner, and gets their results back without Redis."""

import pickle
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

from fewpass.connectors.executor import Data, Element, Executor, Result, TaskContext
from fewpass.connectors.source import Remark, Remarks, Severity
from fewpass.connectors.storage import files
from fewpass.connectors.storage.temporary import TemporaryFiles
from fewpass.core.options import ReadOptions
from fewpass.errors import FewpassError, InfrastructureError, InputError
from fewpass.pipelines.runners.tasks import Runner, Tasks
from fewpass.pipelines.runners.watchdog import run_watched, stall_seconds
from fewpass.pipelines.task_files import GaveUp, TaskFiles, WorkerTask

#: How often tasks report, and the driver looks. In a bucket, each time costs a few requests.
REPORT_SECONDS = 2.0
#: Once half of the tasks are done, those that outlast this many looks are stragglers.
STRAGGLER_LOOKS = 2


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
        work: Callable[[Element, Data, TaskContext], Result],
        shares: Sequence[Element],
        data: Data,
        temporary: TemporaryFiles,
        on_progress: Callable[[int], object] = int,
        on_stragglers: Callable[[Mapping[int, Result]], object] | None = None,
    ) -> Iterator[Result]:
        def hand_over(so_far: Mapping[int, str]) -> None:
            if on_stragglers and self.runner().is_concurrent:
                loaded = {number: task_files.load(suffix) for number, suffix in so_far.items()}
                if not any(isinstance(each, InputError | GaveUp) for each in loaded.values()):
                    on_stragglers(loaded)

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
            results = self._run_until_done(label, task, shares, on_progress, hand_over)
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
        on_stragglers: Callable[[Mapping[int, str]], object],
    ) -> dict[int, str]:
        """Where the result of each task is, if it has one."""
        pickled, last_look = list(enumerate(map(pickle.dumps, shares))), time.monotonic()
        seen: object = None
        done_bytes = looks_since_half = 0

        def unfinished() -> Tasks:
            results, _ = task.files.survey()
            return Tasks(label, task, [(n, share) for n, share in pickled if n not in results])

        def progress() -> object:
            nonlocal seen, last_look, done_bytes, looks_since_half
            if time.monotonic() - last_look >= task.report_seconds:
                results, by_task = seen = task.files.survey()
                done_bytes = sum(max(attempts.values()) for attempts in by_task.values())
                looks_since_half += 2 * len(results) >= len(shares)
                if looks_since_half == STRAGGLER_LOOKS and len(results) < len(shares):
                    on_stragglers(results)
                last_look = time.monotonic()
            on_progress(done_bytes)
            return seen

        run_watched(self.runner(), unfinished, progress)
        return task.files.survey()[0]


def _remove(path: str) -> None:
    with suppress(FewpassError):  # The removal of the folder follows, and warns if it fails too.
        files.remove(path)
