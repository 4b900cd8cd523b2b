"""Running a pipeline until it ends, in spite of workers that stall."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from fewpass.core.threads import in_background
from fewpass.errors import FewpassError, InfrastructureError, InputError
from fewpass.pipelines.runners.tasks import Runner, Tasks

#: If no task makes progress for this long, the unfinished ones are run again.
STALL_SECONDS = 300.0
STALL_VARIABLE = "FEWPASS_STALL_SECONDS"
#: How often one pipeline is tried before stalls end the command.
ATTEMPTS = 3

logger = logging.getLogger(__name__)


class _Stalled(Exception):
    """No task has moved."""


def stall_seconds() -> float:
    with suppress(ValueError):
        if (seconds := float(os.environ.get(STALL_VARIABLE) or STALL_SECONDS)) > 0:
            return seconds
    raise InputError(f"{STALL_VARIABLE} must be a number of seconds above 0.")


def run_watched(
    runner: Runner,
    unfinished: Callable[[], Tasks],
    progress: Callable[[], object],
    redact: Callable[[str], str] = str,
) -> None:
    """Run the `unfinished` tasks, and do so again whenever their `progress` stands still.

    `progress` is called ten times a second and at the end. `redact` takes secrets out of a message.
    """
    stalled = f"No worker has made progress for {stall_seconds():g} s"
    tasks = None
    for _ in range(ATTEMPTS):
        if tasks is not None:
            logger.warning("%s, so the unfinished shares are read again.", stalled)
            runner.abandon(tasks)
        with suppress(_Stalled):
            if not (tasks := unfinished()).elements:
                return
            failure = in_background(partial(_failure_of, runner, tasks), _watch(progress))
            progress()  # A task may have left an error that says more than the runner's.
            if failure is None:
                return
            # A runner's message may hold a whole traceback, whose last line has the cause.
            cause = (redact(str(failure)).strip().splitlines() or [""])[-1].rstrip(".")
            raise InfrastructureError(
                f"The runner failed with {type(failure).__name__}: {cause}. Check that workers "
                "have enough memory and this release of fewpass, and see their logs."
            ) from failure
    raise InfrastructureError(
        f"{stalled}, {ATTEMPTS} times in a row. Check the workers and the storage. If they are "
        f"merely slow, raise {STALL_VARIABLE}."
    )


def _failure_of(runner: Runner, tasks: Tasks) -> Exception | None:
    try:
        runner.run(tasks)
    except FewpassError as error:  # Beam has added the name of the step to its message.
        raise type(error)(str(error).partition(" [while running ")[0]) from None
    except Exception as error:
        return error
    return None


def _watch(progress: Callable[[], object]) -> Callable[[], None]:
    last_seen, last_change = None, time.monotonic()

    def look() -> None:
        nonlocal last_seen, last_change
        if (seen := progress()) != last_seen:
            last_seen, last_change = seen, time.monotonic()
        elif time.monotonic() - last_change > stall_seconds():
            raise _Stalled

    return look
