"""What formats share that number vertices from 1 and declare their size."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from itertools import chain

import numpy as np

from fewpass.connectors.edges.read_once import Batch, Feed, Remarks, bad_record
from fewpass.connectors.edges.selection import choose_fields
from fewpass.connectors.text.decimal_marks import DecimalMark
from fewpass.connectors.text.dialect import Dialect
from fewpass.connectors.text.fields import Fields, Rows
from fewpass.connectors.text.lines import Piece, TextFile
from fewpass.connectors.text.numerals import OTHER, integers
from fewpass.connectors.text.splitter import BLANKS, MARKED
from fewpass.connectors.text.text_columns import TextColumns
from fewpass.core.compiling import Array
from fewpass.core.ids import to_arrow
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

COUNT = re.compile("[0-9]{1,18}")


class Numbered(Feed):
    """A file with a line of sizes, and its records below that."""

    title: str

    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        self.where, self._file, self._skip = file.stored.path, file, options.skip_bad_records
        if options.src is not None or options.dst is not None:
            raise InputError(f"{self.where} is {self.title}, so --src and --dst do not apply.")
        self._first_line = 1
        filled = (rows[rows.filled > 0] for rows in map(self._rows, self._pieces()))
        if (rows := next(filter(len, filled), None)) is None:
            raise self._not_this_format("no line gives its size")
        self._first_line = int(rows.lines[0]) + 1
        if not self._take_sizes(rows.decoded(0, 6)):
            raise self._not_this_format(f"line {rows.lines[0]} does not give its size")
        names = self._field_names(next(filter(len, chain([rows[1:]], filled)), rows[:0]))
        selection = choose_fields(names, options, self.where, ends=(0, 1))
        if selection.value in selection.lacking and len(names) == 2:
            raise InputError(
                f"{self.where} is {self.title} without real values. "
                f"Drop --{options.objective.column}."
            )
        self.selection, self._has_values = selection, selection.value is not None
        #: The positions of the fields to parse besides the ends.
        self._others = selection.stored()[2:]
        nothing = dict.fromkeys(self._others, rows[:0].column(0))
        mark = DecimalMark.named(options.decimal or "point")
        self._columns = TextColumns(selection, options, mark, nothing, str)

    @abstractmethod
    def _take_sizes(self, words: list[str]) -> bool:
        """Note what the line of sizes says, if it is one."""

    @abstractmethod
    def _field_names(self, first: Rows) -> tuple[str, ...]:
        """What the two ends are called, and then any value. `first` are the first records."""

    def _pieces(self) -> Iterator[Piece]:
        """The text below the sizes, once those are known."""
        pieces = (piece.from_line(self._first_line) for piece in self._file.pieces())
        return (piece for piece in pieces if piece.text)

    def _rows(self, piece: Piece) -> Rows:
        """The rows that are not comments."""
        rows = Dialect(BLANKS).split(piece)
        return rows[~self._is_comment(rows)]

    def _is_comment(self, rows: Rows) -> Array:
        is_comment: Array = rows.flags & MARKED != 0
        return is_comment

    def _not_this_format(self, reason: str) -> InputError:
        return InputError(
            f"{self.where} is not {self.title}: {reason}. If it has one edge on each line, pass "
            "--format edgelist, or --format adjlist for a vertex and its neighbours."
        )

    def _vertices(self, fields: Fields, count: int) -> tuple[Array, Array]:
        """The numbers, and which of them are vertices."""
        values, kinds = integers(fields)
        return values, (kinds != OTHER) & (values >= 1) & (values <= count)

    def _reject(self, rows: Rows, bad: Array, problem: str) -> None:
        if len(bad) and not self._skip:
            raise bad_record(rows.describe(bad[0], self.where), problem)

    def _batch(
        self,
        ends: tuple[Array, Array],
        others: Mapping[int, Fields],
        lines: Array,
        bad_records: int,
        remarks: Remarks,
    ) -> Batch:
        return self._columns.batch(
            others,
            len(lines),
            lambda edge: self._file.place(lines[edge]),
            remarks,
            bad_records=bad_records,
            parsed=dict(enumerate(map(to_arrow, ends))),
        )

    def _pairs(
        self, rows: Rows, fields: Mapping[int, Fields], counts: tuple[int, int], remarks: Remarks
    ) -> Batch:
        """The edges of rows that hold one each."""
        (src, is_src), (dst, is_dst) = map(self._vertices, (fields[0], fields[1]), counts)
        is_good = is_src & is_dst
        bad = np.flatnonzero(~is_good)
        self._reject(rows, bad, f"is not an edge between 1…{counts[0]} and 1…{counts[1]}")
        others = {position: fields[position][is_good] for position in self._others}
        ends = src[is_good], dst[is_good]
        return self._batch(ends, others, rows.lines[is_good], len(bad), remarks)

    def _mismatch(self, claim: str, remarks: Remarks) -> None:
        message = f"{self.where} {claim}, so it is truncated, or is not {self.title}."
        if not self._skip:
            raise InputError(
                f"{message} Copy it again, name its --format, "
                "or pass --skip-bad-records to read what is there."
            )
        remarks.warn("count", message)
