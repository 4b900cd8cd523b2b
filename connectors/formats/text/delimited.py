"""Tables with a record in each row: CSV, TSV, and the edge lists of SNAP, KONECT and NetworkX."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.columns.numerals import OTHER, integers
from fewpass.connectors.formats.text.lines import Piece, TextFile, TextSource
from fewpass.connectors.formats.text.plain_rows import read_plain_rows
from fewpass.connectors.formats.text.rows import Dialect, Rows, Spans
from fewpass.connectors.formats.text.splitter import (
    BAD_QUOTE,
    BLANKS,
    COMMENT,
    HAS_COMMENT_SIGN,
    START,
)
from fewpass.connectors.source import Batch, Cursor, Remark, Request, Schema, Severity, place_of
from fewpass.core.compiling import Array
from fewpass.core.ids import to_arrow
from fewpass.errors import InputError

AS_LISTS = "If each line is a vertex and its neighbours, pass --format adjlist."

_FOOTERS = (
    r"\(\d+ rows?( affected)?\)",  # psql, Trino, SQL Server
    r"\d+ rows? (in set|selected|returned|affected|fetched)\b[^\r\n]*",  # MySQL, Oracle, Beeline
    r"\[\d+ rows x \d+ columns\]",  # pandas
    r"\d+ rows?[ \t]+\d+ columns?",  # DuckDB
    r"(Run )?Time( taken)?: (real )?\d+[.,]\d+ [^\r\n]*",  # psql, Hive, SQLite
    r"\\\.",  # PostgreSQL's COPY
    r"[-+]{3,}|={3,}|```\w*",  # Rules, and Markdown's fences
)
_SHORTENED = (
    r"only showing top \d+ rows?",  # Spark
    r"\d+ rows[ \t]+\(\d+ shown\)[^\r\n]*",  # DuckDB
    r"((\.\.\.?|…)[ \t]+)+(\.\.\.|…)",  # pandas, Polars
)

#: A quick test before the patterns above: a line that they match has one field, or "rows" as its
#: second field, or one of these first bytes.
_FOOTER_INITIALS = np.isin(np.arange(256), list("([TRo.…".encode()))

#: How a weight, a time, a comment or NetworkX's attributes start.
_ANNOTATION_INITIALS = np.frombuffer(b"0123456789+-.#%{", np.uint8)

#: An entry of NetworkX's `{'weight': 0.5}`. NumPy's numbers are printed as `np.float64(0.5)`.
_ATTRIBUTE = r"""[{,] *['"]%s['"] *: *(?:[\w.]+\()?(?P<value>'[^']*'|"[^"]*"|[^,})]*)"""


@dataclass(frozen=True)
class TableLayout:
    """How the text of one table is laid out."""

    dialect: Dialect
    #: No record starts on an earlier line.
    first_line: int
    width: int
    header: tuple[str, ...] | None
    #: Takes away what a program has drawn around the rows.
    unframe: Callable[[Piece], Piece] | None = None
    #: Whether `#tag` at the start of a line is an id.
    sign_starts_ids: bool = False
    #: Without a header, the first record. If another file has it as its header, it is one here too.
    first_record: tuple[str, ...] = ()
    #: Whether the fields after the first two are the entries of a dictionary.
    has_attributes: bool = False
    #: Whether a row may have further numbers or a comment, as the rows of edge lists often do.
    allows_surplus: bool = False
    #: Whether longer lines further down would show the file to be adjacency lists.
    may_list_neighbours: bool = False
    #: The number of rows that a comment declares.
    declared_rows: int = 0
    #: By the file's number of rows: what to say, since its first line then seems to be a count.
    remark_by_rows: Mapping[int, Remark] = field(default_factory=dict)


class Delimited(TextSource):
    """One file."""

    schema: Schema

    def __init__(self, file: TextFile, layout: TableLayout, schema: Schema) -> None:
        super().__init__(file)
        self.layout, self.schema = layout, schema

    def _pieces(self, cursor: Cursor) -> Iterator[Piece]:
        layout, pieces = self.layout, self.file.pieces(cursor)
        plain = map(layout.unframe, pieces) if layout.unframe else pieces
        below_header = (piece.from_line(layout.first_line) for piece in plain)
        return layout.dialect.whole_rows(below_header, cursor)

    def finish(self, tally: Mapping[str, int]) -> Iterable[Remark]:
        # Only a warning: the comment with the count is often left above a sample of the file.
        if (rows := tally["rows"]) < (declared := self.layout.declared_rows):
            found = f"{self.where} declares {declared:,} edges but holds {rows:,}."
            yield Remark("count", f"{found} Check that it is whole.")
        if rows in self.layout.remark_by_rows:
            yield self.layout.remark_by_rows[rows]

    def _read(self, piece: Piece, request: Request) -> list[Batch]:
        layout, names = self.layout, self._names_of_header(request)
        width = layout.width
        if not layout.has_attributes:
            width = max(width, max(request.fields, default=0) + 1)
            batch = read_plain_rows(
                piece, layout.dialect.delimiter, width, request.fields, self.where
            )
            if batch and not (names and all(_holds(batch.columns[n], names[n]) for n in names)):
                return [batch]
        remarks: list[Remark] = []
        rows = self._without_headers(layout.dialect.split(piece), names, remarks)
        rows = self._without_comments(rows, width, remarks)
        # Quoting is guessed for each piece, so a piece without \" would read \\ as two backslashes.
        if rows.quoting == "backslash" and layout.dialect.quoting is None and b"\\\\" in piece.text:
            found = f'{self.where} writes quotes as \\", and has backslashes in its fields too.'
            advice = "Pass --quoting backslash, so that they are read alike throughout."
            remarks.append(Remark("quoting", f"{found} {advice}"))
        is_unclosed = (rows.flags & BAD_QUOTE != 0) & (not layout.has_attributes)
        is_wide = self._find_wide(rows, width, request, remarks)
        faults = {
            "has a quote that is not closed at the end of a field": is_unclosed,
            f"has more than {width} fields, so one may lack its quotes": is_wide,
        }
        if layout.dialect.is_verbatim:
            faults[f"has fewer than {width} fields"] = rows.widths < width
        columns = {n: self._column(rows, n, is_unclosed | is_wide) for n in request.fields}
        place = place_of("Line", rows.lines, self.where)
        return [Batch(len(rows), columns, place, faults, rows.as_typed, tuple(remarks))]

    def _column(self, rows: Rows, position: int, is_bad: Array) -> pa.Array:
        def place(row: int) -> str:
            return self.file.place(rows.lines[row])

        if self.layout.has_attributes and position >= 2:
            entries = rows.tail(2).emptied(is_bad).to_column(place)
            found = pc.extract_regex(entries, _ATTRIBUTE % re.escape(self.schema.names[position]))
            values = pc.replace_substring_regex(pc.struct_field(found, 0), "^['\"]|['\"]$", "")
            return pc.if_else(pc.equal(values, ""), None, values)
        fields = rows.column(position).emptied(is_bad)
        column = fields.to_column(place)
        if self.layout.dialect.is_verbatim and column.null_count:
            return pc.if_else(pa.array(fields.is_quoted), column.fill_null(""), column)
        return column

    def _names_of_header(self, request: Request) -> dict[int, str]:
        """By column, the names that mark a repeated header. Empty if they could be ids: `u,v`."""
        header = self.layout.header or ()
        names = {n: header[n] for n in request.ids or request.fields if n < len(header)}
        may_be_ids = any(len(name) < 2 or name.lstrip("+-").isdecimal() for name in names.values())
        return {} if may_be_ids or (self.layout.dialect.is_verbatim and len(names) < 3) else names

    def _without_headers(self, rows: Rows, names: dict[int, str], remarks: list[Remark]) -> Rows:
        """The rows that are neither blank, nor footers, nor the header again."""
        if self.layout.dialect.is_verbatim:
            rows = rows[(rows.filled > 0) | rows.column(0).is_quoted]
        else:
            rows = without_footers(rows, self.where)
        is_header = np.full(len(rows), bool(names))
        for position, name in names.items():
            is_header &= rows.column(position).equal(name)
        for position, name in enumerate(self.layout.header or ()) if is_header.any() else ():
            if not name[:1].isdigit():  # In a graph of words, `source,target,9` is an edge.
                cells = rows.column(position)
                is_header &= (cells.lengths == 0) | ~np.isin(cells.initials, list(b"0123456789"))
        for row in np.flatnonzero(is_header)[:1]:
            message = f"{self.file.place(rows.lines[row])} repeats the header, and is skipped."
            remarks.append(Remark("header", message, Severity.NOTE))
        return rows[~is_header]

    def _without_comments(self, rows: Rows, width: int, remarks: list[Remark]) -> Rows:
        if not (has_comment_sign := rows.flags & HAS_COMMENT_SIGN != 0).any():
            return rows
        fits = has_comment_sign & (rows.widths == width)
        is_record = fits & (rows.flags & COMMENT == 0)
        if not self.layout.sign_starts_ids:
            is_record &= is_word_and_number(rows) & (self.layout.dialect.delimiter != BLANKS)
        # `# some note` has the width of an edge too, but leaves no doubt.
        is_doubtful = fits & ~is_record & (rows.column(0).lengths > 1)
        for chosen, verdict in ((is_record, "a record"), (is_doubtful, "a comment")):
            for row in np.flatnonzero(chosen)[:1]:
                found = f"{rows.describe(row, self.where)} is read as {verdict}"
                remarks.append(Remark(verdict, f"{found}, as are others like it."))
        return rows[~has_comment_sign | is_record]

    def _find_wide(self, rows: Rows, width: int, request: Request, remarks: list[Remark]) -> Array:
        """A mask of the rows with too many fields. A delimiter in an id may have shifted them."""
        layout, delimiter = self.layout, self.layout.dialect.delimiter
        is_wide: Array = rows.filled > width
        if not is_wide.any() or not layout.allows_surplus:
            return is_wide
        surplus = rows.column(width)
        if layout.has_attributes:
            return np.asarray(is_wide & (surplus.initials != ord("{")))
        if delimiter == "," and request.value == width - 1:
            return is_wide  # The value may have a comma of its own.
        for row in np.flatnonzero(is_wide & _is_integer(surplus) & layout.may_list_neighbours)[:1]:
            found = f"{rows.describe(row, self.where)} is longer than the lines above it."
            remarks.append(Remark(AS_LISTS, f"{found} {AS_LISTS}"))
        has_integer_ids = np.logical_and.reduce([_is_integer(rows.column(n)) for n in request.ids])
        is_annotated = np.isin(surplus.initials, _ANNOTATION_INITIALS) & (delimiter == BLANKS)
        return np.asarray(is_wide & ~has_integer_ids & ~is_annotated)


def _holds(column: pa.Array, name: str) -> bool:
    return bool(column.type != pa.int64() and pc.equal(column, name).true_count)


def _is_integer(fields: Spans) -> Array:
    return np.asarray(integers(fields.texts())[1] != OTHER)


def is_word_and_number(rows: Rows) -> Array:
    """Which rows are like `#N/A,7`. A comment, or an edge that is commented out, is not."""
    first = rows.column(0)
    after_mark = Spans(first.data, first.spans.copy())
    after_mark.spans[:, START] += first.lengths > 0
    return np.asarray(~_is_integer(after_mark) & _is_integer(rows.column(1)))


def without_footers(rows: Rows, where: str) -> Rows:
    """The rows that are neither blank nor footers. Refuses a table that is shown only in part."""
    is_kept = rows.filled > 0
    is_odd = _FOOTER_INITIALS[rows.column(0).initials] | (rows.column(1).initials == ord("r"))
    if len(odd := np.flatnonzero(is_kept & (is_odd | (rows.filled == 1)))):
        lines = to_arrow(rows[odd].tail(0).texts())
        for row in odd[_matches(lines, _SHORTENED)][:1]:
            raise InputError(
                f"{rows.describe(row, where)} shows that rows were left out when the table was "
                "printed. Export it as CSV."
            )
        is_kept[odd[_matches(lines, _FOOTERS)]] = False
    return rows[is_kept]


def _matches(lines: pa.Array, patterns: tuple[str, ...]) -> Array:
    found = pc.match_substring_regex(lines, rf"^({'|'.join(patterns)})\s*$".encode())
    return np.asarray(found)
