"""Sparse matrices in the coordinate format of Matrix Market."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.edges.read_once import Batch, ParallelFeed, Remarks, Task
from fewpass.connectors.text.fields import Rows
from fewpass.connectors.text.lines import Piece, TextFile
from fewpass.connectors.text.numbered_formats import COUNT, Numbered
from fewpass.connectors.text.splitter import BLANKS
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: The numbers in an entry, by what the banner calls their field.
_WIDTHS = {b"pattern": 2, b"complex": 4}


class MatrixMarket(Numbered, ParallelFeed):
    """Each stored entry is an edge between its row and its column, whatever its value."""

    title = "a Matrix Market file"
    BANNER = re.compile(rb"(?i)\s*%%?MatrixMarket[ \t]+(\S+)[ \t]+(\S+)[ \t]*(\S*)[ \t]*(\S*)")

    def __init__(self, file: TextFile, start: bytes, options: ReadOptions) -> None:
        banner = self.BANNER.match(start)
        if banner and banner[2].lower() != b"coordinate":
            raise InputError(
                f"{file.stored.path} is a dense matrix. Save it in the coordinate format, "
                "as scipy.io.mmwrite does with a sparse one."
            )
        field, symmetry = (banner[3].lower(), banner[4].lower()) if banner else (b"", b"")
        self._width = _WIDTHS.get(field, 3)
        self._is_symmetric = symmetry not in (b"general", b"")
        self._is_skew = symmetry.startswith(b"skew")
        #: How many entries each piece held.
        self._counted: list[int] = []
        super().__init__(file, options)

    def _take_sizes(self, words: list[str]) -> bool:
        if len(words) != 3 or not all(map(COUNT.fullmatch, words)):
            return False
        rows, columns, self._entries = map(int, words)
        self._counts, self.is_bipartite = (rows, columns), rows != columns
        return True

    def _field_names(self, first: Rows) -> tuple[str, ...]:
        return ("row", "column", "value") if self._width == 3 else ("row", "column")

    def tasks(self, bipartite: bool, remarks: Remarks) -> Iterator[Task]:
        self._counted = []
        return (partial(self._parse, piece, bipartite, remarks) for piece in self._pieces())

    def finish(self, records: int, remarks: Remarks) -> None:
        if (entries := sum(self._counted)) != self._entries:
            self._mismatch(f"declares {self._entries:,} entries but holds {entries:,}", remarks)

    def _parse(self, piece: Piece, bipartite: bool, remarks: Remarks) -> list[Batch]:
        batch = self._columns.plain_batch(piece, BLANKS, self._width, remarks)
        if batch is None or not self._is_within(batch):
            rows = self._rows(piece)
            rows = rows[rows.filled > 0]
            fields = {position: rows.column(position) for position in (0, 1, *self._others)}
            batch = self._pairs(rows, fields, self._counts, remarks)
        self._counted.append(len(batch.ends[0]) + batch.bad_records)
        # One triangle is stored. The other counts if it joins other vertices or has other values.
        is_halved = self._is_symmetric and (bipartite or (self._is_skew and self._has_values))
        return [self._mirrored(batch) if is_halved else batch]

    def _is_within(self, batch: Batch) -> bool:
        ends = zip(map(np.asarray, batch.ends), self._counts, strict=True)
        return all(ids.min(initial=1) >= 1 and ids.max(initial=0) <= count for ids, count in ends)

    def _mirrored(self, batch: Batch) -> Batch:
        """Each entry off the diagonal, followed by its mirror image."""
        assert self.selection is not None
        src, dst = map(np.asarray, batch.ends)
        entries, is_image = np.nonzero(np.column_stack((np.ones(len(src), np.bool_), src != dst)))
        src, dst = src[entries], dst[entries]
        ends = np.where(is_image, dst, src), np.where(is_image, src, dst)
        signs = 1 - 2 * is_image * self._is_skew
        values = batch.values and replace(
            batch.values, numbers=batch.values.numbers[entries] * signs + 0.0
        )

        def mirror(position: int, column: pa.Array) -> pa.Array:
            column = column.take(entries)
            if position < 2:
                return pa.array(ends[position])
            is_negated = position == 2 and self._is_skew and self._width == 3
            if is_negated and column.type not in (pa.string(), pa.null()):
                return pc.if_else(pa.array(signs < 0), pc.negate(column), column)
            return column

        groups = tuple(map(mirror, self.selection.groups, batch.groups))
        kept = tuple(map(mirror, self.selection.kept, batch.kept))
        return replace(batch, ends=ends, values=values, groups=groups, kept=kept)
