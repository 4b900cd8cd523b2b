"""Where pipelines run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from ..errors import FewpassError, InputError
from ..options import MatchOptions
from .beam import FnApiRunner, PipelineOptions, beam
from .transforms import ReadEdges
from .worker import Share, Ticket


class Runner(Protocol):
    """Runs one pipeline at a time."""

    @property
    def share_count(self) -> int:
        """Into how many shares to cut the input."""

    @property
    def threads(self) -> int:
        """How many threads decode each share."""

    def run(self, shares: Sequence[Share], ticket: Ticket) -> None:
        """Run the pipeline to its end."""


class LocalRunner:
    """Beam's in-process engine, named directly because `DirectRunner` tries a download first.

    Its parallel modes open unauthenticated ports, so one share is decoded by many threads instead.
    That also keeps the input's order, whatever the number of cores.
    """

    share_count = 1

    def __init__(self, options: MatchOptions) -> None:
        self.threads = options.threads
        self._arguments = [*options.beam_args, "--direct_running_mode=in_memory"]

    def run(self, shares: Sequence[Share], ticket: Ticket) -> None:
        pipeline = beam.Pipeline(FnApiRunner(), PipelineOptions(self._arguments))
        _ = pipeline | ReadEdges(shares, ticket)
        try:
            pipeline.run().wait_until_finish()
        except FewpassError as error:
            raise type(error)(str(error).partition(" [while running ")[0]) from None


@contextmanager
def open_runner(options: MatchOptions) -> Iterator[Runner]:
    """The runner that the options name."""
    if options.runner.lower() not in ("directrunner", "direct"):
        raise InputError(f"There is no runner {options.runner!r}. Use DirectRunner.")
    yield LocalRunner(options)
