"""Tables with an edge in each row: CSV, TSV, and the lists of SNAP and KONECT."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fewpass.connectors.edges.read_once import (
    Batch,
    ParallelFeed,
    Remarks,
    Task,
    bad_record,
    excerpt,
)
from fewpass.connectors.text import lookalikes
from fewpass.connectors.text.attribute_dicts import attribute
from fewpass.connectors.text.decimal_marks import DecimalMark
from fewpass.connectors.text.fields import Fields, Rows
from fewpass.connectors.text.lines import Piece, TextFile
from fewpass.connectors.text.numerals import OTHER, integers
from fewpass.connectors.text.splitter import BAD_QUOTE, BLANKS
from fewpass.connectors.text.table_shape import Shape
from fewpass.connectors.text.table_text import TableText
from fewpass.connectors.text.text_columns import TextColumns
from fewpass.core.compiling import Array
from fewpass.core.options import ReadOptions

_KONECT = re.compile(rb"%[ \t]*(bip|sym|asym)\b[^\r\n]*(?:\s+%[ \t]*(\d{1,18})[ \t]+\d+[ \t]+\d+)?")
_SNAP_COUNT = re.compile(rb"#[ \t]*Nodes:[ \t]*\d+,?[ \t]+Edges:[ \t]*(\d{1,18})")

#: How a weight, a time, a comment or NetworkX's attributes start.
_ANNOTATION_INITIALS = np.frombuffer(b"0123456789+-.#%{", np.uint8)


class EdgeList(ParallelFeed):
    """A table whose delimiter, header and ends have been worked out from its first rows."""

    def __init__(
        self, file: TextFile, start: Piece, options: ReadOptions, expected_delimiter: str | None
    ) -> None:
        self.where, self._file, self._options = file.stored.path, file, options
        konect = _KONECT.match(start.text)
        self.is_bipartite = konect is not None and konect[1] == b"bip"
        count = (
            konect[2] if konect else (snap := _SNAP_COUNT.search(start.text, 0, 4096)) and snap[1]
        )
        self._declared = int(count or 0)
        if konect and options.delimiter is None:
            options = replace(options, delimiter=BLANKS)
        self._text = TableText(file, start, options, expected_delimiter)
        self._delimiter = self._text.dialect.delimiter
        rows = self._text.first_rows(start)
        self.shape = None if rows is None else self._text.find_shape(rows, is_konect=bool(konect))
        if rows is not None and self.shape is not None:
            self.selection = self.shape.selection
            first = self._text.records(rows, self.shape, None)
            self._columns = TextColumns(
                self.selection,
                options,
                DecimalMark.named(options.decimal, has_semicolons=self._delimiter == ";"),
                _chosen_fields(first, self.shape),
                lambda row: file.place(first.lines[row]),
            )

    def tasks(self, bipartite: bool, remarks: Remarks) -> Iterator[Task]:
        if (shape := self.shape) is None:
            return
        if shape.title_line is not None:
            remarks.note("title", f"{self._file.place(shape.title_line)} is taken for a title.")
        for warning in shape.warnings:  # Each kind ends with its own advice.
            remarks.warn(warning.rpartition(". ")[2], warning)
        for piece in self._text.dialect.whole_rows(self._text.pieces(shape.first_line)):
            yield partial(self._parse, piece, shape, remarks)

    def finish(self, records: int, remarks: Remarks) -> None:
        # Such a count is only a comment, and is often left above a sample of the file.
        if records < self._declared:
            remarks.warn(
                "count",
                f"{self.where} declares {self._declared:,} edges but holds {records:,}. "
                "Check that it is whole.",
            )
        if (shape := self.shape) and records - 1 in shape.counted_edges:
            remarks.warn(
                "counts",
                f"{self._file.place(shape.first_line)}, {excerpt(' '.join(shape.first_row))}, is "
                "read as an edge, but may count the vertices and edges. If it does, pass --header.",
            )

    def _parse(self, piece: Piece, shape: Shape, remarks: Remarks) -> list[Batch]:
        if batch := self._columns.plain_batch(piece, self._delimiter, shape.width, remarks):
            return [batch]
        rows = self._text.records(self._text.dialect.split(piece), shape, remarks)
        self._remark_on_backslashes(rows, remarks)
        is_bad = self._find_bad(rows, shape, remarks)
        good = rows[~is_bad]
        return [
            self._columns.batch(
                _chosen_fields(good, shape),
                len(good),
                lambda row: self._file.place(good.lines[row]),
                remarks,
                bad_records=len(rows) - len(good),
            )
        ]

    def _remark_on_backslashes(self, rows: Rows, remarks: Remarks) -> None:
        """A piece without an escaped quote shows no sign that its backslashes are doubled."""
        is_guess = rows.quoting == "backslash" and self._options.quoting is None
        if is_guess and b"\\\\" in rows.piece.text:
            remarks.warn(
                "quoting",
                f'{self.where} writes quotes as \\", and has backslashes in its fields too. '
                "Pass --quoting backslash, so that they are read alike throughout.",
            )

    def _find_bad(self, rows: Rows, shape: Shape, remarks: Remarks) -> Array:
        selection = shape.selection
        ends = {end: rows.column(end) for end in selection.ends if end < selection.own}
        is_unclosed = (rows.flags & BAD_QUOTE != 0) & (not shape.has_attributes)
        problems = {"has a quote that is not closed at the end of a field": is_unclosed}
        for end, fields in ends.items():
            problems[f"has nothing in {selection.names[end]}"] = fields.lengths == 0
            null = f"has a null in {selection.names[end]} (with --null '' it would be an id)"
            problems[null] = self._columns.is_null(end, fields)
        is_wide = self._find_wide(rows, shape, remarks)
        problems[f"has more than {shape.width} fields, so one may lack its quotes"] = is_wide
        is_bad: Array = np.logical_or.reduce(list(problems.values()))
        if is_bad.any() and not self._options.skip_bad_records:
            row = int(is_bad.argmax())
            problem = next(text for text, chosen in problems.items() if chosen[row])
            raise bad_record(rows.describe(row, self.where), problem)
        return is_bad

    def _find_wide(self, rows: Rows, shape: Shape, remarks: Remarks) -> Array:
        """A field too many suggests an id with a delimiter in it, which shifts the others."""
        is_wide: Array = rows.filled > shape.width
        by_blanks = self._delimiter == BLANKS
        if not is_wide.any() or (shape.header is not None and not by_blanks):
            return is_wide
        if shape.has_attributes:
            is_wide &= rows.column(2).initials != ord("{")
            return is_wide
        if self._delimiter == "," and shape.selection.value == shape.width - 1:
            return is_wide  # The value may have a comma of its own.
        surplus = rows.column(shape.width)
        src, dst = (integers(rows.column(end))[1] != OTHER for end in shape.selection.ends)
        if shape.may_list_neighbours:
            for row in np.flatnonzero(is_wide & (integers(surplus)[1] != OTHER))[:1]:
                found = f"{rows.describe(row, self.where)} is longer than the lines above it"
                remarks.warn(lookalikes.AS_LISTS, f"{found}. {lookalikes.AS_LISTS}")
        is_annotated = np.isin(surplus.initials, _ANNOTATION_INITIALS) & by_blanks
        is_wide &= ~(src & dst) & ~is_annotated
        return is_wide


def _chosen_fields(rows: Rows, shape: Shape) -> dict[int, Fields]:
    def column(position: int) -> Fields:
        if shape.has_attributes and position >= 2:
            return attribute(rows.tail(2), shape.selection.names[position])
        return rows.column(position)

    return {position: column(position) for position in shape.selection.stored()}
