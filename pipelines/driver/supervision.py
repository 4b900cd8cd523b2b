"""Running one pipeline of a read until all of its tasks are done, in spite of stalls."""

import json
import logging
import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from fewpass.core.threads import in_background
from fewpass.errors import FewpassError, InfrastructureError, InputError
from fewpass.pipelines.runners.tasks import Runner, Tasks
from fewpass.pipelines.worker.shares import forget_dictionary
from fewpass.pipelines.worker.tickets import (
    REJECTION,
    Tally,
    Task,
    Ticket,
    progress_field,
    run_task,
    tally_field,
)
from fewpass.state.lease import EPOCH
from fewpass.state.store import Store, new_token

#: If no task makes progress for this long, the unfinished ones are run again in a new epoch.
STALL_SECONDS = 300.0
STALL_VARIABLE = "FEWPASS_STALL_SECONDS"
#: How often one pipeline is tried before stalls end the run.
ATTEMPTS = 3

logger = logging.getLogger(__name__)


class _Stalled(Exception):
    """No task has moved."""


def _stall_seconds() -> float:
    with suppress(ValueError):
        if (seconds := float(os.environ.get(STALL_VARIABLE) or STALL_SECONDS)) > 0:
            return seconds
    raise InputError(f"{STALL_VARIABLE} must be a number of seconds above 0.")


@dataclass(frozen=True)
class Supervised:
    """A pipeline that calls `work` for each of the tasks; see `run_task`."""

    store: Store
    label: str
    work: Callable[[Any, Ticket, Store, str], Mapping[str, int]]
    tasks: Sequence[Task]
    #: Is told ten times a second how many bytes of input the tasks have read.
    on_progress: Callable[[int], None] = lambda done: None

    def run(self, runner: Runner, ticket: Ticket) -> list[Tally]:
        """Each task's tally. A new epoch shuts stalled workers out. What they finished stands."""
        stalled = f"No worker has made progress for {_stall_seconds():g} s"
        for tries in range(ATTEMPTS):
            access = replace(ticket.access, fence=EPOCH, token=new_token())
            self.store.write({EPOCH: access.token})
            if tries:
                logger.warning("%s, so the unfinished shares are read again.", stalled)
                getattr(runner, "abandon", lambda: None)()
            with suppress(_Stalled):
                self._run_once(runner, replace(ticket, access=access))
                self.store.write({EPOCH: ""})  # No worker has this epoch, so late ones are refused.
                return self._tallies()
        raise InfrastructureError(
            f"{stalled}, {ATTEMPTS} times in a row. Check the workers and the storage. If they are "
            f"merely slow, raise {STALL_VARIABLE}."
        )

    def _tallies(self) -> list[Tally]:
        stored = self.store.read(*map(tally_field, self.tasks))
        tallies = [Tally(*json.loads(tally)) for tally in stored if tally is not None]
        if len(tallies) < len(self.tasks):
            raise InfrastructureError(
                f"The runner ended after only {len(tallies)} of {len(self.tasks)} tasks. "
                "Check its logs."
            )
        return tallies

    def _run_once(self, runner: Runner, ticket: Ticket) -> None:
        fields = [*map(progress_field, self.tasks), *map(tally_field, self.tasks)]
        last_seen, last_change = None, time.monotonic()

        def poll() -> None:
            nonlocal last_seen, last_change
            rejection, *seen = self.store.read(REJECTION, *fields)
            if rejection is not None:
                raise InputError(json.loads(rejection))
            self.on_progress(sum(int(done or 0) for done in seen[: len(self.tasks)]))
            if seen != last_seen:
                last_seen, last_change = seen, time.monotonic()
            elif time.monotonic() - last_change > _stall_seconds():
                raise _Stalled

        def run() -> Exception | None:
            release = partial(forget_dictionary, ticket.attempt)
            try:
                work = partial(run_task, self.work, ticket)
                runner.run(Tasks(self.label, work, self.tasks, release))
            except FewpassError as error:  # Beam has added the name of the step to its message.
                raise type(error)(str(error).partition(" [while running ")[0]) from None
            except Exception as error:
                return error
            return None

        failure = in_background(run, poll)
        poll()
        if failure is not None:
            # A runner's message may hold a whole traceback, whose last line has the cause.
            lines = self.store.access.server.redact(str(failure)).strip().splitlines() or [""]
            raise InfrastructureError(
                f"The runner failed with {type(failure).__name__}: {lines[-1].rstrip('.')}. Check "
                "that workers have enough memory and this release of fewpass, and see their logs."
            ) from failure
