"""Avro's integers: zigzag-coded, seven bits to a byte."""

from typing import Any

import numpy as np

from fewpass.core.compiling import Array, inlined, kernel
from fewpass.core.intrinsics import load_word, store_word, trailing_zeros

#: Returned as the position after an integer that is cut off or too long.
BROKEN = -1

MAX_BYTES = 10

#: The top bit of each byte in a word, which is clear in an integer's last byte.
CONTINUATION_BITS = np.uint64(0x8080808080808080)


@kernel
def unzigzag(word: Any) -> Any:
    """The signed integer that a zigzag code stands for."""
    return np.int64(word >> np.uint64(1)) ^ -np.int64(word & np.uint64(1))


@kernel
def squeeze(word: Any) -> Any:
    """Join the low seven bits of each byte: 28 bits in each half of the word."""
    word = (word & np.uint64(0x007F007F007F007F)) | (
        (word & np.uint64(0x7F007F007F007F00)) >> np.uint64(1)
    )
    return (word & np.uint64(0x00003FFF00003FFF)) | (
        (word & np.uint64(0x3FFF00003FFF0000)) >> np.uint64(2)
    )


@kernel
def _join_groups(word: Any) -> Any:
    halves = squeeze(word)
    return (halves & np.uint64(0x0FFFFFFF)) | ((halves >> np.uint64(32)) << np.uint64(28))


@kernel
def read_long(data: Array, position: Any, end: Any) -> tuple[Any, Any]:
    """The integer at `position` and the position after it, reading nothing from `end` on."""
    value, shift = np.uint64(0), 0
    if position + 8 <= end:
        word = load_word(data, position)
        stops = ~word & CONTINUATION_BITS
        if stops:
            value = _join_groups(word & (stops ^ (stops - np.uint64(1))))
            return unzigzag(value), position + (trailing_zeros(stops) >> 3) + 1
        value, shift, position = _join_groups(word), 56, position + 8
        if position + 2 <= end:
            # Random 64-bit ids take nine bytes as often as ten, so a branch would be a coin toss.
            ninth = np.uint64(data[position])
            has_tenth = ninth >> np.uint64(7)
            tenth = np.uint64(data[position + 1]) * has_tenth
            if tenth > 1:
                return np.int64(0), BROKEN
            value |= (ninth & np.uint64(0x7F)) << np.uint64(56) | tenth << np.uint64(63)
            return unzigzag(value), position + 1 + np.int64(has_tenth)
    while position < end:
        byte = data[position]
        position += 1
        if shift == 63 and byte > 1:
            break
        value |= np.uint64(byte & 0x7F) << np.uint64(shift)
        if byte < 0x80:
            return unzigzag(value), position
        shift += 7
    return np.int64(0), BROKEN


_LOW_GROUPS = np.uint64(0x7F7F7F7F7F7F7F7F)
_LOW_28, _LOW_14, _LOW_7 = map(np.uint64, (0x0FFFFFFF, 0x00003FFF00003FFF, 0x007F007F007F007F))


@inlined
def write_long(data: Array, position: Any, value: Any) -> Any:
    """Write an integer and return the position after it. The caller leaves `MAX_BYTES` of room."""
    code = np.uint64((value << 1) ^ (value >> 63))
    if code >> 35 == 0:  # Any 32-bit integer takes this way, which is a quarter faster.
        spread, size = np.int64(code), np.int64(1)
        for byte in range(1, 5):
            # Adding the bits above a group to themselves moves them up by one, to the next byte.
            spread += spread >> (8 * byte - 1) << (8 * byte - 1)
            has_byte = np.int64(code >> (7 * byte) != 0)
            spread, size = spread | has_byte << (8 * byte - 1), size + has_byte
        store_word(data, position, spread)
        return position + size
    # Lengths vary at random, so the first eight bytes are made without a branch.
    word = code & _LOW_28 | (code >> 28 & _LOW_28) << 32
    word = word & _LOW_14 | (word >> 14 & _LOW_14) << 16
    word = word & _LOW_7 | (word >> 7 & _LOW_7) << 8
    if code >> 56:
        store_word(data, position, word | CONTINUATION_BITS)
        data[position + 8], data[position + 9] = code >> 56, 1
        return position + 9 + (code >> 63 != 0)
    goes_on = ((word + _LOW_GROUPS) & CONTINUATION_BITS) >> 8
    goes_on |= goes_on >> 8
    goes_on |= goes_on >> 16
    goes_on |= goes_on >> 32
    store_word(data, position, word | goes_on)
    return position + (trailing_zeros(~goes_on & CONTINUATION_BITS) >> 3) + 1
