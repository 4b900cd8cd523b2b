"""From the records of any format to edges.

This is the only place that decides what is null, what is an id or a number, which records are bad,
and which are left out. So the same table gives the same edges in every format.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.columns import numerals, python_values
from fewpass.connectors.columns.python_values import MIXED, unmixed
from fewpass.connectors.columns.spelling import is_among, join_parts, spell
from fewpass.connectors.columns.types import is_string, plain_column, plain_type
from fewpass.connectors.selection import Selection
from fewpass.connectors.sniffing.cells import (
    MARKS,
    SAMPLE_CELLS,
    DecimalMark,
    fitting_type,
    null_words,
)
from fewpass.connectors.source import Batch, Remark, excerpt
from fewpass.core import limits
from fewpass.core.compiling import Array
from fewpass.core.ids import Ids, NullableIds, Texts, from_arrow, to_arrow
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: The `value_range` that leaves no edge out: no `--min-weight`, and no `--max-cost`.
NO_LIMITS = (-math.inf, math.inf)

#: The types in which Avro is decoded for a pass. They skip the conversion in `plain_column`.
_FAST_TYPES = (pa.int64(), pa.float64(), pa.large_string())

#: For each way in which records are bad: a mask of them, and what to say about one.
_Faults = list[tuple[Array, Callable[[int], str]]]


class EdgeTypes(NamedTuple):
    """The Arrow types that the columns of some edges have in results."""

    ends: tuple[pa.DataType, ...]
    #: int64 if all values are whole by their type or their spelling. Null if there are none.
    value: pa.DataType
    groups: tuple[pa.DataType, ...]


@dataclass(frozen=True)
class EdgeBatch:
    """Consecutive edges, with their ids as the input has them."""

    src: Ids
    dst: Ids
    #: float64, finite, contiguous and writable. A cost is not negated.
    values: Array | None
    #: One for each field of `--by`.
    groups: tuple[NullableIds, ...]
    types: EdgeTypes
    #: Gives the fields of `--keep` for the edges at some positions, if those were read.
    kept: Callable[[Array], list[pa.Array]]
    #: How many records `--skip-bad-records` skipped, and `--min-weight` or `--max-cost` left out.
    bad_records: int = 0
    left_out: int = 0
    remarks: Sequence[Remark] = ()
    #: In a pass: the file, and the size of the blocks that these edges came from.
    where: str = ""
    stored_bytes: int = 0

    @property
    def records(self) -> int:
        """The number of records read, whether they became edges or not."""
        return len(self.src) + self.bad_records + self.left_out


@dataclass(frozen=True)
class Projection:
    """How the batches of one source become edges. It can be pickled, and used in any thread."""

    selection: Selection
    skip_bad_records: bool = False
    value_range: tuple[float, float] = NO_LIMITS
    #: By field, the cells that stand for null.
    nulls: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    mark: DecimalMark = field(default_factory=DecimalMark)
    #: The decimal mark of ids. It is None unless `--numeric-ids` is given.
    id_mark: int | None = None

    @classmethod
    def of(cls, selection: Selection, options: ReadOptions, sample: Batch) -> "Projection":
        """`sample` holds the source's first records, which settle what the options leave open."""
        schema, (least, most) = selection.schema, NO_LIMITS
        guess_nulls = partial(null_words, given=options.null, is_untyped=schema.is_untyped)
        nulls = {n: guess_nulls(column) for n, column in sample.columns.items()}
        given = options.decimal or ("point" if schema.graph_format and schema.is_untyped else None)
        projection = cls(
            selection,
            options.skip_bad_records,
            (
                least if options.min_weight is None else options.min_weight,
                most if options.max_cost is None else options.max_cost,
            ),
            dict.fromkeys(selection.constants, options.null or ()) | nulls,
            DecimalMark(MARKS.get(given or ""), given is not None, schema.has_semicolons),
            MARKS[options.decimal or "point"] if options.numeric_ids else None,
        )
        if selection.value is not None:
            values = projection._cells(sample, selection.value)
            if is_string(values.type):
                _, faults = projection._all_ids(sample, [])
                values = _null_where(_any_of(faults), values)[:SAMPLE_CELLS]
                return replace(projection, mark=projection.mark.settled(values, sample.place))
        return projection

    def edges(self, batch: Batch) -> EdgeBatch:
        """Raises `InputError` for the first bad record, unless those are skipped."""
        try:
            return self._edges(batch)
        except pa.ArrowException as error:
            raise InputError(f"Cannot read {self.selection.where}: {error}") from None

    def _edges(self, batch: Batch) -> EdgeBatch:
        selection, remarks = self.selection, list(batch.remarks)
        ids, faults = self._all_ids(batch, remarks)
        values, value_type, is_left_out = None, pa.null(), None
        if selection.value is not None:
            values, value_type, is_left_out = self._values(batch, selection.value, faults, remarks)
        # A word in a bad record, such as a footer's `Total`, must not turn all ids into text.
        is_bad = _any_of(faults)
        ends = [self._end([ids[n] for n in end], end, is_bad) for end in selection.ends]
        groups = [self._group(batch, n, is_bad) for n in selection.groups]
        if (is_bad := _any_of(faults)) is not None and not self.skip_bad_records:
            row = int(is_bad.argmax())
            problem = next(describe(row) for mask, describe in faults if mask[row])
            raise InputError(
                f"{batch.describe(row)} {problem}. "
                "Pass --skip-bad-records to count and skip such records."
            )
        masks = [mask for mask in (is_bad, is_left_out) if mask is not None]
        rows = np.flatnonzero(~reduce(np.logical_or, masks)) if masks else None
        if rows is not None:
            ends, groups = ([each.take(to_arrow(rows)) for each in part] for part in (ends, groups))
            values = None if values is None else values[rows]
        src, dst = map(from_arrow, ends)
        for end in (src, dst):
            _check_lengths(end, batch, rows)
        bad_records = 0 if is_bad is None else int(np.count_nonzero(is_bad))
        return EdgeBatch(
            src,
            dst,
            values,
            tuple(map(NullableIds.from_arrow, groups)),
            EdgeTypes(_plain_types(ends), value_type, _plain_types(groups)),
            partial(self._kept, batch, rows, values, value_type),
            bad_records,
            batch.rows - bad_records - len(src),
            remarks,
        )

    def _column(self, batch: Batch, position: int) -> Any:
        if position in self.selection.constants:
            return constant_column(self.selection.constants[position], batch.rows)
        return batch.columns[position]

    def _cells(self, batch: Batch, position: int, rows: Array | None = None) -> pa.Array:
        """Some rows of a field, through `plain_column`, with words such as `NA` made null."""
        column = self._column(batch, position)
        if isinstance(column, pa.Array) and column.type not in _FAST_TYPES:
            column = plain_column(column)
        column = column if rows is None else column.take(to_arrow(rows))
        return with_nulls(column, self.nulls.get(position, ()))

    def _describe(self, position: int) -> str:
        return f"The field {self.selection.names[position]} of {self.selection.where}"

    def _cell_text(self, batch: Batch, position: int, row: int) -> str | None:
        cell = unmixed(plain_column(self._column(batch, position)[row : row + 1]))
        text: str | None = spell(cell)[0].as_py()
        return text

    def _all_ids(self, batch: Batch, remarks: list[Remark]) -> tuple[dict[int, pa.Array], _Faults]:
        """Each field of the ends, and the faults that the records have whatever their values."""
        faults: _Faults = [(mask, lambda _, text=text: text) for text, mask in batch.faults.items()]  # type: ignore[misc]
        fields = dict.fromkeys(self.selection.id_fields)
        return {n: self._ids(batch, n, faults, remarks) for n in fields}, faults

    def _ids(self, batch: Batch, position: int, faults: _Faults, remarks: list[Remark]) -> pa.Array:
        """A field of ids. Each cell that is no id becomes null, and is added to `faults`."""
        column, name = self._cells(batch, position), self.selection.names[position]
        is_null = column.is_null() if column.null_count else None
        if column.type == MIXED:
            texts, kinds = column.flatten()
            column = pc.if_else(pc.less_equal(kinds, python_values.WHOLE), texts, None)
            if not pc.equal(kinds, python_values.STRING).true_count:
                column = numerals.integers_if_all_are(column)
            elif pc.equal(kinds, python_values.WHOLE).true_count and batch.as_typed is None:
                remarks.append(mixed_ids(self.selection.where))
        elif pa.types.is_floating(column.type):
            column = numerals.whole_floats(column)
        elif column.type != pa.null() and plain_type(column.type) is None:
            raise InputError(
                f"{self._describe(position)} holds {column.type}, which cannot be an id. "
                "Name fields of integers or text with --src and --dst."
            )

        def describe(row: int) -> str:
            if (text := self._cell_text(batch, position, row)) is None or text == "nan":
                return f"has a null or missing {name}"
            if is_null is not None and is_null[row].as_py():
                return f"has a null in {name}: {excerpt(text)} would be an id with --null ''"
            return f"has {excerpt(text)} in {name}, which cannot be an id. {_why_no_id(text)}"

        if column.null_count:
            faults.append((np.asarray(column.is_null()), describe))
        return column

    def _end(self, parts: list[pa.Array], fields: Sequence[int], is_bad: Array | None) -> pa.Array:
        parts = [self._normalised(part, n, is_bad) for part, n in zip(parts, fields, strict=True)]
        end = join_parts(parts) if parts[1:] else parts[0]
        return end.cast(pa.int64()) if end.type == pa.null() and len(end) else end

    def _normalised(self, column: pa.Array, position: int, is_bad: Array | None) -> pa.Array:
        """Text such as "7" as integers. With `--numeric-ids`, "7.0" and "007" are 7 too."""
        is_text = self.selection.schema.is_untyped and position not in self.selection.constants
        if not is_string(column.type) or not (is_text or self.id_mark is not None):
            return column
        return numerals.as_ids(_null_where(is_bad, column), self.id_mark)

    def _group(self, batch: Batch, position: int, is_bad: Array | None) -> pa.Array:
        column = self._normalised(unmixed(self._cells(batch, position)), position, is_bad)
        if pa.types.is_floating(column.type):
            # To pandas NaN is null, and -0.0 equals 0.0 although their bits differ.
            numbers = numerals.typed_numbers(column) + 0.0
            return pa.array(numbers, mask=np.isnan(numbers))
        if column.type not in (pa.bool_(), pa.null()) and plain_type(column.type) is None:
            raise InputError(
                f"{self._describe(position)} holds {column.type}, which cannot name a group. "
                "Name another field."
            )
        return column

    def _values(
        self, batch: Batch, position: int, faults: _Faults, remarks: list[Remark]
    ) -> tuple[Array, pa.DataType, Array | None]:
        """The doubles, their type in results, and a mask of the rows outside any `value_range`."""
        column, name = self._cells(batch, position), self.selection.names[position]
        if column.type == MIXED:
            column = _numbers_as_text(column, self.mark.mark)
        is_whole: Any
        is_bad = _any_of(faults)
        if is_string(column.type):  # A bad record, such as a footer, says nothing of the mark.
            found = self.mark.read(_null_where(is_bad, column), batch.place, remarks)
            values, is_whole = found.values, found.spellings == numerals.WHOLE
            has_fractions = ((found.spellings == numerals.REAL) & np.isfinite(values)).any()
            value_type = pa.float64() if has_fractions or not batch.rows else pa.int64()
        else:
            value_type = _value_type(column.type, self._describe(position))
            values, is_whole = numerals.typed_numbers(column), value_type == pa.int64()
        is_left_out = None
        if self.value_range != NO_LIMITS:
            with np.errstate(over="ignore"):  # The float32 0.7 lies below the double 0.7.
                least, most = np.array(
                    self.value_range, "f4" if value_type == pa.float32() else "f8"
                )
            is_left_out = (values < least) | (values > most)
        largest = limits.MAX_WHOLE_VALUE
        # NaN fails this test too.
        if -largest <= values.min(initial=0) and values.max(initial=0) <= largest:
            return values, value_type, is_left_out

        is_used = np.full(len(values), True) if is_left_out is None else ~is_left_out
        if is_bad is not None:
            is_used &= ~is_bad
        for row in np.flatnonzero((abs(values) > largest) & is_whole & is_used)[:1]:
            raise InputError(
                f"{batch.place(row)} has a value of about {values[row]:.3g}, and whole numbers are "
                f"solved exactly only up to the limit of {largest:.0e}. Use a coarser unit, or "
                "leave such edges out with --max-cost or --min-weight."
            )

        def describe(row: int) -> str:
            if np.isinf(values[row]):
                return f"has an infinite {name}, which --max-cost or --min-weight could leave out"
            text = self._cell_text(batch, position, row)
            return f"has {'null' if text is None else excerpt(text)} in {name}, which is no number"

        faults.append((~np.isfinite(values) & is_used, describe))
        return values, value_type, is_left_out

    def _kept(
        self,
        batch: Batch,
        row_of_edge: Array | None,
        values: Array | None,
        value_type: pa.DataType,
        edges: Array,
    ) -> list[pa.Array]:
        """The fields of `--keep`, for the edges at these positions."""
        rows = np.asarray(edges, np.int64) if row_of_edge is None else row_of_edge[edges]
        selection, columns = self.selection, []
        for position in selection.kept:
            column = unmixed(self._cells(batch, position, rows))
            if position in selection.id_fields or position in selection.groups:
                column = self._normalised(column, position, None)
            elif selection.schema.is_untyped and position == selection.value and values is not None:
                column = numerals.doubles_as(values[np.asarray(edges, np.int64)], value_type)
            elif selection.schema.is_untyped and is_string(column.type):
                column = numerals.integers_if_all_are(column)
            columns.append(plain_column(column))
        return columns

    def kept_types(self, columns: Sequence[pa.Array]) -> tuple[pa.DataType, ...]:
        """The types that kept fields could take. Text becomes floats only if all batches agree."""
        labels = {*self.selection.id_fields, *self.selection.groups, *self.selection.constants}
        return tuple(
            fitting_type(column)
            if self.selection.schema.is_untyped and n not in labels and is_string(column.type)
            else column.type
            for n, column in zip(self.selection.kept, columns, strict=True)
        )


