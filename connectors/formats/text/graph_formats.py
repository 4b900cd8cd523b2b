"""Matrix Market, DIMACS and METIS. Each numbers its vertices from 1, and declares its size."""

import re
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.columns.numerals import OTHER, integers
from fewpass.connectors.columns.spelling import concatenate, spell
from fewpass.connectors.formats.symmetry import imbalance, is_symmetric, not_symmetric
from fewpass.connectors.formats.text.lines import Piece, TextFile, TextSource
from fewpass.connectors.formats.text.plain_rows import read_plain_rows
from fewpass.connectors.formats.text.rows import Dialect, Rows, Spans
from fewpass.connectors.formats.text.splitter import BLANKS, HAS_COMMENT_SIGN
from fewpass.connectors.source import (
    Batch,
    Cursor,
    Part,
    Remark,
    Request,
    Schema,
    Severity,
    place_of,
)
from fewpass.core.compiling import Array
from fewpass.core.ids import to_arrow
from fewpass.errors import InputError

# The positions of the fields.
_SRC, _DST, _VALUE = range(3)

_COUNT = re.compile("[0-9]{1,18}")
_COMMENT_LINE = re.compile(rb"(?<![^\r\n])[ \t]*[#%]")


class _GraphFile(TextSource):
    """A file with a line of sizes, and its records below that."""

    title: str
    #: The greatest number that `src` and `dst` may have, and the number of records declared.
    _vertices: tuple[int, int]
    _declared: int

    def __init__(self, file: TextFile) -> None:
        super().__init__(file)
        filled = (rows[rows.filled > 0] for rows in map(self._rows, self._pieces(Cursor())))
        if (rows := next(filter(len, filled), None)) is None:
            raise self._not_this_format("no line gives its size")
        self.first_line = int(rows.lines[0]) + 1
        if not self._take_sizes(rows.decoded(0, 6)):
            raise self._not_this_format(f"line {rows.lines[0]} does not give its size")
        self.schema = Schema(
            self.where,
            self._field_names(next(filter(len, chain([rows[1:]], filled)), rows[:0])),
            is_untyped=True,
            graph_format=self.title,
            is_bipartite=self._vertices[_SRC] != self._vertices[_DST],
        )

    @abstractmethod
    def _take_sizes(self, words: list[str]) -> bool:
        """Note what the line of sizes says, if it is one."""

    @abstractmethod
    def _field_names(self, first: Rows) -> tuple[str, ...]:
        """What the two ends are called, and then any value. `first` are the first records."""

    def _rows(self, piece: Piece) -> Rows:
        """The rows that are not comments."""
        rows = Dialect(BLANKS).split(piece)
        return rows[rows.flags & HAS_COMMENT_SIGN == 0]

    def _not_this_format(self, reason: str) -> InputError:
        return InputError(
            f"{self.where} is not {self.title}: {reason}. If it has one edge on each line, pass "
            "--format edgelist, or --format adjlist for a vertex and its neighbours."
        )

    def _mismatch(self, claim: str) -> Remark:
        message = f"{self.where} {claim}, so it is truncated, or is not {self.title}."
        return Remark("count", message, Severity.FAULT)

    def _is_outside(self, src: Array, dst: Array) -> Array:
        return np.asarray(
            (src < 1) | (src > self._vertices[_SRC]) | (dst < 1) | (dst > self._vertices[_DST])
        )

    def _batch(self, rows: Rows, src: Array, dst: Array, values: Spans, request: Request) -> Batch:
        """An edge for each row."""
        place = place_of("Line", rows.lines, self.where)
        columns = {_SRC: to_arrow(src), _DST: to_arrow(dst)}
        if _VALUE in request.fields:
            columns[_VALUE] = values.to_column(place)
        fault = "is not an edge between 1…{} and 1…{} (see --format)".format(*self._vertices)
        return Batch(len(rows), columns, place, {fault: self._is_outside(src, dst)}, rows.as_typed)


def _vertex_numbers(fields: Spans) -> Array:
    """What is no integer gives 0, which is no vertex."""
    values, kinds = integers(fields.texts())
    return np.asarray(values * (kinds != OTHER))


