"""Graphs in the format of METIS, Chaco and the tenth DIMACS challenge."""

import re
from collections.abc import Iterator

import numpy as np

from fewpass.connectors.edges.read_once import Batch, Remarks
from fewpass.connectors.text.fields import Rows
from fewpass.connectors.text.numbered_formats import COUNT, Numbered
from fewpass.core.compiling import Array


class Metis(Numbered):
    """Line i lists the neighbours of vertex i. Each edge is taken from its smaller end."""

    title = "a METIS graph"

    def _take_sizes(self, words: list[str]) -> bool:
        if not 2 <= len(words) <= 4 or not all(map(COUNT.fullmatch, words)):
            return False
        self._count, self._edges, code, weights = (*map(int, words), 0, 0)[:4]
        has_size, has_weights, has_edge_weights = (digit == "1" for digit in f"{code:03}"[-3:])
        self._leading = has_size + has_weights * max(weights, 1)
        self._stride = 1 + has_edge_weights
        return re.fullmatch("[01]{1,3}", str(code)) is not None

    def _field_names(self, first: Rows) -> tuple[str, ...]:
        return ("vertex", "neighbour", "weight")[: 1 + self._stride]

    def batches(self, bipartite: bool, remarks: Remarks) -> Iterator[Batch]:
        vertices = edges = imbalance = 0
        for rows in map(self._rows, self._pieces()):
            fields, row, column = rows.flattened()
            place = column - self._leading
            neighbours = np.flatnonzero((place >= 0) & (place % self._stride == 0))
            dst, is_good = self._vertices(fields[neighbours], self._count)
            src = row[neighbours] + vertices + 1
            is_good &= src <= self._count
            problem = f"is not the neighbours of a METIS vertex in 1…{self._count} (see --format)"
            self._reject(rows, row[neighbours][~is_good], problem)
            src, dst, neighbours = src[is_good], dst[is_good], neighbours[is_good]
            vertices, edges = vertices + len(rows), edges + int((src < dst).sum())
            imbalance += _imbalance(src, dst)
            is_kept = (src <= dst) | bipartite
            owners, following = row[neighbours[is_kept]], column[neighbours[is_kept]] + 1
            weights = {position: rows[owners].column(following) for position in self._others}
            ends, bad_records = (src[is_kept], dst[is_kept]), int((~is_good).sum())
            yield self._batch(ends, weights, rows.lines[owners], bad_records, remarks)
        if edges != self._edges:
            self._mismatch(f"declares {self._edges:,} edges but holds {edges:,}", remarks)
        elif imbalance % 2**64:
            self._mismatch("lists some edges at one end only", remarks)


def _imbalance(src: Array, dst: Array) -> int:
    """A checksum in which the two mentions of an edge cancel out."""
    low, high = (each(src, dst).astype(np.uint64) for each in (np.minimum, np.maximum))
    mixed = (low * np.uint64(0x9E3779B97F4A7C15) + high) * np.uint64(0xBF58476D1CE4E5B9)
    mixed ^= mixed >> np.uint64(31)
    return int(mixed[src < dst].sum()) - int(mixed[src > dst].sum())
