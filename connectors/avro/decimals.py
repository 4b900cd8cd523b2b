"""Decimals: Avro stores big-endian integers of any length, and Arrow little-endian ones of one."""

import numpy as np

from fewpass.core.compiling import NONE, Array, compiled


@compiled
def from_big_endian(data: Array, starts: Array, lengths: Array, width: int) -> tuple[Array, int]:
    """The numbers in `width` bytes each, and the first that does not fit or else `NONE`."""
    numbers = np.empty(len(starts) * width, np.uint8)
    for i in range(len(starts)):
        sign = 0xFF if lengths[i] and data[starts[i]] >= 0x80 else 0
        for place in range(max(width, lengths[i])):
            byte = data[starts[i] + lengths[i] - 1 - place] if place < lengths[i] else sign
            if place < width:
                numbers[i * width + place] = byte
            if (place >= width and byte != sign) or (place == width - 1 and (byte ^ sign) & 0x80):
                return numbers, i
    return numbers, NONE


@compiled
def to_big_endian(numbers: Array, width: int) -> tuple[Array, Array]:
    """Each number in as few bytes as hold its sign. Returns their offsets and bytes."""
    offsets = np.zeros(len(numbers) // width + 1, np.int64)
    data = np.empty(len(numbers), np.uint8)
    for i in range(len(offsets) - 1):
        first, top = i * width, i * width + width - 1
        while top > first and numbers[top] == (0xFF if numbers[top - 1] >= 0x80 else 0):
            top -= 1
        offsets[i + 1] = offsets[i] + top - first + 1
        for step in range(top - first + 1):
            data[offsets[i] + step] = numbers[top - step]
    return offsets, data[: offsets[-1]]
