"""From the chosen fields of some records, as text, to a batch of edges."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.edges.batch_making import make_batch
from fewpass.connectors.edges.read_once import Batch, Place, Remarks
from fewpass.connectors.edges.selection import Selection
from fewpass.connectors.tables.edge_values import too_large, values_to_arrow
from fewpass.connectors.tables.spelling import spread
from fewpass.connectors.text.decimal_marks import DecimalMark
from fewpass.connectors.text.fields import Fields
from fewpass.connectors.text.lines import Piece
from fewpass.connectors.text.missing_ids import null_words
from fewpass.connectors.text.numerals import CANONICAL, REAL, WHOLE, integers
from fewpass.connectors.text.plain_rows import PlainRows
from fewpass.connectors.text.text_ids import read_ids, utf8_strings
from fewpass.core import limits
from fewpass.core.compiling import Array
from fewpass.core.ids import to_arrow
from fewpass.core.options import ReadOptions

#: A float as programs print it. Without a sign, `12E3` is more likely a code.
_SHORTEST_FLOAT = r"^-?(0|[1-9][0-9]*)(\.(0|[0-9]*[1-9]))?([eE][-+][0-9]{1,2})?$"
_FIXED_POINT = r"^-?(0|[1-9][0-9]{0,19})\.[0-9]{%d}$"
_EXACT_FLOAT_DIGITS = 15

#: Arrow spells longer fractions with an exponent if they are small.
_MOST_DECIMALS = 6


class TextColumns:
    """Reads the fields of one file alike, in any thread, by what its first records show."""

    def __init__(
        self,
        selection: Selection,
        options: ReadOptions,
        mark: DecimalMark,
        first: Mapping[int, Fields],
        place: Place,
    ) -> None:
        self._selection, self._options, self._mark = selection, options, mark
        self._nulls = {n: null_words(fields, options.null) for n, fields in first.items()}
        if selection.value is not None and selection.value in first:
            self._mark = mark.settled(first[selection.value], place)

    def is_null(self, position: int, fields: Fields) -> Array:
        """Which of these fields of that column hold nothing."""
        is_null: Array = (fields.lengths == 0) | fields.among(self._nulls[position])
        return is_null

    def batch(
        self,
        columns: Mapping[int, Fields],
        rows: int,
        place: Place,
        remarks: Remarks,
        *,
        bad_records: int = 0,
        parsed: Mapping[int, pa.Array] | None = None,
    ) -> Batch:
        """The edges. Each stored field is in `columns`, or is `parsed` already. No end is null."""
        arrays = {n: self._column(n, fields, place, remarks) for n, fields in columns.items()}
        batch = make_batch(
            self._selection,
            {**arrays, **(parsed or {})},
            rows,
            place,
            skip_bad_records=self._options.skip_bad_records,
            bad_records=bad_records,
        )
        only_kept = arrays.keys() - {*self._selection.ends, *self._selection.groups}
        kept_types = (
            _fitting_type(column) if n in only_kept and column.type == pa.string() else column.type
            for n, column in zip(self._selection.kept, batch.kept, strict=True)
        )
        return replace(batch, kept_types=tuple(kept_types))

    def plain_batch(
        self, piece: Piece, delimiter: str, width: int, remarks: Remarks
    ) -> Batch | None:
        """The edges by the short way, if it is open to this piece."""
        selection, positions = self._selection, self._selection.stored()
        simple = [*selection.ends, *([] if selection.value is None else [selection.value])]
        has_numeric_nulls = any(word[-1].isdigit() for word in self._options.null or ())
        if positions != simple or has_numeric_nulls:
            return None
        edges = PlainRows(delimiter, width, tuple(positions), self._mark.mark).read(piece)
        if edges is None:
            return None
        parsed = [to_arrow(edges.src), to_arrow(edges.dst)]
        if edges.values is not None:
            if not (abs(edges.values) <= limits.MAX_WHOLE_VALUE).all():
                return None
            self._mark.announce(remarks)
            parsed.append(
                values_to_arrow(edges.values, pa.int64() if edges.is_whole else pa.float64())
            )
        # No plain row is bad, so none needs a place.
        return self.batch(
            {}, len(edges.src), str, remarks, parsed=dict(zip(positions, parsed, strict=True))
        )

    def _column(self, position: int, fields: Fields, place: Place, remarks: Remarks) -> pa.Array:
        if position in self._selection.ends:
            return read_ids(fields, self._options, place, remarks)
        if (is_null := self.is_null(position, fields)).any():
            if is_null.all():
                return pa.nulls(len(fields))
            present = np.flatnonzero(~is_null)
            column = self._column(position, fields[present], lambda n: place(present[n]), remarks)
            return spread(column, pa.array(~is_null))
        if position == self._selection.value:
            return self._values(fields, place, remarks)
        values, kinds = integers(fields)
        if (kinds == CANONICAL).all():
            return to_arrow(values)
        return utf8_strings(fields, place)

    def _values(self, fields: Fields, place: Place, remarks: Remarks) -> pa.Array:
        found = self._mark.read(fields, place, remarks)
        is_huge = (found.spellings == WHOLE) & (abs(found.values) > limits.MAX_WHOLE_VALUE)
        for row in np.flatnonzero(is_huge)[:1]:
            raise too_large(place(row), found.values[row])
        value_type = pa.float64() if (found.spellings == REAL).any() else pa.int64()
        column = values_to_arrow(found.values[found.is_number], value_type)
        return column if found.is_number.all() else spread(column, pa.array(found.is_number))


def _all_match(texts: pa.Array, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(texts, pattern)).as_py())


def _fitting_type(texts: pa.Array) -> pa.DataType:
    """That of floats or decimals if no digit is lost by it, and otherwise that of strings."""
    if not len(texts := texts.drop_null()):
        return pa.null()
    if _all_match(texts, _SHORTEST_FLOAT):
        floats = texts.cast(pa.float64())
        is_short = pc.less_equal(pc.binary_length(texts), _EXACT_FLOAT_DIGITS)
        is_same = pc.or_(is_short, pc.equal(floats.cast(texts.type), texts))
        if pc.all(pc.or_(is_same, pc.match_substring(texts, "e", ignore_case=True))).as_py():
            return floats.type
    decimals = len(texts[0].as_py().partition(".")[2])
    if 0 < decimals <= _MOST_DECIMALS and _all_match(texts, _FIXED_POINT % decimals):
        return pa.decimal128(20 + decimals, decimals)
    return texts.type
