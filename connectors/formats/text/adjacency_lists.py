"""Adjacency lists: a vertex, and then its neighbours, on each line."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fewpass.connectors.columns.spelling import is_among
from fewpass.connectors.formats.text.lines import Piece, TextFile, TextSource
from fewpass.connectors.formats.text.rows import Dialect, Rows
from fewpass.connectors.formats.text.splitter import BAD_QUOTE, BLANKS, COMMENT, HAS_COMMENT_SIGN
from fewpass.connectors.source import Batch, Cursor, Request, Schema, place_of
from fewpass.core.ids import to_arrow

#: Between numbers, any of these separates. The last two are Hive's.
PUNCTUATION = b",;|:\"'[]{}()\x01\x02"
_TO_BLANKS = bytes.maketrans(PUNCTUATION, b" " * len(PUNCTUATION))

#: A vertex that is set apart from its neighbours, as in `a: b, c`.
HEAD = re.compile(rb'(?m)^([^\r\n,;|\t"]+?)(?::(?=\s)| +->|\t)[ \t]*')
#: As in `a b c # first line`.
TRAILING_COMMENT = re.compile(rb'(?m)[ \t]#[ \t][^"\r\n]*(?=\r?$)')
#: Neighbours in one field, as pandas, Spark and PostgreSQL write a list.
_BRACKETED = re.compile(rb'(?m)(?<=[,;|\t ])"?[\[{]([^\r\n]*)[\]}]"?(?=\r?$)')
_ITEM_QUOTES = re.compile(rb"""(?:^|(?<=,)) ?(?:'|"")(.*?)(?:'|"")(?=,|$)""")


@dataclass(frozen=True)
class ListDialect:
    """How the lines of adjacency lists are split."""

    dialect: Dialect
    #: Whether all ids are numbers.
    is_numeric: bool

    def plain(self, piece: Piece) -> Piece:
        """The piece with one delimiter between all its ids."""
        text, delimiter = piece.text, self.dialect.delimiter.encode()
        if self.dialect.delimiter == BLANKS and b"#" in text:
            text = TRAILING_COMMENT.sub(b"", text)
        if self.is_numeric:
            return Piece(text.replace(b"->", b" ").translate(_TO_BLANKS), piece.line)
        if b"[" in text or b"{" in text:
            text = _BRACKETED.sub(lambda found: _ITEM_QUOTES.sub(rb"\1", found[1]), text)
        if any(sign in text for sign in (b":", b"->", b"\t") if sign != delimiter):
            text = HEAD.sub(lambda found: found[1] + delimiter, text)
        return Piece(text, piece.line)

    def rows(self, plain: Piece) -> Rows:
        """`#go` is a tag among words, and a comment among numbers."""
        rows, comment = self.dialect.split(plain), HAS_COMMENT_SIGN if self.is_numeric else COMMENT
        return rows[(rows.filled > 0) & (rows.flags & comment == 0)]


class AdjacencyLists(TextSource):
    """Each mention of a neighbour is a record. A vertex that has none is passed over."""

    def __init__(
        self, file: TextFile, lists: ListDialect, first_line: int, nulls: tuple[str, ...]
    ) -> None:
        """`nulls` are the words that stand in for the neighbours of a vertex without any."""
        super().__init__(file)
        self._lists, self.first_line, self._nulls = lists, first_line, nulls
        self.schema = Schema(
            self.where, ("vertex", "neighbour"), is_untyped=True, graph_format="adjacency lists"
        )

    def _pieces(self, cursor: Cursor) -> Iterator[Piece]:
        plain = map(self._lists.plain, super()._pieces(cursor))
        return self._lists.dialect.whole_rows(plain, cursor)

    def _read(self, piece: Piece, request: Request) -> list[Batch]:
        rows = self._lists.rows(piece)
        fields, row, column = rows.flattened()
        cells = fields.to_column(place_of("Line", rows.lines[row], self.where))
        # Spreadsheets pad short lines with empty fields.
        is_id = (fields.lengths > 0) & ~is_among(cells, self._nulls)
        is_bad = ~is_id[column == 0] | (rows.flags & BAD_QUOTE != 0)
        # A bad line counts as one record.
        (chosen,) = np.where(is_bad[row], column == 0, is_id & (column > 0)).nonzero()
        owners = rows[row[chosen]]
        columns = {
            0: cells.take(to_arrow(chosen - column[chosen])),
            1: cells.take(to_arrow(chosen)),
        }
        faults = {"starts with no vertex, or has a quote that is not closed": is_bad[row[chosen]]}
        place = place_of("Line", owners.lines, self.where)
        return [Batch(len(owners), columns, place, faults, owners.as_typed)]
