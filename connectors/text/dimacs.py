"""Graphs in the formats of the DIMACS challenges."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fewpass.connectors.edges.read_once import Batch, ParallelFeed, Remarks, Task
from fewpass.connectors.text.fields import Fields, Rows
from fewpass.connectors.text.lines import Piece
from fewpass.connectors.text.numbered_formats import COUNT, Numbered
from fewpass.core.compiling import Array


class Dimacs(Numbered, ParallelFeed):
    """Edges are `e u v` or `a u v`, or just `u v` as in the PACE challenges."""

    title = "a DIMACS graph"

    def _take_sizes(self, words: list[str]) -> bool:
        if len(words) < 4 or words[0] != "p" or not all(map(COUNT.fullmatch, words[2:4])):
            return False
        self._count, self._edges = int(words[2]), int(words[3])
        # An arc of a flow problem has its bounds before its cost.
        self._value_column = 4 if words[1] == "min" else 2
        return "cnf" not in words[1]

    def _is_comment(self, rows: Rows) -> Array:
        first = rows.column(0)
        # `n` and `v` lines describe a vertex.
        is_other = np.isin(first.initials, list(b"cnv")) & (rows.filled > 0)
        is_comment: Array = super()._is_comment(rows) | is_other
        return is_comment

    def _field_names(self, first: Rows) -> tuple[str, ...]:
        has_values = _field(first, self._value_column).lengths.any()
        return ("from", "to", "weight") if has_values or not len(first) else ("from", "to")

    def tasks(self, bipartite: bool, remarks: Remarks) -> Iterator[Task]:
        return (partial(self._parse, piece, remarks) for piece in self._pieces())

    def finish(self, records: int, remarks: Remarks) -> None:
        # Published files differ on whether an edge is listed, or counted, in both directions.
        if self._edges not in (records, 2 * records) and records != 2 * self._edges:
            self._mismatch(f"declares {self._edges:,} edges but holds {records:,}", remarks)

    def _parse(self, piece: Piece, remarks: Remarks) -> list[Batch]:
        rows = self._rows(piece)
        rows = rows[rows.filled > 0]
        columns = (0, 1, self._value_column)
        fields = {position: _field(rows, columns[position]) for position in (0, 1, *self._others)}
        return [self._pairs(rows, fields, (self._count, self._count), remarks)]


def _field(rows: Rows, number: int) -> Fields:
    """A column, counted from after the letter that may start a row."""
    first = rows.column(0)
    is_tagged = (first.lengths == 1) & ((first.initials == ord("e")) | (first.initials == ord("a")))
    return rows.column(number + is_tagged)
