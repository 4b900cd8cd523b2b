"""What a worker does with one share of the input: decode, number the vertices, run the kernels."""

import os
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fewpass.algorithms.collector import NumberedEdges
from fewpass.connectors.edges.edge_source import Reader, Split
from fewpass.core.compiling import Array
from fewpass.core.threads import map_ahead
from fewpass.errors import InputError
from fewpass.pipelines.worker.collectors import save_result
from fewpass.pipelines.worker.numbering import Numbering
from fewpass.pipelines.worker.rules import RuleRunner
from fewpass.pipelines.worker.tickets import Ticket, progress_field
from fewpass.state.lease import process_name
from fewpass.state.store import Store
from fewpass.state.vertex_names import VertexNames

#: How often a worker reports progress, which is also when it learns that the pass was abandoned.
REPORT_INTERVAL_SECONDS = 0.2

#: Collectors get batches in rounds, each of which ends once it reaches either of these sizes.
ROUND_EDGES, ROUND_BATCHES = 1 << 20, 64
#: How many rounds decoding may run ahead while a collector thins out its edges.
ROUNDS_AHEAD = 1

#: How many runs' `VertexNames` (dictionaries from ids to numbers) a worker keeps between passes.
CACHED_DICTIONARIES = 2

_dictionaries: dict[str, VertexNames] = {}
_dictionaries_lock = threading.Lock()


class Share(NamedTuple):
    """An element of a pipeline: splits that one worker reads in order."""

    #: Shares are numbered through all the waves of a read.
    number: int
    splits: Sequence[Split]
    #: It takes over some rows of the edges that these shares of the wave before have handed on.
    predecessors: Sequence[str]
    inherited_rows: slice

    @property
    def name(self) -> str:
        return f"share/{self.number}"


class _Round(NamedTuple):
    #: For each collector, its sieved batches.
    batches: list[tuple[NumberedEdges, ...]]
    vertex_keys: Array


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


def read_share(share: Share, ticket: Ticket, store: Store, token: str) -> Counter[str]:
    """The work for a `Share`: run the ticket's steps over it. Returns the sums of its counts."""
    if ticket.is_remote:
        _check_paths(share)
    names, threads = names_for(ticket.attempt, ticket.reader), ticket.threads
    names.catch_up(store)
    rules = RuleRunner(ticket.rules, share.number, store, names) if ticket.rules else None
    collectors = [step.download(store) for step in ticket.collectors]
    sieves = [collector.sieve for collector in collectors]
    numbering = Numbering(ticket.reader, names, store, ticket.knows_all_vertices, sieves)
    counts: Counter[str] = Counter()

    def rounds() -> Iterator[_Round]:
        """The rules have seen a batch before the collectors do."""
        sieved, edges, last_report = [], 0, time.monotonic()
        for number, batch in enumerate(numbering.read(share.splits, threads)):
            if rules:
                rules.feed(number, batch.edges)
            counts.update(batch.counts)
            sieved.append(batch.sieved)
            edges += len(batch.edges)
            if edges >= ROUND_EDGES or len(sieved) >= ROUND_BATCHES:
                yield _Round(list(zip(*sieved, strict=True)), names.keys(store))
                sieved, edges = [], 0
            if time.monotonic() - last_report > REPORT_INTERVAL_SECONDS:
                store.write({progress_field(share): counts["bytes"]})
                last_report = time.monotonic()
        if sieved:
            yield _Round(list(zip(*sieved, strict=True)), names.keys(store))

    def collect(given: _Round) -> None:
        for collector, batches in zip(collectors, given.batches, strict=True):
            collector.add(batches, given.vertex_keys, threads)

    # A single further thread, so that the collectors see the rounds in order.
    for _ in map_ahead(collect, rounds(), int(bool(threads > 1 and collectors)), ROUNDS_AHEAD):
        pass
    if rules:
        rules.finish()
    for step, collector in zip(ticket.collectors, collectors, strict=True):
        if step.ranges:
            handed_on = step.edges_handed_on(store, step.wave - 1, share.predecessors)
            inherited = (packed[share.inherited_rows] for packed in handed_on)
            found = collector.split(step.ranges, inherited, names.keys(store), threads)
            step.send_parts(store, token, *found)
        elif (inbox := ticket.inbox) is not None:
            inbox[step.output, token] = collector.result(names.keys(store), threads)
        else:
            save_result(store, step.output, token, collector.result(names.keys(store), threads))
    return counts


def _check_paths(share: Share) -> None:
    for path in {split.path for split in share.splits}:
        if "://" not in path and not os.path.exists(path):
            raise InputError(
                f"Worker {process_name()} cannot find {path}. Keep the input where every worker "
                "finds it under the same name, such as a shared folder or a bucket. Input that is "
                "not Avro is copied to --temp-dir, which must be such a place too."
            )