class MatrixMarket(_GraphFile):
    """Each stored entry is an edge between its row and its column, whatever its value."""

    title = "a Matrix Market file"
    BANNER = re.compile(rb"(?i)\s*%%?MatrixMarket[ \t]+(\S+)[ \t]+(\S+)[ \t]*(\S*)[ \t]*(\S*)")

    def __init__(self, file: TextFile, start: Piece) -> None:
        banner = self.BANNER.match(start.text)
        if banner and banner[2].lower() != b"coordinate":
            raise InputError(
                f"{file.stored.path} is a dense matrix. Save it in the coordinate format, "
                "as scipy.io.mmwrite does with a sparse one."
            )
        field, symmetry = (banner[3].lower(), banner[4].lower()) if banner else (b"", b"")
        self._width = {b"pattern": 2, b"complex": 4}.get(field, 3)
        self._is_one_triangle = symmetry not in (b"general", b"")
        self._is_skew = symmetry.startswith(b"skew")
        super().__init__(file)

    def _take_sizes(self, words: list[str]) -> bool:
        if len(words) != 3 or not all(map(_COUNT.fullmatch, words)):
            return False
        rows, columns, self._declared = map(int, words)
        self._vertices = rows, columns
        return True

    def _field_names(self, first: Rows) -> tuple[str, ...]:
        return ("row", "column", "value") if self._width == 3 else ("row", "column")

    def finish(self, tally: Mapping[str, int]) -> Iterable[Remark]:
        if tally["entries"] != self._declared:
            yield self._mismatch(
                f"declares {self._declared:,} entries but holds {tally['entries']:,}"
            )
        elif not is_symmetric(tally["imbalance"]):
            yield not_symmetric(self.where)

    def _read(self, piece: Piece, request: Request) -> list[Batch]:
        batch = read_plain_rows(piece, BLANKS, self._width, request.fields, self.where)
        if batch is None or not self._has_vertices(batch):
            rows = self._rows(piece)
            rows = rows[rows.filled > 0]
            src, dst = _vertex_numbers(rows.column(_SRC)), _vertex_numbers(rows.column(_DST))
            batch = self._batch(rows, src, dst, rows.column(_VALUE), request)
        src, dst = np.asarray(batch.columns[_SRC]), np.asarray(batch.columns[_DST])
        may_be_directed = not self._is_one_triangle and not request.bipartite
        tally = {"entries": batch.rows, "imbalance": imbalance(src, dst) if may_be_directed else 0}
        # The other triangle counts if it joins other vertices, or has other values.
        has_other_values = self._is_skew and request.value == _VALUE
        if self._is_one_triangle and (request.bipartite or has_other_values):
            batch = self._mirrored(batch, src, dst)
        return [replace(batch, tally=tally)]

    def _has_vertices(self, batch: Batch) -> bool:
        ends = batch.columns[_SRC], batch.columns[_DST]
        are_integers = all(end.type == pa.int64() for end in ends)
        return are_integers and not self._is_outside(*map(np.asarray, ends)).any()

    def _mirrored(self, batch: Batch, src: Array, dst: Array) -> Batch:
        """Each entry off the diagonal is followed by its mirror image."""
        has_image = (src != dst) & ~self._is_outside(src, dst)
        entries, is_image = np.nonzero(np.column_stack((np.ones_like(has_image), has_image)))
        src, dst = src[entries], dst[entries]
        columns = {
            _SRC: to_arrow(np.where(is_image, dst, src)),
            _DST: to_arrow(np.where(is_image, src, dst)),
        }
        if _VALUE in batch.columns:
            values = columns[_VALUE] = batch.columns[_VALUE].take(to_arrow(entries))
            if self._is_skew:
                texts = spell(values)
                negated = pc.replace_substring_regex(concatenate("-", texts), r"^--|^(-)\+", r"\1")
                columns[_VALUE] = pc.if_else(pa.array(is_image == 1), negated, texts)
        faults = {fault: mask[entries] for fault, mask in batch.faults.items()}
        place, typed = batch.place, batch.as_typed or str
        return Batch(
            len(entries), columns, lambda n: place(entries[n]), faults, lambda n: typed(entries[n])
        )


