"""Adjacency lists: a vertex, and then its neighbours, on each line."""

import re
from collections.abc import Iterator
from functools import partial

from fewpass.connectors.edges.batch_making import make_batch
from fewpass.connectors.edges.read_once import Batch, ParallelFeed, Remarks, Task, bad_record
from fewpass.connectors.edges.selection import choose_fields
from fewpass.connectors.text.dialect import Dialect
from fewpass.connectors.text.lines import Piece, TextFile, count_lines
from fewpass.connectors.text.missing_ids import null_words
from fewpass.connectors.text.splitter import BAD_QUOTE, BLANKS, COMMENT, MARKED
from fewpass.connectors.text.text_ids import read_ids
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

_SAMPLE_BYTES = 64 << 10

_COMMENT_LINE = re.compile(rb"(?m)^[ \t]*[#%].*")
_RECORD = re.compile(rb"(?<![^\r\n])[ \t]*[^#%\s][^\r\n]*(\r\n?|\n)")

#: Between numbers, any of these separates. The last two are Hive's.
_PUNCTUATION = b",;|:\"'[]{}()\x01\x02"
_TO_BLANKS = bytes.maketrans(_PUNCTUATION, b" " * len(_PUNCTUATION))
_ONLY_NUMBERS = re.compile(rb"(?:[\d\s%b]++|->|-(?=\d))*+" % re.escape(_PUNCTUATION))

#: A vertex that is set apart from its neighbours, as in `a: b, c`.
_HEAD = re.compile(rb'(?m)^([^\r\n,;|\t"]+?)(?::(?=\s)| +->|\t)[ \t]*')
#: Neighbours in one field, as pandas, Spark and PostgreSQL write a list.
_BRACKETED = re.compile(rb'(?m)(?<=[,;|\t ])"?[\[{]([^\r\n]*)[\]}]"?(?=\r?$)')
_ITEM_QUOTES = re.compile(rb"""(?:^|(?<=,)) ?(?:'|"")(.*?)(?:'|"")(?=,|$)""")


class AdjacencyLists(ParallelFeed):
    """Each mention of a neighbour is an edge. A vertex that has none is passed over."""

    def __init__(self, file: TextFile, start: Piece, options: ReadOptions) -> None:
        self.where, self._file, self._options = file.stored.path, file, options
        if options.src is not None or options.dst is not None:
            raise InputError(f"{self.where} has adjacency lists, so --src and --dst do not apply.")
        if options.value_field is not None:
            raise InputError(f"{self.where} has adjacency lists, which hold no weights or costs.")
        self.selection = choose_fields(("vertex", "neighbour"), options, self.where, ends=(0, 1))
        header = _RECORD.search(start.text) if options.header else None
        self._first_line = 1 + count_lines(start.text[: header.end() if header else 0])
        start = start.from_line(self._first_line)
        sample = _COMMENT_LINE.sub(b"", start.text[:_SAMPLE_BYTES])
        self._is_numeric = options.delimiter is None and bool(_ONLY_NUMBERS.fullmatch(sample))
        lists = _HEAD.sub(b"", sample)
        delimiter = options.delimiter or next((d for d in "\t,;|" if d.encode() in lists), BLANKS)
        self._dialect = Dialect(BLANKS if self._is_numeric else delimiter, options.quoting)
        rows = self._dialect.split(self._plain(start))
        self._nulls = null_words(rows[rows.flags & MARKED == 0].flattened()[0], options.null)

    def _plain(self, piece: Piece) -> Piece:
        """The piece with one delimiter between all its ids."""
        text, delimiter = piece.text, self._dialect.delimiter.encode()
        if self._is_numeric:
            return Piece(text.replace(b"->", b" ").translate(_TO_BLANKS), piece.line)
        if b"[" in text or b"{" in text:
            text = _BRACKETED.sub(lambda found: _ITEM_QUOTES.sub(rb"\1", found[1]), text)
        if any(sign in text for sign in (b":", b"->", b"\t") if sign != delimiter):
            text = _HEAD.sub(lambda found: found[1] + delimiter, text)
        return Piece(text, piece.line)

    def tasks(self, bipartite: bool, remarks: Remarks) -> Iterator[Task]:
        pieces = (self._plain(piece.from_line(self._first_line)) for piece in self._file.pieces())
        return (partial(self._parse, piece, remarks) for piece in self._dialect.whole_rows(pieces))

    def _parse(self, piece: Piece, remarks: Remarks) -> list[Batch]:
        assert self.selection is not None
        rows = self._dialect.split(piece)
        # `#go` is a tag among words, and a comment among numbers.
        rows = rows[
            (rows.filled > 0) & (rows.flags & (MARKED if self._is_numeric else COMMENT) == 0)
        ]
        fields, row, column = rows.flattened()
        # Spreadsheets pad short lines, and a join gives a null to a vertex with no neighbour.
        is_id = (fields.lengths > 0) & ~fields.among(self._nulls)
        is_bad = ~is_id[column == 0] | (rows.flags & BAD_QUOTE != 0)
        if is_bad.any() and not self._options.skip_bad_records:
            raise bad_record(
                rows.describe(int(is_bad.argmax()), self.where),
                "starts with no vertex, or has a quote that is not closed",
            )
        is_edge = is_id & (column > 0) & ~is_bad[row]
        owners = row[is_edge]

        def place(edge: int) -> str:
            return self._file.place(rows.lines[owners[edge]])

        ends = rows.column(0)[owners], fields[is_edge]
        columns = {n: read_ids(end, self._options, place, remarks) for n, end in enumerate(ends)}
        skip, bad = self._options.skip_bad_records, int(is_bad.sum())
        return [
            make_batch(
                self.selection, columns, len(owners), place, skip_bad_records=skip, bad_records=bad
            )
        ]
