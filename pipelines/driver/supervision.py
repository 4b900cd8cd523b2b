"""One pipeline of a read: its epoch, its progress, and the check that every task was done."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from fewpass.errors import InfrastructureError, InputError
from fewpass.pipelines.runners.tasks import Runner, Tasks
from fewpass.pipelines.runners.watchdog import run_watched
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
        """Returns each task's tally."""
        redact = self.store.access.server.redact
        run_watched(runner, partial(self._in_new_epoch, ticket), self._progress, redact)
        self.store.write({EPOCH: ""})  # No worker has this epoch, so late ones are refused.
        stored = self.store.read(*map(tally_field, self.tasks))
        tallies = [Tally(*json.loads(tally)) for tally in stored if tally is not None]
        if len(tallies) < len(self.tasks):
            raise InfrastructureError(
                f"The runner ended after only {len(tallies)} of {len(self.tasks)} tasks. "
                "Check its logs."
            )
        return tallies

    def _in_new_epoch(self, ticket: Ticket) -> Tasks:
        """That shuts stalled workers out. What they have finished stands."""
        access = replace(ticket.access, fence=EPOCH, token=new_token())
        self.store.write({EPOCH: access.token})
        work = partial(run_task, self.work, replace(ticket, access=access))
        return Tasks(self.label, work, self.tasks, partial(forget_dictionary, ticket.attempt))

    def _progress(self) -> object:
        fields = [*map(progress_field, self.tasks), *map(tally_field, self.tasks)]
        rejection, *seen = self.store.read(REJECTION, *fields)
        if rejection is not None:
            raise InputError(json.loads(rejection))
        self.on_progress(sum(int(done or 0) for done in seen[: len(self.tasks)]))
        return seen
