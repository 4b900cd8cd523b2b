"""The compiled decoder: it runs a small program over each record, and checks every bound."""

from enum import IntEnum

import numpy as np

from ...intrinsics import load_word, trailing_zeros
from ...jit import Array, compiled, kernel
from .varint import BROKEN, CONTINUATION_BITS, read_long, squeeze, unzigzag


class Op(IntEnum):
    """An instruction is one of these and an argument."""

    READ_LONG = 0  # into the end that the argument numbers
    READ_BYTES = 1
    SKIP_LONG = 2
    SKIP_BYTES = 3
    SKIP_FIXED = 4  # so many bytes
    UNION = 5  # run one of the next so many instructions


#: What the decoders return if every block holds exactly the records that it declares.
ALL_DECODED = -1


@kernel
def decode_integer_pairs(data: Array, blocks: Array, first: Array, second: Array) -> int:
    """Records of two integers and nothing else. Returns the first bad block, or `ALL_DECODED`.

    `blocks` has rows (start, end, records).
    """
    record = np.uint64(0)
    for block in range(len(blocks)):
        position, end = blocks[block, 0], blocks[block, 1]
        for _ in range(blocks[block, 2]):
            is_short = False
            if position + 8 <= end:
                # Ids below 2^27 take four bytes at most, so one word holds the whole record.
                word = load_word(data, position)
                stops = ~word & CONTINUATION_BITS
                later_stops = stops & (stops - np.uint64(1))
                middle, bits = trailing_zeros(stops) + 1, trailing_zeros(later_stops) + 1
                is_short = middle <= 32 and bits - middle <= 32 and bits <= 64
                if is_short:
                    word &= later_stops ^ (later_stops - np.uint64(1))
                    low = word & (stops ^ (stops - np.uint64(1)))
                    both = squeeze(low | ((word >> np.uint64(middle)) << np.uint64(32)))
                    first[record] = unzigzag(both & np.uint64(0xFFFFFFFF))
                    second[record] = unzigzag(both >> np.uint64(32))
                    position += bits >> 3
            if not is_short:
                first[record], position = read_long(data, position, end)
                if position != BROKEN:
                    second[record], position = read_long(data, position, end)
                if position == BROKEN:
                    return block
            record += np.uint64(1)
        if position != end:
            return block
    return ALL_DECODED


@kernel
def decode_records(
    data: Array, blocks: Array, program: Array, values: Array, lengths: Array
) -> int:
    """Records of any schema that has a program. Returns the first bad block, or `ALL_DECODED`.

    For end e of record r, `values[e, r]` is the integer, or where the bytes start. `lengths[e, r]`
    is their length, 0 for an integer, and left as it was for a null.
    """
    record = 0
    for block in range(len(blocks)):
        position, end = blocks[block, 0], blocks[block, 1]
        for _ in range(blocks[block, 2]):
            counter = 0
            while counter < len(program):
                op, argument = program[counter, 0], program[counter, 1]
                counter += 1
                if op == Op.UNION:
                    branch, position = read_long(data, position, end)
                    if position == BROKEN or not 0 <= branch < argument:
                        return block
                    chosen = counter + branch
                    counter += argument
                    op, argument = program[chosen, 0], program[chosen, 1]
                value, length = 0, argument
                if op != Op.SKIP_FIXED:
                    value, position = read_long(data, position, end)
                    length = value if op == Op.READ_BYTES or op == Op.SKIP_BYTES else 0
                if position == BROKEN or not 0 <= length <= end - position:
                    return block
                if op == Op.READ_LONG or op == Op.READ_BYTES:
                    values[argument, record] = value if op == Op.READ_LONG else position
                    lengths[argument, record] = length
                position += length
            record += 1
        if position != end:
            return block
    return ALL_DECODED


@compiled
def gather(data: Array, starts: Array, lengths: Array) -> tuple[Array, Array]:
    """Copy byte strings end to end. Returns their offsets and bytes."""
    offsets = np.zeros(len(starts) + 1, np.int64)
    for i in range(len(starts)):
        offsets[i + 1] = offsets[i] + lengths[i]
    joined = np.empty(offsets[-1], np.uint8)
    for i in range(len(starts)):
        source, target = np.uint64(starts[i]), np.uint64(offsets[i])
        for step in range(np.uint64(lengths[i])):
            joined[target + step] = data[source + step]
    return offsets, joined
