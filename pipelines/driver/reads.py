"""One read of the input, which is a pass or a part of one: its waves, and their pipelines."""

import ctypes
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from fewpass.algorithms import collector
from fewpass.algorithms.collector import Collector, Wave
from fewpass.algorithms.stream import Rule
from fewpass.connectors.edges.edge_source import Reader, Split, require_all_read
from fewpass.pipelines.driver.supervision import Supervised
from fewpass.pipelines.driver.waves import LateSplits, cut_into_waves
from fewpass.pipelines.runners.tasks import Runner
from fewpass.pipelines.worker import collectors, rules
from fewpass.pipelines.worker.collectors import CollectorStep, Reduction
from fewpass.pipelines.worker.shares import Share, read_share
from fewpass.pipelines.worker.tickets import Inbox, Tally, Ticket, reduce_range
from fewpass.state.store import SCRATCH, Store, new_token
from fewpass.state.vertex_names import VertexNames

#: Each range costs every share a few calls to Redis, and its reducer a copy of the thresholds.
MAX_RANGES = 16


@dataclass(frozen=True)
class Attempt:
    """One driver's attempt at a run: what all of its reads have in common."""

    store: Store
    runner: Runner
    reader: Reader
    names: VertexNames
    #: The token under which processes cache their replica of `names`.
    token: str


@dataclass
class Read:
    """Runs steps over splits. The key of each step names its result in Redis."""

    attempt: Attempt
    steps: Mapping[str, Rule | Collector]
    splits: Sequence[Split]
    late: LateSplits
    #: A guess at how many records the whole input holds.
    records: int
    knows_all_vertices: bool
    #: Is told how many bytes have been read.
    on_progress: Callable[[int], None]
    #: One for each share that has been read.
    tallies: list[Tally] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._store, self._names = self.attempt.store, self.attempt.names
        self._collectors = {
            output: step for output, step in self.steps.items() if not isinstance(step, Rule)
        }
        #: The collectors as the last wave had them, and the token of each range's part after it.
        self._sent: list[CollectorStep] = []
        self._reduced: list[str] = []
        self._share_tokens: list[str] = []

    @property
    def counts(self) -> Counter[str]:
        """The sums of the shares' counts."""
        return sum((Counter(tally.counts) for tally in self.tallies), Counter[str]())

    def make(self, *, is_for_resuming: bool) -> dict[str, Any]:
        """Returns the results that are in this process, and leaves all others in Redis.

        With `is_for_resuming`, every result is in Redis.
        """
        attempt, store, runner, inbox = self.attempt, self._store, self.attempt.runner, Inbox()
        ticket = Ticket(
            store.access,
            attempt.token,
            attempt.reader,
            runner.threads,
            self.knows_all_vertices,
            inbox.name,
        )
        for output, step in self.steps.items():
            if isinstance(step, Rule):
                ticket.rules.append(rules.upload(store, step, output))
        ranges = self._range_count(shares := runner.share_count)
        wanted = (each.wave_stops(self.records) for each in self._collectors.values() if ranges)
        waves = cut_into_waves(
            self.splits,
            self.late,
            max(wanted, key=len, default=[1.0]),
            lambda: runner.share_count if self.late.fraction else shares,
            is_striped=ranges > 0,  # Rules alone follow the papers best on consecutive edges.
        )
        release_freed_memory()
        for number, (wave, dealt) in enumerate(waves):
            self._upload(number, wave, ranges)
            self._read_shares(dealt, replace(ticket, collectors=self._sent))
            if ranges:
                self._reduce(number, ranges, replace(ticket, collectors=self._sent))
        release_freed_memory()
        advice = "Run with the local runner to find which."
        require_all_read([*self.splits, *self.late.wait_for()], self.counts["bytes"], advice)
        if ticket.rules:
            rules.save_results(store, ticket.rules, len(self._names))
        token = self.tallies[0].token
        if ranges:
            results = {step.output: self._gather(step) for step in self._sent}
        else:
            results = {output: found for (output, by), found in inbox.items() if by == token}
        store.drop(SCRATCH)
        for output in self._collectors:
            if is_for_resuming and output in results:
                collectors.save_result(store, output, token, results[output])
            if is_for_resuming or output not in results:
                collectors.publish_result(store, output, token)
        return results

    def _range_count(self, shares: int) -> int:
        """Into how many ranges the collectors' findings are split. One share's need no reducing."""
        if not self._collectors or (shares == 1 and not self.late.fraction):
            return 0
        # The driver reduces a small input by itself, sooner than a pipeline could.
        return 1 if self.records < collector.MIN_WAVE_EDGES else min(shares, MAX_RANGES)

    def _upload(self, number: int, wave: Wave, ranges: int) -> None:
        earlier, self._sent = {step.output: step for step in self._sent}, []
        for output, given in self._collectors.items():
            if ranges:
                last = earlier.get(output)
                parts = last.reduced_parts(self._store, self._reduced, "kept") if last else []
                given = given.for_wave(wave, parts)
            self._sent.append(step := CollectorStep(type(given), output, number, ranges))
            step.upload(self._store, given)

    def _read_shares(self, dealt: Sequence[Sequence[Split]], ticket: Ticket) -> None:
        shares = [
            Share(len(self.tallies) + n, splits, *self._inheritance(n, len(dealt)))
            for n, splits in enumerate(dealt)
        ]
        earlier_bytes = self.counts["bytes"]

        def on_progress(done: int) -> None:
            self.on_progress(earlier_bytes + done)
            if len(shares) > 1:  # The driver learns the new ids while it has nothing else to do.
                self._names.catch_up(self._store)

        pipeline = Supervised(self._store, "Decode and filter", read_share, shares, on_progress)
        self.tallies += (tallies := pipeline.run(self.attempt.runner, ticket))
        self._names.catch_up(self._store)
        self._share_tokens = [tally.token for tally in tallies]

    def _inheritance(self, share: int, shares: int) -> tuple[Sequence[str], slice]:
        """The edges that the last wave has handed on must be spread evenly over the shares."""
        if shares == len(self._share_tokens):
            return [self._share_tokens[share]], slice(None)
        return self._share_tokens, slice(share, None, shares)

    def _reduce(self, wave: int, ranges: int, ticket: Ticket) -> None:
        earlier: Sequence[str | None] = self._reduced or [None] * ranges
        tasks = [
            Reduction(wave, number, len(self._names), self._share_tokens, token)
            for number, token in enumerate(earlier)
        ]
        if ranges == 1:
            reduce_range(tasks[0], ticket, self._store, token := new_token())
            self._reduced = [token]
        else:
            pipeline = Supervised(self._store, "Reduce", reduce_range, tasks)
            self._reduced = [tally.token for tally in pipeline.run(self.attempt.runner, ticket)]
        self._store.drop(collectors.wave_folder(wave), collectors.reduced_folder(wave - 1))

    def _gather(self, step: CollectorStep) -> Any:
        return self._collectors[step.output].gather(
            step.reduced_parts(self._store, self._reduced),
            step.edges_handed_on(self._store, step.wave, self._share_tokens),
            self._names.keys(self._store),
            self.attempt.runner.threads,
        )


def release_freed_memory() -> None:
    """glibc holds on to the memory that a pass's threads have freed, out of the solver's reach."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
