"""Pipelines in this process."""

from collections.abc import Sequence

from fewpass.core.options import MatchOptions
from fewpass.pipelines.runners.beam_import import FnApiRunner, PipelineOptions
from fewpass.pipelines.runners.read_pipeline import start_read
from fewpass.pipelines.worker.shares import Share, Ticket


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
        options = PipelineOptions(self._arguments)
        start_read(FnApiRunner(), options, shares, ticket).wait_until_finish()
