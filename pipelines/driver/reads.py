"""A read is one pipeline, over a pass or a part of one. This runs it, and checks it is complete."""

import ctypes
import json
import logging
import os
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from fewpass.algorithms.stream import Collector, Rule
from fewpass.connectors.edges.edge_source import Reader, Split, deal
from fewpass.core.threads import in_background
from fewpass.errors import FewpassError, InfrastructureError, InputError
from fewpass.pipelines.runners.tasks import Runner, Tasks
from fewpass.pipelines.worker import collectors, rules
from fewpass.pipelines.worker.shares import (
    REJECTION,
    Share,
    Tally,
    Ticket,
    forget_dictionary,
    read_share,
)
from fewpass.state.lease import EPOCH
from fewpass.state.store import SCRATCH, Store, new_token
from fewpass.state.vertex_names import VertexNames

#: If no share makes progress for this long, the unfinished ones are read again in a new epoch.
STALL_SECONDS = 300.0
STALL_VARIABLE = "FEWPASS_STALL_SECONDS"
#: How often one read is tried before stalls end the run.
ATTEMPTS = 3

logger = logging.getLogger(__name__)


class _Stalled(Exception):
    """No share has moved."""


def _stall_seconds() -> float:
    with suppress(ValueError):
        if (seconds := float(os.environ.get(STALL_VARIABLE) or STALL_SECONDS)) > 0:
            return seconds
    raise InputError(f"{STALL_VARIABLE} must be a number of seconds above 0.")


@dataclass(frozen=True)
class Reads:
    """Makes the reads of one attempt at a run."""

    store: Store
    runner: Runner
    reader: Reader
    names: VertexNames
    #: The token under which processes cache their replica of `names`.
    attempt: str

    def make(
        self,
        steps: Mapping[str, Rule | Collector],
        splits: Sequence[Split],
        *,
        knows_all_vertices: bool,
        on_progress: Callable[[int], None],
    ) -> tuple[Counter[str], list[str]]:
        """Run the steps over the splits. Each step's result goes to Redis under its key in `steps`.

        Returns the sums of the shares' counts, and the processes that read them.
        """
        store, threads = self.store, self.runner.threads
        ticket = Ticket(store.access, self.attempt, self.reader, threads, knows_all_vertices)
        for output, step in steps.items():
            if isinstance(step, Rule):
                ticket.rules.append(rules.upload(store, step, output))
            else:
                ticket.collectors.append(collectors.upload(store, step, output))
        dealt = deal(splits, self.runner.share_count) or [[]]
        shares = [Share(number, tuple(share)) for number, share in enumerate(dealt)]
        release_freed_memory()
        self._run_until_done(shares, ticket, on_progress)
        release_freed_memory()
        store.write({EPOCH: ""})  # No worker has this epoch, so late writes are refused.

        stored = store.read(*(share.tally_field for share in shares))
        tallies = [Tally(*json.loads(tally)) for tally in stored if tally is not None]
        if len(tallies) < len(shares):
            raise InfrastructureError(
                f"The runner ended after reading only {len(tallies)} of {len(shares)} shares of "
                "the input. Check its logs."
            )
        counts = sum((Counter(tally.counts) for tally in tallies), Counter[str]())
        if counts["bytes"] != (expected := sum(split.size for split in splits)):
            raise InputError(
                f"The blocks read hold {counts['bytes']:,} bytes instead of {expected:,}, so a "
                "file is corrupt. Run with the local runner to find which."
            )
        self.names.catch_up(store)
        rules.save_results(store, ticket.rules, len(self.names))
        store.drop(SCRATCH)
        return counts, [tally.worker for tally in tallies]

    def _run_until_done(
        self, shares: Sequence[Share], ticket: Ticket, on_progress: Callable[[int], None]
    ) -> None:
        """A new epoch shuts stalled workers out. What they had finished stands."""
        stalled = f"No worker has made progress for {_stall_seconds():g} s"
        for tries in range(ATTEMPTS):
            access = replace(ticket.access, fence=EPOCH, token=new_token())
            self.store.write({EPOCH: access.token})
            if tries:
                logger.warning("%s, so the unfinished shares are read again.", stalled)
                getattr(self.runner, "abandon", lambda: None)()
            with suppress(_Stalled):
                return self._run_pipeline(shares, replace(ticket, access=access), on_progress)
        raise InfrastructureError(
            f"{stalled}, {ATTEMPTS} times in a row. Check the workers and the storage. If they are "
            f"merely slow, raise {STALL_VARIABLE}."
        )

    def _run_pipeline(
        self, shares: Sequence[Share], ticket: Ticket, on_progress: Callable[[int], None]
    ) -> None:
        fields = [share.progress_field for share in shares]
        fields += [share.tally_field for share in shares]
        last_seen, last_change = None, time.monotonic()

        def poll() -> None:
            nonlocal last_seen, last_change
            rejection, *seen = self.store.read(REJECTION, *fields)
            if rejection is not None:
                raise InputError(json.loads(rejection))
            on_progress(sum(int(done or 0) for done in seen[: len(shares)]))
            if seen != last_seen:
                last_seen, last_change = seen, time.monotonic()
            elif time.monotonic() - last_change > _stall_seconds():
                raise _Stalled

        def run() -> Exception | None:
            try:
                work, release = (
                    partial(read_share, ticket=ticket),
                    partial(forget_dictionary, self.attempt),
                )
                self.runner.run(Tasks("Decode, number and apply", work, shares, release))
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


def release_freed_memory() -> None:
    """glibc holds on to the memory that a pass's threads have freed, out of the solver's reach."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
