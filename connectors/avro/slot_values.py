"""From what the decoder left in a column's slots to its ids."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fewpass.connectors.avro.decimals import from_big_endian
from fewpass.connectors.avro.decoder import gather
from fewpass.connectors.avro.schema import Scalar
from fewpass.connectors.tables.id_types import widen
from fewpass.connectors.tables.spelling import is_string, spread
from fewpass.core import limits
from fewpass.core.compiling import NONE, Array
from fewpass.core.ids import Ids, Texts, from_arrow, is_text, take, to_arrow


class BadValue(Exception):
    """A value cannot be an id of its type."""

    def __init__(self, row: int, problem: str) -> None:
        self.row, self.problem = int(row), problem


@dataclass(frozen=True)
class Column:
    """The ids of the records that have one."""

    ids: Ids
    #: Which records those are, or None for all.
    is_present: Array | None = None

    @property
    def records(self) -> int:
        return len(self.ids if self.is_present is None else self.is_present)

    def to_arrow(self, id_type: pa.DataType) -> pa.Array:
        """A row for each record, with nulls."""
        if id_type == pa.null():
            return pa.nulls(self.records)
        column = to_arrow(self.ids, id_type)
        return column if self.is_present is None else spread(column, pa.array(self.is_present))

    @classmethod
    def from_arrow(cls, column: pa.Array) -> "Column":
        """The inverse of `to_arrow`."""
        if not column.null_count:
            return cls(from_arrow(column))
        return cls(from_arrow(column.drop_null()), column.is_valid().to_numpy(zero_copy_only=False))

    def take(self, records: Array) -> "Column":
        """The column of some of the records."""
        if self.is_present is None:
            return Column(take(self.ids, records))
        is_present = self.is_present[records]
        return Column(
            self.of_records(records[is_present]), None if is_present.all() else is_present
        )

    def of_records(self, records: Array) -> Ids:
        """The ids of records that all have one."""
        if self.is_present is None:
            return take(self.ids, records)
        return take(self.ids, np.cumsum(self.is_present)[records] - 1)


def build_column(
    data: Array, slots: Sequence[tuple[Scalar, Array, Array]], id_type: pa.DataType, *, is_id: bool
) -> Column:
    """A column from the type, the values and the lengths of each of its slots.

    Numbers that every record has need no lengths.
    """
    parts, records = [], []
    for scalar, values, lengths in slots:
        if is_id and is_text(scalar.stored_type) and lengths.max(initial=0) > limits.MAX_ID_BYTES:
            problem = f"is longer than the limit of {limits.MAX_ID_BYTES >> 10} KiB an id"
            raise BadValue(int((lengths > limits.MAX_ID_BYTES).argmax()), problem)
        if len(slots) == 1 and lengths.min(initial=0) != NONE:
            return Column(_ids(data, scalar, values, lengths, id_type))
        rows = np.flatnonzero(lengths != NONE)
        try:
            parts.append(to_arrow(_ids(data, scalar, values[rows], lengths[rows], id_type)))
        except BadValue as error:
            raise BadValue(rows[error.row], error.problem) from None
        records.append(rows)
    place, filled = np.full(len(slots[0][1]), NONE), np.concatenate(records)
    place[filled] = np.arange(len(filled))
    is_present = place != NONE
    ids = take(from_arrow(pa.concat_arrays(parts)), place[is_present])
    return Column(ids, None if is_present.all() else is_present)


def _require(is_fine: Array, problem: str) -> None:
    if not is_fine.all():
        raise BadValue(int(is_fine.argmin()), problem)


def _ids(data: Array, scalar: Scalar, values: Array, lengths: Array, id_type: pa.DataType) -> Ids:
    ids = _stored_ids(data, scalar, values, lengths)
    if scalar.stored_type == scalar.id_type == id_type:
        return ids
    return from_arrow(
        _convert(
            to_arrow(ids, scalar.stored_type),
            lambda part: widen(part.cast(scalar.id_type), id_type),
            f"does not fit the type {id_type}",
        )
    )


def _convert(column: pa.Array, conversion: Callable[[pa.Array], Any], problem: str) -> Any:
    """Apply a conversion. If Arrow refuses it, halve the column to find the value at fault."""
    with suppress(pa.ArrowInvalid):
        return conversion(column)
    start = 0
    while len(column) > 1:
        half = column[: len(column) // 2]
        try:
            conversion(half)
            start, column = start + len(half), column[len(half) :]
        except pa.ArrowInvalid:
            column = half
    raise BadValue(start, problem)


def _stored_ids(data: Array, scalar: Scalar, values: Array, lengths: Array) -> Ids:
    stored_type = scalar.stored_type
    if scalar.symbols is not None:
        _require((values >= 0) & (values < len(scalar.symbols)), "is not one of its enum's symbols")
        symbols = from_arrow(pa.array(scalar.symbols, pa.string()))
        assert isinstance(symbols, Texts)
        sizes = np.diff(symbols.offsets).astype(np.int32)
        data, values, lengths = symbols.data, symbols.offsets[values], sizes[values]
    elif stored_type == pa.bool_():
        return (values & 0xFF != 0).astype(np.int64)  # type: ignore[no-any-return]
    elif stored_type == pa.float32():
        with np.errstate(invalid="ignore"):  # A signalling NaN is just a NaN.
            return values.astype(np.int32).view(np.float32).astype(np.float64).view(np.int64)
    elif not is_text(stored_type):
        if stored_type.bit_width == 32 and not _fit_32_bits(values):
            _require(values == values.astype(np.int32), "is too large for an int")
        return values
    if pa.types.is_decimal(stored_type):
        return _decimals(data, values, lengths, stored_type)
    texts = Texts(*gather(data, values, lengths))
    if is_string(stored_type) and texts.data.max(initial=0) >= 0x80:
        _convert(to_arrow(texts), lambda part: part.cast(pa.large_string()), "is not valid UTF-8")
    return texts


def _fit_32_bits(values: Array) -> bool:
    return bool(values.min(initial=0) >= -(2**31) and values.max(initial=0) < 2**31)


def _decimals(data: Array, starts: Array, lengths: Array, stored_type: pa.DataType) -> Texts:
    problem, width = "has more digits than its type allows", stored_type.byte_width
    numbers, unfit = from_big_endian(data, starts, lengths, width)
    if unfit != NONE:
        raise BadValue(unfit, problem)
    ids = Texts(np.arange(len(starts) + 1) * width, numbers)
    _convert(to_arrow(ids, stored_type), lambda part: part.validate(full=True), problem)
    return ids
