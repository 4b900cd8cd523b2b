"""Prove that a matching has 1/(1 + ε) of the maximum, or replace it by one that is proven to.

This is not in the paper. Line 18 of Algorithm 2 refuses a second edge xy whose paths all end where
those of xy′ do, although the rest of an augmenting path may need a vertex on the path through y′.
The tests hold a graph on which it stops at 8/9 of the maximum for every ε.

The default algorithm's rounds go on from the paper's matching. They raise a matching of their own
and lower a bound, and the check ends as soon as either matching is close enough to that bound. It
does not go on to settle whether the paper's falls short, which can be as hard as the maximum.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, cast

from fewpass.algorithms.certified import rounds
from fewpass.algorithms.solvers.certificate import from_counting, tightest, upper_bound
from fewpass.algorithms.stream import Outcome, Settings, Stream, matching_size
from fewpass.core.compiling import Array


def is_checkpoint(saved: dict[str, Any]) -> bool:
    """Whether what a stream recalls is from the check. Only the first format has a `rival`."""
    return rounds.is_checkpoint(saved) or "rival" in saved


def resume(
    stream: Stream, settings: Settings, ratio: Fraction, saved: dict[str, Any]
) -> Iterator[Outcome]:
    """Go on from such a checkpoint."""
    proof = None if rounds.is_checkpoint(saved) else saved["proof"]
    return prove_ratio(stream, settings, ratio, Outcome(saved["M"], 1 / 2, proof, 0))


def prove_ratio(
    stream: Stream, settings: Settings, ratio: Fraction, paper: Outcome
) -> Iterator[Outcome]:
    """Read until the paper's matching, which is maximal, or a larger one is proven good enough."""
    for found in _attempts(stream, settings, paper):
        proof = tightest([found.certificate, from_counting(stream.sides())])
        enough = ratio * upper_bound(proof)
        for mate in (paper.mate, found.mate):
            if matching_size(mate) >= enough:
                yield Outcome(mate, float(ratio), proof, found.kept_edges)
                return
        yield Outcome(paper.mate, 1 / 2, proof, found.kept_edges)


def _attempts(stream: Stream, settings: Settings, paper: Outcome) -> Iterator[Outcome]:
    """The outcome so far, and then that of each round."""
    if paper.certificate is not None:  # Resumed rounds begin with an outcome of their own.
        yield paper
    remembering = cast(Stream, _AlsoRemembering(stream, paper.mate))
    yield from rounds.run(remembering, replace(settings, epsilon=None), paper)


@dataclass(frozen=True)
class _AlsoRemembering:
    """A stream that adds the paper's matching to each checkpoint."""

    stream: Stream
    M: Array

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def remember(self, **values: Any) -> None:
        self.stream.remember(M=self.M, **values)

    def recall(self) -> dict[str, Any] | None:
        saved = self.stream.recall()
        return saved and {name: value for name, value in saved.items() if name != "M"}
