"""Sorting integers by radix, which is several times as fast as NumPy on millions of them."""

import numpy as np

from fewpass.core.compiling import Array, kernel
from fewpass.core.threads import in_parallel, slices_for

#: With digits of this size, the counters and a cache line for each fit in the nearest caches.
DIGIT_BITS = 11
#: Fewer keys are left to NumPy, so that a small run compiles nothing.
MIN_KEYS = 1 << 16

_NO_PAYLOAD = np.empty(0, np.int64)
#: Keys, and their payload.
_Cells = tuple[Array, Array]


@kernel
def _count_digits(keys: Array, shift: int, counts: Array) -> None:
    mask = len(counts) - 1
    for key in keys:
        counts[np.uint64(key >> shift & mask)] += 1


@kernel
def _deal(
    keys: Array, payload: Array, shift: int, starts: Array, out: Array, beside: Array
) -> None:
    mask = len(starts) - 1
    for i in range(len(keys)):
        digit = np.uint64(keys[i] >> shift & mask)
        position = np.uint64(starts[digit])
        starts[digit] += 1
        out[position] = keys[i]
        if len(payload):
            beside[position] = payload[i]


def _sort_by_digit(cells: _Cells, shift: int, out: _Cells, threads: int) -> None:
    """Each thread deals a run of the keys. Within a digit, the runs keep their order."""
    (keys, payload), runs = cells, slices_for(threads, len(cells[0]))
    counts, numbers = np.zeros((len(runs), 1 << DIGIT_BITS), np.int64), range(len(runs))
    in_parallel(lambda n: _count_digits(keys[runs[n]], shift, counts[n]), numbers, threads)
    starts = np.ascontiguousarray(np.cumsum(counts.T).reshape(-1, len(runs)).T - counts)
    in_parallel(
        lambda n: _deal(keys[runs[n]], payload[runs[n]], shift, starts[n], *out), numbers, threads
    )


def sort_with(
    keys: Array, payload: Array = _NO_PAYLOAD, *, from_bit: int = 0, threads: int = 1
) -> tuple[Array, Array]:
    """Both arrays, of 8-byte cells, in the order of the int64 keys. Both are overwritten.

    Bits below `from_bit` may be ignored, so the keys must already be in the order of those bits.
    """
    if len(keys) < MIN_KEYS or keys.min() < 0:
        if len(payload) == 0:
            return np.sort(keys), payload
        order = np.argsort(keys, kind="stable")
        return keys[order], payload[order]
    cells, spare = (
        (keys, payload.view(np.int64)),
        (np.empty_like(keys), np.empty(len(payload), np.int64)),
    )
    bits = int(np.bitwise_or.reduce(keys)) >> from_bit << from_bit
    while bits:
        shift = (bits & -bits).bit_length() - 1
        _sort_by_digit(cells, shift, spare, threads)
        cells, spare, bits = spare, cells, bits >> shift + DIGIT_BITS << shift + DIGIT_BITS
    return cells[0], cells[1].view(payload.dtype)


def sorted_distinct(keys: Array) -> Array:
    """Each of the int64 keys once, in order. The array is overwritten."""
    ordered = sort_with(keys)[0]
    is_new = np.ones(len(ordered), np.bool_)
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    return np.asarray(ordered[is_new])
