"""Columns of vertex ids, in the two forms that compiled code reads: integers and bytes.

An id's original type is an Arrow type, which travels beside the column. A field of `--by` may also
be a boolean, which is held as 0 or 1, or a float, which is held as the bits of its double.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from fewpass.core.compiling import Array


@dataclass(frozen=True)
class Texts:
    """Byte strings laid end to end: number i is `data[offsets[i]:offsets[i + 1]]`."""

    offsets: Array  # int64
    data: Array  # uint8

    def __len__(self) -> int:
        return len(self.offsets) - 1


#: Either an int64 array or `Texts`.
Ids: TypeAlias = Array | Texts


def is_text(id_type: pa.DataType) -> bool:
    """Whether ids of this type are held as `Texts`."""
    is_number = pa.types.is_integer(id_type) or pa.types.is_floating(id_type)
    return not (is_number or pa.types.is_temporal(id_type) or pa.types.is_boolean(id_type))


def _bare(column: pa.Array) -> pa.Array:
    """The bytes of a column whose ids are held as `Texts`."""
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if pa.types.is_decimal(column.type):
        column = column.view(pa.binary(column.type.byte_width))
    return column.cast(pa.large_binary())


def from_arrow(column: pa.Array | pa.ChunkedArray) -> Ids:
    """The ids of an Arrow column without nulls."""
    if isinstance(column, pa.ChunkedArray):
        if is_text(column.type):
            column = pa.chunked_array(map(_bare, column.chunks), pa.large_binary())
        column = column.combine_chunks()
    if not is_text(column.type):
        if pa.types.is_floating(column.type):
            column = column.cast(pa.float64())
        if column.type.bit_width == 64:
            column = column.view(pa.int64())
        elif pa.types.is_boolean(column.type):
            column = column.cast(pa.int8())
        elif pa.types.is_temporal(column.type):
            column = column.view(pa.int32())
        return np.array(column.to_numpy(), np.int64)
    column = _bare(column)
    if len(column) == 0:
        return Texts(np.zeros(1, np.int64), np.empty(0, np.uint8))
    _, offset_buffer, data_buffer = column.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64)[column.offset :][: len(column) + 1]
    data = np.frombuffer(data_buffer or b"", np.uint8)[offsets[0] : offsets[-1]]
    # Writable copies: numba would compile every kernel once more for read-only arrays.
    return Texts(offsets - offsets[0], data.copy())


def to_arrow(ids: Ids, id_type: pa.DataType | None = None) -> pa.Array:
    """An Arrow column of `id_type`; by default of int64 or large_binary."""
    if isinstance(id_type, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(id_type, to_arrow(ids, id_type.storage_type))
    if id_type is not None and pa.types.is_decimal(id_type):
        return to_arrow(ids, pa.binary(id_type.byte_width)).view(id_type)
    if isinstance(ids, Texts):
        buffers = [None, pa.py_buffer(ids.offsets), pa.py_buffer(ids.data)]
        column = pa.Array.from_buffers(pa.large_binary(), len(ids), buffers)
        return column if id_type is None else column.cast(id_type)
    ids = np.ascontiguousarray(ids)
    column = pa.Array.from_buffers(pa.int64(), len(ids), [None, pa.py_buffer(ids)])
    if id_type is None:
        return column
    if id_type.bit_width == 64:
        return column.view(id_type)
    if pa.types.is_floating(id_type):
        return column.view(pa.float64()).cast(id_type)
    if pa.types.is_temporal(id_type):
        return column.cast(pa.int32()).view(id_type)
    return column.cast(id_type)


def take(ids: Ids, positions: Array) -> Ids:
    """The ids at the given positions."""
    if isinstance(ids, Texts):
        return from_arrow(to_arrow(ids).take(to_arrow(positions.astype(np.int64))))
    return ids[positions]


def concatenate(columns: Sequence[Ids]) -> Ids:
    """Columns of one form, end to end."""
    if isinstance(columns[0], Texts):
        return from_arrow(pa.chunked_array([to_arrow(column) for column in columns]))
    return np.concatenate(columns)  # type: ignore[arg-type]
