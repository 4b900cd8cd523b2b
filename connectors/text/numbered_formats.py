"""Formats that number vertices from 1 and declare their size: Matrix Market, DIMACS, METIS."""

import re
from abc import abstractmethod
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fewpass.connectors.edges.read_once import Batch, Feed, Remarks, bad_record, excerpt
from fewpass.connectors.text.fields import BLANKS, MARKED, OTHER, Fields, Rows, split_rows
from fewpass.connectors.text.lines import TextFile
from fewpass.core.compiling import Array
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

_COUNT = re.compile("[0-9]{1,18}")


class _Numbered(Feed):
    """A file with a line of sizes, and its records below that."""

    title: str

    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        self.where, self._file, self._skip = file.stored.path, file, options.skip_bad_records
        if options.src is not None or options.dst is not None:
            raise InputError(f"{self.where} is {self.title}, so --src and --dst do not apply.")
        self._sizes_line = 0
        for rows in self._rows():
            for row in np.flatnonzero(rows.filled)[:1]:
                self._sizes_line = int(rows.lines[row])
                if not self._take_sizes(rows.decoded(row, 6)):
                    raise self._not_this_format(f"line {self._sizes_line} does not give its size")
                return
        raise self._not_this_format("no line gives its size")

    @abstractmethod
    def _take_sizes(self, words: list[str]) -> bool:
        """Note what the line of sizes says, if it is one."""

    def _rows(self) -> Iterator[Rows]:
        """The rows that are not comments, below the sizes once those are known."""
        for rows in split_rows(self._file.pieces(), BLANKS):
            yield rows[~self._is_comment(rows) & (rows.lines > self._sizes_line)]

    def _is_comment(self, rows: Rows) -> Array:
        is_comment: Array = rows.flags & MARKED != 0
        return is_comment

    def _not_this_format(self, reason: str) -> InputError:
        return InputError(
            f"{self.where} is not {self.title}: {reason}. "
            "If it has one edge on each line, pass --format edgelist."
        )

    def _vertices(self, fields: Fields, count: int) -> tuple[Array, Array]:
        """The numbers, and which of them are vertices."""
        values, kinds = fields.integers()
        return values, (kinds != OTHER) & (values >= 1) & (values <= count)

    def _reject(self, rows: Rows, bad: Array, problem: str) -> None:
        if len(bad) and not self._skip:
            place = self._file.place(rows.lines[bad[0]])
            raise bad_record(f"{place}, {excerpt(rows.as_typed(bad[0]))},", problem)

    def _pairs(self, rows: Rows, ends: list[Fields], counts: tuple[int, int]) -> Batch:
        (src, is_src), (dst, is_dst) = map(self._vertices, ends, counts)
        is_good = is_src & is_dst
        problem = f"is not an edge between 1…{counts[0]} and 1…{counts[1]}"
        self._reject(rows, np.flatnonzero(~is_good), problem)
        return Batch.plain(src[is_good], dst[is_good], int((~is_good).sum()))

    def _mismatch(self, claim: str, remarks: Remarks) -> None:
        message = f"{self.where} {claim}, so it is truncated, or is not {self.title}."
        if not self._skip:
            raise InputError(
                f"{message} Copy it again, name its --format, "
                "or pass --skip-bad-records to read what is there."
            )
        remarks.warn("count", message)


class MatrixMarket(_Numbered):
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
        self._is_symmetric = bool(banner and banner[4].lower() not in (b"general", b""))
        super().__init__(file, options)

    def _take_sizes(self, words: list[str]) -> bool:
        if len(words) != 3 or not all(map(_COUNT.fullmatch, words)):
            return False
        rows, columns, self._entries = map(int, words)
        self._counts, self.is_bipartite = (rows, columns), rows != columns
        return True

    def batches(self, bipartite: bool, remarks: Remarks) -> Iterator[Batch]:
        entries = 0
        for rows in self._rows():
            rows = rows[rows.filled > 0]
            entries += len(rows)
            batch = self._pairs(rows, [rows.column(0), rows.column(1)], self._counts)
            # A symmetric file stores one triangle, but row i and column i are two vertices.
            yield _mirrored(batch) if bipartite and self._is_symmetric else batch
        if entries != self._entries:
            self._mismatch(f"declares {self._entries:,} entries but holds {entries:,}", remarks)


