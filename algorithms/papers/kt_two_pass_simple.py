"""Kale and Tirodkar, Algorithm 2: two passes for 11/20 on graphs without triangles."""

from collections.abc import Iterator
from dataclasses import replace

from fewpass.algorithms.greedy import maximal_matching
from fewpass.algorithms.papers.augmenting import augment_greedily
from fewpass.algorithms.papers.wings import semi_matchings, wing_count
from fewpass.algorithms.stream import Outcome, Settings, Stream

LAMBDA = 3


def run(stream: Stream, settings: Settings) -> Iterator[Outcome]:
    first = maximal_matching(stream)
    yield first
    M0 = first.mate
    S = semi_matchings(stream, M0, LAMBDA)
    kept = first.kept_edges + wing_count(S)
    yield replace(first, mate=augment_greedily(M0, S), guarantee=11 / 20, kept_edges=kept)
