"""The `Stream` that algorithms run on: reads are Beam pipelines, recorded in Redis."""

import time
from collections import Counter
from functools import cached_property
from typing import Any

from fewpass.algorithms.collector import Collector
from fewpass.algorithms.stream import OutOfPasses, Rule, Solution
from fewpass.connectors.edges.edge_source import EdgeSource, Split, slice_splits
from fewpass.core.compiling import Array
from fewpass.core.options import MatchOptions
from fewpass.errors import InputError
from fewpass.pipelines.driver.observer import Observer
from fewpass.pipelines.driver.reads import Attempt, Read
from fewpass.pipelines.driver.waves import LateSplits
from fewpass.pipelines.worker import collectors, rules
from fewpass.pipelines.worker.numbering import changed_between_passes
from fewpass.state.arrays import load_values, save_values
from fewpass.state.journal import Journal, PassRecord
from fewpass.state.store import SCRATCH, new_token

_READS, CHECKPOINTS = "read/", "checkpoint/"


def name_of_read(number: int) -> str:
    return f"{_READS}{number}/"


def _late_splits(source: EdgeSource) -> LateSplits:
    if source.stragglers is None:
        return LateSplits()
    fraction, have_ended, _ = source.stragglers
    return LateSplits(fraction, have_ended, lambda: source.completed().splits_beyond(source))


