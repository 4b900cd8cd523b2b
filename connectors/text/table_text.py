"""A file of rows and columns: how it is split, and which of its rows are records."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from fewpass.connectors.edges.read_once import Remarks
from fewpass.connectors.text.decorations import find_frame, without_footers
from fewpass.connectors.text.delimiters import DECLARATION, find_delimiter
from fewpass.connectors.text.dialect import Dialect
from fewpass.connectors.text.fields import Fields, Rows
from fewpass.connectors.text.lines import Piece, TextFile
from fewpass.connectors.text.numerals import OTHER, integers
from fewpass.connectors.text.sample_rows import Kind, kind_of, take_sample
from fewpass.connectors.text.splitter import BLANKS, COMMENT, MARKED
from fewpass.connectors.text.table_shape import Clues, Shape, find_shape
from fewpass.core.compiling import Array
from fewpass.core.options import ReadOptions

#: So much text shows what stands for null in a column, and which decimal mark its values have.
_FIRST_BYTES = 128 << 10

_NOT_MARKED = re.compile(rb"(?<![^\r\n])[ \t]*[^#%\s]")
_NOT_COMMENT = re.compile(rb"(?<![^\r\n])[ \t]*([^#%\s]|[#%][^#%\s])")


class TableText:
    """A table whose frame and delimiter have been worked out from its first lines."""

    def __init__(
        self, file: TextFile, start: Piece, options: ReadOptions, expected_delimiter: str | None
    ) -> None:
        self.file, self._options, self._expected = file, options, expected_delimiter
        self._frame = frame = find_frame(start)
        start = frame.strip(start) if frame else start
        self._first_line = 2 if DECLARATION.match(start.text) else 1
        if not _NOT_COMMENT.search(start.text):
            start = next((each for each in self.pieces() if _NOT_COMMENT.search(each.text)), start)
        self._given_delimiter = (frame and frame.delimiter) or options.delimiter
        delimiter = self._given_delimiter or find_delimiter(
            start, expected_delimiter, file.stored.path
        )
        self.dialect = Dialect(delimiter, options.quoting)

    def pieces(self, first_line: int = 1) -> Iterator[Piece]:
        """The text from that line on, without any frame."""
        for piece in self.file.pieces():
            piece = (self._frame.strip(piece) if self._frame else piece).from_line(first_line)
            if piece.text:
                yield piece

    def first_rows(self, start: Piece) -> Rows | None:
        """The first rows, from a piece that holds more than comments. `start` saves a read."""
        start = (self._frame.strip(start) if self._frame else start).from_line(self._first_line)
        later = (piece for piece in self.pieces(self._first_line) if piece.line > start.line)
        # The cut is well below any long preamble.
        record = _NOT_MARKED.search(start.text)
        cut = start.text.find(b"\n", record.start() + _FIRST_BYTES) + 1 if record else 0
        head = Piece(start.text[:cut], start.line)
        rest = Piece(start.text[cut:], head.line + head.line_count)
        for every_row in self.dialect.rows(chain([head, rest], later)):
            rows = without_footers(every_row, self.file.stored.path)
            if (rows.flags & COMMENT == 0).any():
                return rows
        return None

    def find_shape(self, first_rows: Rows, *, is_konect: bool) -> Shape | None:
        by_blanks, options = self.dialect.delimiter == BLANKS, self._options
        clues = Clues(
            where=self.file.stored.path,
            by_blanks=by_blanks,
            blanks_are_guessed=by_blanks and self._given_delimiter is None,
            is_csv=self._expected in (",", "\t"),
            is_konect=is_konect,
        )
        if self._frame and self._frame.header_lines:
            options = replace(options, header=True)
        return find_shape(take_sample(first_rows, clues.where), options, clues)

    def records(self, rows: Rows, shape: Shape, remarks: Remarks | None) -> Rows:
        """The rows without headers, comments, footers and blank lines."""
        rows = without_footers(rows, self.file.stored.path)
        rows = rows[rows.lines >= shape.first_line]
        if (is_header := _repeats_header(rows, shape)).any():
            if remarks:
                place = self.file.place(rows.lines[is_header][0])
                remarks.note("header", f"{place} repeats the header. Such lines are skipped.")
            rows = rows[~is_header]
        if not (is_marked := rows.flags & MARKED != 0).any():
            return rows
        fits = is_marked & (rows.widths == shape.width)
        is_id = fits & (rows.flags & COMMENT == 0)
        if not shape.marks_are_ids:
            is_id &= _is_word_and_number(rows) & (self.dialect.delimiter != BLANKS)
        # `# some note` has the width of an edge too, but leaves no doubt.
        is_doubtful = fits & ~is_id & (rows.column(0).lengths > 1)
        for chosen, verdict in ((is_id, "an edge"), (is_doubtful, "a comment")):
            if remarks and chosen.any():
                found = rows.describe(int(chosen.argmax()), self.file.stored.path)
                remarks.warn(verdict, f"{found} is read as {verdict}, as are others like it.")
        return rows[~is_marked | is_id]


def _repeats_header(rows: Rows, shape: Shape) -> Array:
    """Single letters and numbers could be ids as well as names, so they do not count."""
    header = shape.header or ()
    names = {end: header[end] for end in shape.selection.ends if end < len(header)}
    is_clear = all(len(name) > 1 and kind_of(name) is not Kind.WHOLE for name in names.values())
    is_header = np.full(len(rows), is_clear and bool(names))
    for end, name in names.items():
        is_header &= rows.column(end).equal(name)
    return is_header


def _is_word_and_number(rows: Rows) -> Array:
    """`Row.is_word_and_number`, for many rows at once."""
    first = rows.column(0)
    after_mark = Fields(first.data, first.spans.copy())
    after_mark.spans[:, 0] += first.lengths > 0
    is_so: Array = (integers(after_mark)[1] == OTHER) & (integers(rows.column(1))[1] != OTHER)
    return is_so