def constant_column(text: str | None, rows: int) -> pa.Array:
    """The value of a `key=value` folder for each record. Digits give an integer."""
    return pa.nulls(rows) if text is None else pa.repeat(_constant(text), rows)


@lru_cache(maxsize=64)
def _constant(text: str) -> pa.Scalar:
    return numerals.integers_if_all_are(pa.array([text.encode(errors="replace").decode()]))[0]


def with_nulls(column: pa.Array, words: Sequence[str]) -> pa.Array:
    """The column with null for each cell that is one of these words."""
    if not words or not (is_null := is_among(unmixed(column), words)).any():
        return column
    return column.take(pa.array(np.arange(len(column)), mask=is_null))


def mixed_ids(where: str) -> Remark:
    """A warning for edges in memory, whose caller may look the result's ids up in its own data."""
    message = f"The ids of {where} mix integers and strings, so all come back as strings: 1 as '1'."
    return Remark("mixed ids", message)


def _any_of(faults: _Faults) -> Array | None:
    masks = [mask for mask, _ in faults if mask.any()]
    return reduce(np.logical_or, masks) if masks else None


def _null_where(is_bad: Array | None, texts: pa.Array) -> pa.Array:
    texts = getattr(texts, "storage", texts)
    return texts if is_bad is None else pc.if_else(pa.array(is_bad), None, texts)