class BeamStream:
    """See `algorithms.stream.Stream` for what each method promises."""

    def __init__(
        self, source: EdgeSource, attempt: Attempt, options: MatchOptions, observer: Observer
    ) -> None:
        #: A run without an id cannot be resumed, so it stores neither checkpoints nor old reads.
        self._can_resume = options.run_id is not None
        self._source, self._attempt, self._store = source, attempt, attempt.store
        self._max_passes, self._observer = options.max_passes, observer
        self._threads = options.threads
        self.journal = Journal.load(self._store)
        self._drop_leftovers()
        if self.journal.reads:
            self._source = source.completed()  # The stored ids have the types of the whole input.
            attempt.names.catch_up(self._store)
        #: The read that the algorithm asks for next. A resumed run starts at its checkpoint, and
        #: replays the reads since then from their stored results, so this may lag the journal.
        self._next_read = self.journal.checkpoint_reads
        self._passes_begun = self.journal.checkpoint_passes
        self._is_mid_pass = self.journal.checkpoint_is_mid_pass
        self._clock = time.perf_counter()
        self._is_clock_running = False

    def _drop_leftovers(self) -> None:
        """Delete what a dead driver had half written, or no longer needed."""
        journal = self.journal
        if journal.reads == 0:  # Even the ids go, since they may be those of a `FalseStart`.
            self._store.drop(SCRATCH, _READS, *self._attempt.names.folders)
            return
        needed = set(map(name_of_read, range(journal.checkpoint_reads, journal.reads)))
        found = self._store.folders(_READS) | self._store.folders(CHECKPOINTS)
        self._store.drop(SCRATCH, *(found - needed - {f"{journal.checkpoint}/"}))

    @property
    def vertices(self) -> int:
        return self.journal.vertices[self._next_read - self.journal.checkpoint_reads]

    @property
    def reads_made(self) -> int:
        """How far the algorithm has come, replayed reads included."""
        return self._next_read

    @property
    def passes_left(self) -> int | None:
        return None if self._max_passes is None else self._max_passes - self._passes_begun

    def sides(self) -> Array:
        return self._attempt.names.sides[: self.vertices]

    def estimate_records(self) -> int:
        # Whether the algorithm has finished a pass. In a replay, the journal may be further on.
        return self._records(is_counted=self._passes_begun > self._is_mid_pass)

    def _records(self, *, is_counted: bool) -> int:
        return self.journal.totals["records"] if is_counted else self._source.estimate_records()

    def count_records(self) -> int:
        return sum(split.take or 0 for split in self._counted_splits)

    @cached_property
    def _counted_splits(self) -> list[Split]:
        self._source = self._source.completed()
        self.journal.count_scans += 1
        return self._source.counted_splits(self._threads)

    def read(self, *steps: Rule | Collector, part: tuple[int, int] | None = None) -> list[Any]:
        if not self._is_mid_pass:
            if self.passes_left == 0:
                raise OutOfPasses
            self._passes_begun += 1
        self._is_mid_pass = part is not None and part[1] < self.count_records()
        name = name_of_read(self._next_read)
        by_output = {f"{name}{number}": step for number, step in enumerate(steps)}
        is_replayed = self._next_read < self.journal.reads
        gathered = {} if is_replayed else self._make_read(by_output, part)
        self._next_read += 1
        results: list[Any] = []
        for output, step in by_output.items():
            if isinstance(step, Rule):
                results += rules.load_results(self._store, step, output, self.vertices)
            elif output in gathered:
                results.append(gathered[output])
            else:
                results.append(collectors.load_result(self._store, step, output))
        if not self._can_resume:
            self._store.drop(name)
        return results

    def _make_read(
        self, steps: dict[str, Rule | Collector], part: tuple[int, int] | None
    ) -> dict[str, Any]:
        """Returns the results that need not be loaded from Redis."""
        journal, number, size = self.journal, self._passes_begun, self._source.size
        if part is None:
            splits, first, stop = self._source.splits(), 0, size
        else:
            splits = slice_splits(self._counted_splits, *part)
            first, stop = (size * record // max(1, self.count_records()) for record in part)
        late = _late_splits(self._source)
        read_bytes = max(1, round(sum(split.size for split in splits) / (1 - late.fraction)))
        self._charge_time()
        self._observer.pass_advanced(number, first, size)
        read = Read(
            self._attempt,
            steps,
            splits,
            late,
            records=self._records(is_counted=journal.finished_passes > 0),
            knows_all_vertices=journal.finished_passes > 0,
            on_progress=lambda done: self._observer.pass_advanced(
                number, first + (stop - first) * done // read_bytes, size
            ),
        )
        gathered = read.make(is_for_resuming=self._can_resume)
        self._source = self._source.completed()
        if len(journal.passes) < number:
            journal.passes.append(PassRecord())
            journal.running_digest = 0
        journal.is_mid_pass = self._is_mid_pass
        journal.vertices.append(len(self._attempt.names))
        journal.workers = sorted({*journal.workers, *(tally.worker for tally in read.tallies)})
        self._count(read.counts)
        journal.passes[-1].read_seconds += time.perf_counter() - self._clock
        self._is_clock_running = True
        self._charge_time()
        journal.save(self._store)
        return gathered

    def _count(self, counts: Counter[str]) -> None:
        journal, record = self.journal, self.journal.passes[-1]
        record.edges += counts["records"]
        if len(journal.passes) == 1:
            for name in journal.totals:
                journal.totals[name] += counts[name]
        elif not journal.is_mid_pass and record.edges != journal.totals["records"]:
            raise InputError(
                f"Pass {len(journal.passes)} read {record.edges:,} records, but the first read "
                f"{journal.totals['records']:,}. Run again once the input has stopped changing."
            )
        if journal.running_digest is not None:  # Journals of format version 1 have no digest.
            journal.running_digest += counts["digest"]
            journal.running_digest %= 2**64
            if not journal.is_mid_pass:
                if journal.digest not in (None, journal.running_digest):
                    raise changed_between_passes("The content of the input")
                journal.digest = journal.running_digest

    def _charge_time(self) -> None:
        """Time between passes, such as solving, counts towards the pass before."""
        now = time.perf_counter()
        if self._is_clock_running:
            self.journal.passes[-1].seconds += now - self._clock
        self._clock = now

    def note_result(self, solution: Solution) -> None:
        """Record what the algorithm has made of the latest pass."""
        self._charge_time()
        self.journal.kept_edges = max(self.journal.kept_edges, solution.kept_edges)
        if self._passes_begun:
            record = self.journal.passes[self._passes_begun - 1]
            record.size, record.bound = len(solution.pairs), solution.upper_bound
            record.total, record.total_bound = solution.total, solution.total_bound
            if not self._is_mid_pass:
                self._observer.pass_finished(self._passes_begun, record)

    def remember(self, **values: Any) -> None:
        journal = self.journal
        if not self._can_resume:
            return
        if self._next_read < journal.reads:
            return  # Replaying: the results of later reads are still needed.
        outdated = [name_of_read(n) for n in range(journal.checkpoint_reads, journal.reads)]
        if journal.checkpoint is not None:
            outdated.append(journal.checkpoint)
        journal.checkpoint = CHECKPOINTS + new_token()
        save_values(self._store, journal.checkpoint, values)
        journal.move_checkpoint_to_end()
        journal.save(self._store)
        self._store.drop(*outdated)

    def recall(self) -> dict[str, Any] | None:
        name = self.journal.checkpoint
        return None if name is None else load_values(self._store, name)
