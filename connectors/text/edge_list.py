"""Tables with an edge in each row: CSV, TSV, and the lists of SNAP and KONECT."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow as pa

from fewpass.connectors.edges.read_once import (
    Batch,
    Feed,
    Remarks,
    bad_record,
    check_lengths,
    excerpt,
)
from fewpass.connectors.text.delimiters import DECLARATION, find_delimiter
from fewpass.connectors.text.fields import (
    BAD_QUOTE,
    BLANKS,
    CANONICAL,
    COMMENT,
    MARKED,
    OTHER,
    Fields,
    Rows,
    split_rows,
)
from fewpass.connectors.text.lines import Piece, TextFile
from fewpass.connectors.text.table_shape import Row, find_shape
from fewpass.core import limits
from fewpass.core.compiling import Array
from fewpass.core.ids import Ids, to_arrow
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

_SAMPLE_ROWS = 50
_SAMPLE_FIELDS = 50_000

_KONECT = re.compile(rb"%[ \t]*(bip|sym|asym)\b[^\r\n]*(?:\s+%[ \t]*(\d{1,18})[ \t]+\d+[ \t]+\d+)?")
_SNAP_COUNT = re.compile(rb"#[ \t]*Nodes:[ \t]*\d+,?[ \t]+Edges:[ \t]*(\d{1,18})")
_NOT_COMMENT = re.compile(rb"(?<![^\r\n])[ \t]*([^#%\s]|[#%][^#%\s])")
_ROUNDED = re.compile(r"-?[0-9]+\.0|[0-9][.,][0-9]+E\+[0-9]+")

#: How a weight, a time, a comment or NetworkX's attributes start.
_ANNOTATION_INITIALS = np.frombuffer(b"0123456789+-.#%{", np.uint8)


class EdgeList(Feed):
    """A table whose delimiter, header and ends have been worked out from its first rows."""

    def __init__(
        self, file: TextFile, start: Piece, options: ReadOptions, expected_delimiter: str | None
    ) -> None:
        self.where, self.file, self._options = file.stored.path, file, options
        konect = _KONECT.match(start.text)
        self.is_bipartite = konect is not None and konect[1] == b"bip"
        count = (
            konect[2] if konect else (snap := _SNAP_COUNT.search(start.text, 0, 4096)) and snap[1]
        )
        self._declared = int(count or 0)
        if not _NOT_COMMENT.search(start.text):
            start = next((each for each in file.pieces() if _NOT_COMMENT.search(each.text)), start)
        self._delimiter = options.delimiter or (
            BLANKS if konect else find_delimiter(start, expected_delimiter, self.where)
        )
        sample = self._sample(start)
        self.shape = find_shape(
            sample, options, self.where, by_blanks=self._delimiter == BLANKS, is_konect=bool(konect)
        )
        if shape := self.shape:
            src, dst = (
                (shape.header and shape.header[end]) or f"column {end + 1}" for end in shape.ends
            )
            self.names = src, dst

    def _sample(self, start: Piece) -> list[Row]:
        """The first rows, and the last comments above them."""
        following = (piece for piece in self.file.pieces() if piece.line > start.line)
        for rows in split_rows(chain([start], following), self._delimiter):
            rows = rows[(rows.filled > 0) & (rows.lines > bool(DECLARATION.match(start.text)))]
            is_plain = rows.flags & COMMENT == 0
            if is_plain.any():
                break
        else:
            return []
        chosen = np.flatnonzero(is_plain | np.append(is_plain[1:], False))
        unmarked = np.flatnonzero(rows.flags[chosen] & MARKED == 0)
        if len(unmarked) and unmarked[0] > _SAMPLE_ROWS:  # A long preamble of tight comments.
            chosen = np.append(chosen[:_SAMPLE_ROWS], chosen[unmarked[0] - 1 :][:_SAMPLE_ROWS])
        else:
            chosen = chosen[: _SAMPLE_ROWS + (unmarked[0] if len(unmarked) else 0)]
        rows = rows[chosen]
        if (widths := rows.widths * (rows.flags & COMMENT == 0)).max() > limits.MAX_COLUMNS:
            raise InputError(
                f"{self.file.place(rows.lines[widths.argmax()])} is beyond the limit of "
                f"{limits.MAX_COLUMNS:,} columns. If it lists neighbours, pass --format metis."
            )
        rows = rows[np.cumsum(widths) <= _SAMPLE_FIELDS]
        return [
            Row(
                line,
                tuple(rows.decoded(n, limits.MAX_COLUMNS)),
                bool(f & MARKED),
                bool(f & COMMENT),
            )
            for n, (line, f) in enumerate(
                zip(rows.lines.tolist(), rows.flags.tolist(), strict=True)
            )
        ]

    def batches(self, bipartite: bool, remarks: Remarks) -> Iterator[Batch]:
        records = 0
        if self.shape is not None:
            if (title := self.shape.title_line) is not None:
                remarks.note("title", f"{self.file.place(title)} is taken for a title.")
            for rows in split_rows(self.file.pieces(), self._delimiter):
                batch = self._edges(self._records(rows, remarks), remarks)
                records += len(batch.ends[0]) + batch.bad_records
                yield batch
        # Such a count is only a comment, and is often left above a sample of the file.
        if records < self._declared:
            remarks.warn(
                "count",
                f"{self.where} declares {self._declared:,} edges but holds {records:,}. "
                "Check that it is whole.",
            )

    def _records(self, rows: Rows, remarks: Remarks) -> Rows:
        """The rows without titles, headers, comments and blank lines."""
        shape = self.shape
        assert shape is not None
        rows = rows[(rows.filled > 0) & (rows.lines >= shape.first_line)]
        if shape.header and min(len(shape.header[end]) for end in shape.ends) > 1:
            src, dst = (rows.column(end).equal(shape.header[end]) for end in shape.ends)
            if (is_header := src & dst).any():
                place = self.file.place(rows.lines[is_header][0])
                remarks.note("header", f"{place} repeats the header. Such lines are skipped.")
                rows = rows[~is_header]
        if not (is_marked := rows.flags & MARKED != 0).any():
            return rows
        fits = is_marked & (rows.widths == shape.width)
        is_id = fits & (rows.flags & COMMENT == 0)
        if not shape.marks_are_ids:
            is_id &= _is_word_and_number(rows) & (self._delimiter != BLANKS)
        # `# some note` has the width of an edge too, but leaves no doubt.
        is_doubtful = fits & ~is_id & (rows.column(0).lengths > 1)
        for chosen, verdict in ((is_id, "an edge"), (is_doubtful, "a comment")):
            for row in np.flatnonzero(chosen)[:1]:
                place, text = self.file.place(rows.lines[row]), excerpt(rows.as_typed(row))
                remarks.warn(
                    verdict, f"{place}, {text}, is read as {verdict}, as are others like it."
                )
        return rows[~is_marked | is_id]

    def _edges(self, rows: Rows, remarks: Remarks) -> Batch:
        assert self.shape is not None
        ends = [rows.column(end) for end in self.shape.ends]
        numbers = [fields.integers() for fields in ends]
        is_bad = self._find_bad(rows, ends, (numbers[0][1] != OTHER) & (numbers[1][1] != OTHER))
        if bad_records := int(is_bad.sum()):
            rows, ends = rows[~is_bad], [fields[~is_bad] for fields in ends]
            numbers = [(values[~is_bad], kinds[~is_bad]) for values, kinds in numbers]
        ids: list[Ids] = []
        for fields, (values, kinds) in zip(ends, numbers, strict=True):
            is_text = kinds != CANONICAL
            ids.append(self._texts(rows, fields) if is_text.any() else values)
            if is_text.any():
                self._remark_on_text(rows, fields, is_text, remarks)
        return Batch.plain(ids[0], ids[1], bad_records)

    def _find_bad(self, rows: Rows, ends: list[Fields], has_numeric_ends: Array) -> Array:
        shape = self.shape
        assert shape is not None and self.names is not None
        # A field too many suggests an id with a delimiter in it, which shifts the others.
        is_wide = rows.filled > shape.width
        if is_wide.any() and (shape.header is None or self._delimiter == BLANKS):
            is_annotated = np.isin(rows.column(shape.width).initials, _ANNOTATION_INITIALS)
            is_wide &= ~has_numeric_ends & ~(is_annotated & (self._delimiter == BLANKS))
        problems = {
            "has a quote that is not closed at the end of a field": rows.flags & BAD_QUOTE != 0,
            f"has nothing in {self.names[0]}": ends[0].lengths == 0,
            f"has nothing in {self.names[1]}": ends[1].lengths == 0,
            f"has more than {shape.width} fields, so an id may lack its quotes": is_wide,
        }
        is_bad: Array = np.logical_or.reduce(list(problems.values()))
        if is_bad.any() and not self._options.skip_bad_records:
            row = int(is_bad.argmax())
            problem = next(text for text, chosen in problems.items() if chosen[row])
            place = self.file.place(rows.lines[row])
            raise bad_record(f"{place}, {excerpt(rows.as_typed(row))},", problem)
        return is_bad

    def _texts(self, rows: Rows, fields: Fields) -> Ids:
        check_lengths(fields.lengths, lambda row: self.file.place(rows.lines[row]))
        texts = fields.texts()
        column = to_arrow(texts)
        try:
            column.cast(pa.large_string())
        except pa.ArrowInvalid:
            values = enumerate(column.to_pylist())
            row = next(n for n, text in values if text.decode(errors="replace").encode() != text)
            raise self.file.not_utf8(rows.lines[row]) from None
        return texts

    def _remark_on_text(self, rows: Rows, fields: Fields, is_text: Array, remarks: Remarks) -> None:
        """Point out the first text among numbers: it may be a footer, or a spreadsheet's work."""
        row = int(is_text.argmax())
        (text,) = fields[np.array([row])].decoded()
        found = f"{self.file.place(rows.lines[row])} has the id {excerpt(text)}"
        if _ROUNDED.fullmatch(text):
            remarks.warn("rounded", f"{found}. Ids are compared as typed, so 7.0 is not 7.")
        elif row > _SAMPLE_ROWS or is_text.mean() < 0.5:
            remarks.note("text", f"{found} among numbers. Ids are compared as text.")


def _is_word_and_number(rows: Rows) -> Array:
    """`Row.is_word_and_number`, for many rows at once."""
    first = rows.column(0)
    after_mark = Fields(first.data, first.spans.copy())
    after_mark.spans[:, 0] += first.lengths > 0
    is_so: Array = (after_mark.integers()[1] == OTHER) & (rows.column(1).integers()[1] != OTHER)
    return is_so
