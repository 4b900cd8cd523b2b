"""The one read of the input. Tasks gather the evidence of their shares, and the driver adds it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fewpass.connectors.edges.edge_source import EdgeSource
from fewpass.connectors.edges.shares import EdgeShare, read_in_shares
from fewpass.connectors.executor import Executor
from fewpass.connectors.storage.temporary import TemporaryFiles
from fewpass.pipelines.verification.claimed_rows import NamedVertices
from fewpass.pipelines.verification.verifier import Claims, Evidence


class _Examined(NamedTuple):
    evidence: Evidence
    #: The vertices that no table names. Each worker numbers these in its own way.
    others: list[NamedVertices]


def read_evidence(edges: EdgeSource, claims: Claims, executor: Executor) -> Evidence:
    """Afterwards `claims.vertices` has every vertex of the input too."""
    listed = len(claims.vertices)

    def merge(shares: Iterator[_Examined]) -> Evidence:
        total = Evidence(claims, listed)
        for evidence, others in shares:
            if others:
                numbers = np.arange(listed + sum(len(each.numbers) for each in others))
                for each in others:
                    numbers[each.numbers] = claims.vertices.number(each)
                for misses in (evidence.ungrouped, evidence.unpaid):
                    misses.first = tuple(int(numbers[end]) for end in misses.first)
            total.merge(evidence)
        return total

    with TemporaryFiles(claims.options.temp_dir) as temporary:
        data = claims, listed
        return read_in_shares(edges, executor, temporary, "Verify", _examine, data, merge)


def _examine(share: EdgeShare, data: tuple[Claims, int]) -> _Examined:
    claims, listed = data
    evidence = Evidence(claims, listed)
    for found in share.read(evidence.examine):
        evidence.add(found)
    return _Examined(evidence, [] if share.task.is_on_driver else claims.vertices.named(listed))