def _plain_types(columns: Sequence[pa.Array]) -> tuple[pa.DataType, ...]:
    return tuple(plain_type(column.type) or column.type for column in columns)


def _why_no_id(text: str) -> str:
    try:
        is_rounded = float(text).is_integer()
    except ValueError:
        return "Use integers or strings"
    if is_rounded:
        return "A float so large may be an id that was rounded. Save the ids as integers"
    return "A float is one only if it is exactly a whole number"


def _numbers_as_text(column: pa.Array, mark: int | None) -> pa.Array:
    """Strings and numbers of one column, all as text with that decimal mark."""
    texts, kinds = column.flatten()
    if mark == numerals.COMMA:
        texts = pc.if_else(
            pc.equal(kinds, python_values.REAL), pc.replace_substring(texts, ".", ","), texts
        )
    return pc.if_else(pc.greater_equal(kinds, python_values.OTHER), None, texts)


def _value_type(column_type: pa.DataType, field_name: str) -> pa.DataType:
    is_decimal = pa.types.is_decimal(column_type)
    if pa.types.is_integer(column_type) or (is_decimal and column_type.scale <= 0):
        return pa.int64()
    if is_decimal or pa.types.is_floating(column_type) or column_type == pa.null():
        return column_type
    raise InputError(f"{field_name} holds {column_type}, and not numbers. Name another field.")


def _check_lengths(ids: Ids, batch: Batch, rows: Array | None) -> None:
    if isinstance(ids, Texts) and ids.lengths.max(initial=0) > limits.MAX_ID_BYTES:
        edge = int(np.argmax(ids.lengths > limits.MAX_ID_BYTES))
        raise InputError(
            f"{batch.place(edge if rows is None else rows[edge])} has an id beyond the limit of "
            f"{limits.MAX_ID_BYTES >> 10} KiB. Check that --src and --dst name the ids."
        )
