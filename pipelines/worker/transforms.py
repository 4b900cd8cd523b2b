"""A read of the input as a Beam transform.

Elements are shares of the input, never edges, so no edge enters a shuffle. There is one leaf and
no tagged output, because the Dask runner silently drops the former and mixes the latter.
"""

from collections.abc import Sequence
from typing import Any

from fewpass.pipelines.runners.beam_import import beam
from fewpass.pipelines.worker.shares import Share, Ticket, read_share


class ReadEdges(beam.PTransform):  # type: ignore[misc]
    """Run a ticket's rules and sweeps over all shares. The results are left in Redis.

    `spread` shuffles the shares, without which most runners give all of them to one worker.
    """

    def __init__(self, shares: Sequence[Share], ticket: Ticket, *, spread: bool = False) -> None:
        super().__init__()
        self._shares, self._ticket, self._spread = shares, ticket, spread

    def expand(self, pipeline: Any) -> Any:
        return (
            pipeline
            | "Shares of the input" >> beam.Create(self._shares, reshuffle=self._spread)
            | "Decode, number and apply" >> beam.Map(read_share, self._ticket)
        )
