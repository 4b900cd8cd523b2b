"""What surrounds each task of a read: its ticket, and the tally that shows it to be finished."""

import json
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar
from weakref import WeakValueDictionary

from fewpass import __version__
from fewpass.connectors.edges.edge_source import Reader
from fewpass.errors import InfrastructureError, InputError
from fewpass.pipelines.worker.collectors import CollectorStep, Reduction
from fewpass.pipelines.worker.rules import RuleStep
from fewpass.state.lease import process_name
from fewpass.state.store import SCRATCH, Access, Store, new_token

#: The Redis field for a worker's `InputError`. Runners would retry a raised one, and then bury it.
REJECTION = f"{SCRATCH}rejection"


class Inbox(dict[tuple[str, str], Any]):
    """Results by output and token, from a worker in the driver's own process.

    Their way through Redis would take two more copies of the kept edges.
    """

    def __init__(self) -> None:
        super().__init__()
        self.name = new_token()
        _inboxes[self.name] = self


_inboxes = WeakValueDictionary[str, Inbox]()


@dataclass(frozen=True)
class Ticket:
    """All that a worker needs to know about a wave of a read, apart from its own task."""

    #: Fenced by the read's epoch, so a late worker changes nothing.
    access: Access
    #: Identifies the driver's attempt at the run.
    attempt: str
    reader: Reader
    threads: int
    #: Whether an earlier pass has numbered every vertex.
    knows_all_vertices: bool
    inbox_name: str
    rules: list[RuleStep] = field(default_factory=list)
    collectors: list[CollectorStep] = field(default_factory=list)
    #: The driver's process, and its release of fewpass.
    driver: str = field(default_factory=process_name)
    release: str = __version__

    @property
    def is_remote(self) -> bool:
        return self.driver != process_name()

    @property
    def inbox(self) -> Inbox | None:
        return None if self.is_remote else _inboxes.get(self.inbox_name)


class Task(Protocol):
    """An element of a read's pipeline: a `Share` or a `Reduction`."""

    @property
    def name(self) -> str:
        """No other task of the read has it."""


_Task = TypeVar("_Task", bound=Task)


def tally_field(task: Task) -> str:
    return f"{SCRATCH}tally/{task.name}"


def progress_field(task: Task) -> str:
    """It holds the bytes of input that the task has read."""
    return f"{SCRATCH}progress/{task.name}"


class Tally(NamedTuple):
    """What a task has done. It is stored last and only once, and shows the task to be finished."""

    #: For a share, the sums of its batches' counts; see `NumberedBatch`.
    counts: Mapping[str, int]
    #: Which process did the task, and the token under which it stored its findings.
    worker: str
    token: str


def run_task(
    work: Callable[[_Task, Ticket, Store, str], Mapping[str, int]], ticket: Ticket, task: _Task
) -> None:
    """Do a task under a new token. Doing so twice, even at once, is harmless."""
    with closing(Store(ticket.access)) as store:
        try:
            if store.read(tally_field(task))[0] is not None:
                return
            if ticket.release != __version__:
                raise InputError(
                    f"Worker {process_name()} has fewpass {__version__}, but the driver has "
                    f"{ticket.release}. Install the same release on both."
                )
            counts = work(task, ticket, store, token := new_token())
        except InputError as error:
            store.write({REJECTION: json.dumps(str(error))})
            return
        except InfrastructureError as error:
            if not ticket.is_remote:
                raise
            raise type(error)(f"On worker {process_name()}: {error}") from None
        tally = json.dumps(Tally(counts, process_name(), token))
        done = {tally_field(task): tally, progress_field(task): str(counts.get("bytes", 0))}
        store.write(done, only_if=(tally_field(task), ""))


def reduce_range(task: Reduction, ticket: Ticket, store: Store, token: str) -> Mapping[str, int]:
    """The work for a `Reduction`."""
    for step in ticket.collectors:
        step.reduce(store, task, token, ticket.threads)
    return {}
