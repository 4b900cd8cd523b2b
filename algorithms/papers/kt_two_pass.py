"""Kale and Tirodkar, Algorithm 3: two passes for 9/16 without triangles, and 17/32 with them."""

from collections.abc import Iterator

from fewpass.algorithms.graph_class import GraphClass
from fewpass.algorithms.greedy import maximal_matching
from fewpass.algorithms.papers.improve_matching import improve_matching
from fewpass.algorithms.stream import Outcome, Settings, Stream


def run(stream: Stream, settings: Settings) -> Iterator[Outcome]:
    M0 = maximal_matching(stream)
    yield M0
    if settings.graph_class is GraphClass.GENERAL:
        yield improve_matching(stream, M0, lambda_U=4, lambda_M=2)
    else:
        yield improve_matching(stream, M0, lambda_U=2, lambda_M=1)
