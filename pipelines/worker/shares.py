"""What a worker does with one share of the input: decode, number the vertices, run the kernels."""

import json
import os
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

from fewpass import __version__
from fewpass.connectors.edges.edge_source import Reader, Split
from fewpass.core.compiling import Array
from fewpass.core.threads import map_ahead
from fewpass.errors import InfrastructureError, InputError
from fewpass.pipelines.worker.collectors import CollectorRunner, CollectorStep
from fewpass.pipelines.worker.numbering import NumberedBatch, Numbering
from fewpass.pipelines.worker.rules import RuleRunner, RuleStep
from fewpass.state.lease import process_name
from fewpass.state.store import SCRATCH, Access, Store
from fewpass.state.vertex_names import VertexNames

#: How often a worker reports progress, which is also when it learns that the pass was abandoned.
REPORT_INTERVAL_SECONDS = 0.2

#: How many batches decoding may run ahead while a collector thins out its edges.
BATCHES_AHEAD_OF_COLLECTORS = 16

#: How many runs' `VertexNames` (dictionaries from ids to numbers) a worker keeps between passes.
CACHED_DICTIONARIES = 2

#: The Redis field for a worker's `InputError`. Runners would retry a raised one, and then bury it.
REJECTION = f"{SCRATCH}rejection"

_dictionaries: dict[str, VertexNames] = {}
_dictionaries_lock = threading.Lock()


@dataclass(frozen=True)
class Ticket:
    """All that a worker needs to know about a read, apart from its share."""

    #: Fenced by the read's epoch, so a late worker changes nothing.
    access: Access
    #: Identifies the driver's attempt at the run.
    attempt: str
    reader: Reader
    threads: int
    #: Whether an earlier pass has numbered every vertex.
    knows_all_vertices: bool
    rules: list[RuleStep] = field(default_factory=list)
    collectors: list[CollectorStep] = field(default_factory=list)
    #: The driver's process, and its release of fewpass.
    driver: str = field(default_factory=process_name)
    release: str = __version__


@dataclass(frozen=True)
class Share:
    """One element of the pipeline: consecutive splits that one worker reads in order."""

    number: int
    splits: tuple[Split, ...]

    @property
    def tally_field(self) -> str:
        return f"{SCRATCH}tally/{self.number}"

    @property
    def progress_field(self) -> str:
        return f"{SCRATCH}progress/{self.number}"


class Tally(NamedTuple):
    """What a share held. It is stored last, so it shows that the share is finished."""

    #: The sums of its batches' counts; see `NumberedBatch`.
    counts: dict[str, int]
    #: Which process read it.
    worker: str


def names_for(attempt: str, reader: Reader) -> VertexNames:
    """This process's replica of an attempt's vertex numbers. A local driver uses it too."""
    with _dictionaries_lock:
        new = VertexNames(reader.bipartite, len(reader.group_fields))
        _dictionaries[attempt] = _dictionaries.pop(attempt, new)  # The latest used goes last.
        for stale in list(_dictionaries)[:-CACHED_DICTIONARIES]:
            del _dictionaries[stale]
        return _dictionaries[attempt]


def forget_dictionary(attempt: str) -> None:
    """Free the replica of an attempt that has ended."""
    with _dictionaries_lock:
        _dictionaries.pop(attempt, None)


def read_share(share: Share, ticket: Ticket) -> None:
    """Run the ticket's steps over a share. Doing so twice, even at once, is harmless."""
    is_remote = ticket.driver != process_name()
    with closing(Store(ticket.access)) as store:
        try:
            if store.read(share.tally_field)[0] is not None:
                return
            if is_remote:
                _check_worker(share, ticket)
            counts = _run_steps(share, ticket, store)
        except InputError as error:
            store.write({REJECTION: json.dumps(str(error))})
            return
        except InfrastructureError as error:
            if not is_remote:
                raise
            raise type(error)(f"On worker {process_name()}: {error}") from None
        tally = json.dumps(Tally(counts, process_name()))
        store.write({share.tally_field: tally, share.progress_field: counts["bytes"]})


def _check_worker(share: Share, ticket: Ticket) -> None:
    if ticket.release != __version__:
        raise InputError(
            f"Worker {process_name()} has fewpass {__version__}, but the driver has "
            f"{ticket.release}. Install the same release on both."
        )
    for path in {split.path for split in share.splits}:
        if "://" not in path and not os.path.exists(path):
            raise InputError(
                f"Worker {process_name()} cannot find {path}. Keep the input where every worker "
                "finds it under the same name, such as a shared folder or a bucket. Input that is "
                "not Avro is copied to --temp-dir, which must be such a place too."
            )


def _run_steps(share: Share, ticket: Ticket, store: Store) -> Counter[str]:
    names = names_for(ticket.attempt, ticket.reader)
    names.catch_up(store)
    rules = RuleRunner(ticket.rules, share.number, store, names) if ticket.rules else None
    collectors = [CollectorRunner(step, share.number, store, names) for step in ticket.collectors]
    sieves = [runner.collector.sieve for runner in collectors]
    numbering = Numbering(ticket.reader, names, store, ticket.knows_all_vertices, sieves)
    counts: Counter[str] = Counter()
    last_report = time.monotonic()

    def after_rules() -> Iterator[tuple[NumberedBatch, Array]]:
        for number, batch in enumerate(numbering.read(share.splits, ticket.threads)):
            if rules:
                rules.feed(number, batch.edges)
            yield batch, names.keys(store)

    def collect(item: tuple[NumberedBatch, Array]) -> dict[str, int]:
        batch, keys = item
        for runner, sieved in zip(collectors, batch.sieved, strict=True):
            runner.collector.add(sieved, keys)
        return batch.counts

    # A single further thread, so that the collectors see the batches in order.
    collecting_threads = int(bool(ticket.threads > 1 and collectors))
    for more in map_ahead(collect, after_rules(), collecting_threads, BATCHES_AHEAD_OF_COLLECTORS):
        counts.update(more)
        if time.monotonic() - last_report > REPORT_INTERVAL_SECONDS:
            store.write({share.progress_field: counts["bytes"]})
            last_report = time.monotonic()
    if rules:
        rules.finish()
    for runner in collectors:
        runner.finish()
    return counts