class Dimacs(_GraphFile):
    """Edges are `e u v` or `a u v`, or just `u v` as in the PACE challenges."""

    title = "a DIMACS graph"

    def _take_sizes(self, words: list[str]) -> bool:
        if len(words) < 4 or words[0] != "p" or not all(map(_COUNT.fullmatch, words[2:4])):
            return False
        self._vertices, self._declared = (int(words[2]), int(words[2])), int(words[3])
        self._is_flow_problem = words[1] == "min"
        return "cnf" not in words[1]

    def _rows(self, piece: Piece) -> Rows:
        """A line of `c` is a comment, and one of `n` or `v` describes a vertex."""
        rows = super()._rows(piece)
        return rows[(rows.filled > 0) & ~np.isin(rows.column(0).initials, list(b"cnv"))]

    def _field_names(self, first: Rows) -> tuple[str, ...]:
        # The arcs of a flow problem usually have two bounds before their cost.
        has_bounds = self._is_flow_problem and _after_letter(first, _VALUE + 1).lengths.any()
        self._value_column = _VALUE + 2 * bool(has_bounds)
        has_values = _after_letter(first, self._value_column).lengths.any()
        return ("from", "to", "weight") if has_values or not len(first) else ("from", "to")

    def finish(self, tally: Mapping[str, int]) -> Iterable[Remark]:
        # Published files differ on whether an edge is listed, or counted, in both directions.
        if self._declared not in (rows := tally["rows"], 2 * rows) and rows != 2 * self._declared:
            yield self._mismatch(f"declares {self._declared:,} edges but holds {rows:,}")

    def _read(self, piece: Piece, request: Request) -> list[Batch]:
        rows = self._rows(piece)
        src, dst = (
            _vertex_numbers(_after_letter(rows, _SRC)),
            _vertex_numbers(_after_letter(rows, _DST)),
        )
        return [self._batch(rows, src, dst, _after_letter(rows, self._value_column), request)]


def _after_letter(rows: Rows, number: int) -> Spans:
    """A column, counted from after the `e` or `a` that may start a row."""
    first = rows.column(0)
    return rows.column(number + ((first.lengths == 1) & np.isin(first.initials, list(b"ea"))))


class Metis(_GraphFile):
    """Line i lists the neighbours of vertex i. Each edge is taken from its smaller end."""

    title = "a METIS graph"

    def _take_sizes(self, words: list[str]) -> bool:
        if not 2 <= len(words) <= 4 or not all(map(_COUNT.fullmatch, words)):
            return False
        count, self._declared, code, weights = (*map(int, words), 0, 0)[:4]
        has_size, has_weights, has_edge_weights = (digit == "1" for digit in f"{code:03}"[-3:])
        self._vertices = count, count
        #: The numbers that describe a line's vertex, and those for each of its neighbours.
        self._leading, self._stride = has_size + has_weights * max(weights, 1), 1 + has_edge_weights
        return re.fullmatch("[01]{1,3}", str(code)) is not None

    def _field_names(self, first: Rows) -> tuple[str, ...]:
        return ("vertex", "neighbour", "weight")[: 1 + self._stride]

    def is_splittable(self) -> bool:
        """A line's vertex depends on how many lines above it are not comments."""
        return False

    def parts(self, request: Request, cursor: Cursor) -> Iterator[Part]:
        first_vertex = 1
        for piece in self._pieces(cursor):
            yield partial(self._read, piece, request, first_vertex)
            first_vertex += piece.line_count
            if b"%" in piece.text or b"#" in piece.text:
                first_vertex -= len(_COMMENT_LINE.findall(piece.text))

    def finish(self, tally: Mapping[str, int]) -> Iterable[Remark]:
        if tally["edges"] != self._declared:
            yield self._mismatch(f"declares {self._declared:,} edges but holds {tally['edges']:,}")
        elif not is_symmetric(tally["imbalance"]):
            yield self._mismatch("lists some edges at one end only")

    def _read(self, piece: Piece, request: Request, first_vertex: int = 1) -> list[Batch]:
        rows = self._rows(piece)
        fields, row, column = rows.flattened()
        is_neighbour = (column >= self._leading) & ((column - self._leading) % self._stride == 0)
        row, column = row[is_neighbour], column[is_neighbour]
        src, dst = first_vertex + row, _vertex_numbers(fields[is_neighbour])
        is_good = ~self._is_outside(src, dst)
        tally = {
            "edges": int((src < dst)[is_good].sum()),
            "imbalance": imbalance(src[is_good], dst[is_good]),
        }
        is_taken = (src <= dst) | request.bipartite | ~is_good
        owners = rows[row[is_taken]]
        weights = owners.column(column[is_taken] + 1)
        batch = self._batch(owners, src[is_taken], dst[is_taken], weights, request)
        return [replace(batch, tally=tally)]