def _mirrored(batch: Batch) -> Batch:
    src, dst = map(np.asarray, batch.ends)
    is_kept = np.column_stack((np.ones(len(src), np.bool_), src != dst))
    both = np.column_stack((src, dst))
    return Batch.plain(both[is_kept], both[:, ::-1][is_kept], batch.bad_records)


class Dimacs(_Numbered):
    """Edges are `e u v` or `a u v`, or just `u v` as in the PACE challenges."""

    title = "a DIMACS graph"

    def _take_sizes(self, words: list[str]) -> bool:
        if len(words) < 4 or words[0] != "p" or not all(map(_COUNT.fullmatch, words[2:4])):
            return False
        self._count, self._edges = int(words[2]), int(words[3])
        return "cnf" not in words[1]

    def _is_comment(self, rows: Rows) -> Array:
        first = rows.column(0)
        # `n` and `v` lines describe a vertex.
        is_other = np.isin(first.initials, list(b"cnv")) & (rows.filled > 0)
        is_comment: Array = super()._is_comment(rows) | is_other
        return is_comment

    def batches(self, bipartite: bool, remarks: Remarks) -> Iterator[Batch]:
        edges = 0
        for rows in self._rows():
            rows = rows[rows.filled > 0]
            edges += len(rows)
            columns = [rows.column(number) for number in range(3)]
            is_tagged = (columns[0].equal("e") | columns[0].equal("a"))[:, np.newaxis]
            ends = [
                Fields(plain.data, np.where(is_tagged, tagged.spans, plain.spans))
                for plain, tagged in pairwise(columns)
            ]
            yield self._pairs(rows, ends, (self._count, self._count))
        # Published files differ on whether an edge is listed, or counted, in both directions.
        if self._edges not in (edges, 2 * edges) and edges != 2 * self._edges:
            self._mismatch(f"declares {self._edges:,} edges but holds {edges:,}", remarks)


class Metis(_Numbered):
    """Line i lists the neighbours of vertex i. Each edge is taken from its smaller end."""

    title = "a METIS graph"

    def _take_sizes(self, words: list[str]) -> bool:
        if not 2 <= len(words) <= 4 or not all(map(_COUNT.fullmatch, words)):
            return False
        self._count, self._edges, code, weights = (*map(int, words), 0, 0)[:4]
        has_size, has_weights, has_edge_weights = (digit == "1" for digit in f"{code:03}"[-3:])
        self._leading = has_size + has_weights * max(weights, 1)
        self._stride = 1 + has_edge_weights
        return re.fullmatch("[01]{1,3}", str(code)) is not None

    def batches(self, bipartite: bool, remarks: Remarks) -> Iterator[Batch]:
        vertices = edges = imbalance = 0
        for rows in self._rows():
            fields, row, column = rows.flattened()
            is_neighbour = (column >= self._leading) & (
                (column - self._leading) % self._stride == 0
            )
            dst, is_good = self._vertices(fields[is_neighbour], self._count)
            src = row[is_neighbour] + vertices + 1
            is_good &= src <= self._count
            problem = f"is not the neighbours of a METIS vertex in 1…{self._count} (see --format)"
            self._reject(rows, row[is_neighbour][~is_good], problem)
            src, dst = src[is_good], dst[is_good]
            vertices, edges = vertices + len(rows), edges + int((src < dst).sum())
            imbalance += _imbalance(src, dst)
            is_kept = (src <= dst) | bipartite
            yield Batch.plain(src[is_kept], dst[is_kept], int((~is_good).sum()))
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
