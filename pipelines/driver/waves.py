"""Which bytes of the input each share of each wave reads."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from fewpass.algorithms.collector import Wave
from fewpass.connectors.edges.edge_source import Split, deal

#: A collector's share has this many stripes from all over the input, so that shares are alike.
STRIPES_PER_SHARE = 4


class LateSplits(NamedTuple):
    """The part of the input that is still being copied when a read begins. By default, none."""

    fraction: float = 0.0
    are_ready: Callable[[], bool] = lambda: True
    wait_for: Callable[[], Sequence[Split]] = tuple


def cut_into_waves(
    splits: Sequence[Split],
    late: LateSplits,
    stops: Sequence[float],
    share_count: Callable[[], int],
    *,
    is_striped: bool,
) -> Iterator[tuple[Wave, list[list[Split]]]]:
    """Each wave, and its shares. Ask for a wave only when the one before has been read.

    Late splits catch up in the first wave that they are ready for, or else in a further wave.
    `share_count` is asked for each wave, since workers come free as their copies end.
    """
    stripes, late_stripes = _stripes(splits, count := share_count(), is_striped), None
    start = late_start = 0.0
    for stop in [*stops, 1.0]:
        pieces, late_stop = _within(stripes, start, stop), 0.0
        if start == 1 or late.are_ready():
            late_stripes = late_stripes or _stripes(late.wait_for(), count, is_striped)
            pieces, late_stop = chain(pieces, _within(late_stripes, late_start, stop)), stop
        dealt = deal(list(pieces), count := share_count()) or [[]]
        overall_start = start + late.fraction * (late_start - start)
        overall_stop = stop + late.fraction * (late_stop - stop)
        yield Wave(overall_start, overall_stop, len(dealt)), dealt
        if late_stop == 1:
            return
        start, late_start = stop, late_stop


def _stripes(splits: Sequence[Split], shares: int, is_striped: bool) -> list[Sequence[Split]]:
    """They are ordered so that consecutive ones, which a share gets, lie far apart in the input."""
    if not is_striped:
        return [splits]
    stripes = deal(splits, STRIPES_PER_SHARE * shares)
    return [stripe for first in range(shares) for stripe in stripes[first::shares]]


def _within(stripes: Sequence[Sequence[Split]], start: float, stop: float) -> Iterator[Split]:
    """A wave takes the same fractions of every stripe, so it samples all of them."""
    for stripe in stripes:
        size = sum(split.size for split in stripe)
        first, end = int(start * size), int(stop * size)
        for split in stripe:
            if max(first, 0) < min(end, split.size):
                own = split.start + max(first, 0), split.start + min(end, split.size)
                yield replace(split, start=own[0], end=own[1])
            first, end = first - split.size, end - split.size
