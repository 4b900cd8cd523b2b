"""JSON Lines: an object, or an array, on each line."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice, product
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from fewpass.connectors.edges.field_choice import choose_endpoints, usual_pairs
from fewpass.connectors.edges.read_once import (
    Batch,
    Feed,
    Remarks,
    bad_record,
    check_lengths,
    excerpt,
)
from fewpass.connectors.tables.typed_columns import LARGEST_EXACT_FLOAT, Path, column_at, dotted
from fewpass.connectors.text.lines import Piece, TextFile
from fewpass.core import limits
from fewpass.core.ids import from_arrow
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: The second, larger sample is taken only if the first does not show the ends.
_SAMPLE_RECORDS = (20, 500)

#: pyarrow gives up at the first id of another type, so trying each of these costs little.
_OTHER_TYPES = tuple(product((pa.int64(), pa.string()), repeat=2))

_NOT_JSON = object()
_RECORD_SEPARATOR_AND_MARK = "\x1e\ufeff"


def _integer(digits: str) -> int | str:
    """Numbers beyond 64 bits keep their digits, as text."""
    return int(digits) if len(digits) <= 20 and -(2**63) <= int(digits) < 2**63 else digits


_DECODER = json.JSONDecoder(parse_int=_integer)


def _parse(line: bytes) -> Any:
    try:
        text = line.decode(errors="surrogateescape").lstrip(_RECORD_SEPARATOR_AND_MARK)
        return _DECODER.decode(text)
    except (ValueError, RecursionError):
        return _NOT_JSON


def _lines(piece: Piece) -> Iterator[tuple[int, bytes]]:
    """The lines that are neither blank nor comments, with their numbers."""
    for number, line in enumerate(piece.text.splitlines(), piece.line):
        if (line := line.strip()) and not line.startswith((b"#", b"//")):
            yield number, line


def _paths(record: Any, parent: Path = ()) -> Iterator[Path]:
    if isinstance(record, dict) and len(parent) < limits.MAX_SCHEMA_DEPTH:
        for key, value in record.items():
            yield from _paths(value, (*parent, key))
    elif parent:
        yield parent
    elif isinstance(record, list):
        yield from ((position,) for position in range(min(len(record), limits.MAX_COLUMNS)))


def _id_at(record: Any, path: Path) -> int | str | None:
    for step in path:
        is_there = isinstance(record, list) and isinstance(step, int) and step < len(record)
        if not is_there and not (isinstance(record, dict) and step in record):
            return None
        record = record[step]
    if isinstance(record, float) and record.is_integer() and abs(record) <= LARGEST_EXACT_FLOAT:
        return int(record)  # pandas writes a column of integers with gaps as floats.
    return record if type(record) in (int, str) else None


class JsonLines(Feed):
    """pyarrow parses each piece that it can. Python takes the others, and finds their faults."""

    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        self.where, self._file, self._skip = file.stored.path, file, options.skip_bad_records
        self._options = options
        self._paths: list[Path] = []
        self._types = [pa.int64(), pa.int64()]
        #: Whether the sample has the fields that the user named, or ones with the usual names.
        self.is_named = False
        lines = (line for piece in file.pieces() for line in _lines(piece))
        paths: dict[Path, None] = {}
        sample: list[Any] = []
        for count in _SAMPLE_RECORDS:
            for number, line in islice(lines, count):
                if (record := _parse(line)) is _NOT_JSON:
                    self._check_is_record(number, line, is_first=not sample)
                elif isinstance(record, list) and record and isinstance(record[0], list | dict):
                    raise self._not_lines(number)
                paths.update(dict.fromkeys(_paths(record)))
                sample = [*sample[: _SAMPLE_RECORDS[0]], record]
                if len(paths) > limits.MAX_COLUMNS:
                    break
            # A parent that is null in one record is no field of its own.
            parents = {path[:length] for path in paths for length in range(len(path))}
            self._leaves = [path for path in paths if path not in parents]
            if options.src is not None or usual_pairs(tuple(map(dotted, self._leaves))):
                with suppress(InputError):
                    self._choose()
                    self._types = [
                        _type_of([_id_at(each, end) for each in sample]) for end in self._paths
                    ]
                    self.is_named = True
                    break
        self._has_records = bool(sample)

    def _choose(self) -> None:
        names = [dotted(path) for path in self._leaves]
        src, dst = choose_endpoints(names, self._options, self.where)
        self._paths, self.names = [self._leaves[src], self._leaves[dst]], (names[src], names[dst])

    def follow(self, model: "JsonLines | None") -> None:
        """Settle the ends unless `is_named`. Spark omits null fields, so a shard may lack one."""
        if model is not None and (len(self._leaves) < 2 or set(self._leaves) < set(model._leaves)):
            self._paths, self.names, self._types = model._paths, model.names, model._types
        elif self._has_records:
            self._choose()

    def _check_is_record(self, number: int, line: bytes, *, is_first: bool) -> None:
        if is_first and (line in (b"[", b"{") or (line[:1] == b"[" and line[-1:] in b"[{,")):
            raise self._not_lines(number)
        if not self._skip:
            raise self._bad_line(number, line, "is not valid JSON")

    def _not_lines(self, number: int) -> InputError:
        return InputError(
            f"{self._file.place(number)} is not one edge, so the file is not JSON Lines. "
            "Put each edge on a line of its own, as `jq -c '.[]'` does."
        )

    def _bad_line(self, number: int, line: bytes, problem: str) -> InputError:
        text = excerpt(line[:300].decode(errors="replace"))
        return bad_record(f"{self._file.place(number)}, {text},", problem)

    def batches(self, bipartite: bool, remarks: Remarks) -> Iterator[Batch]:
        if self.names is None:
            return
        types = self._types
        for piece in self._file.pieces():
            attempts = (self._parse_quickly(piece, each) for each in (types, *_OTHER_TYPES))
            batch = next(filter(None, attempts), None) or self._parse_slowly(piece)
            types = list(batch.id_types)
            yield batch

    def _parse_quickly(self, piece: Piece, types: Sequence[pa.DataType]) -> Batch | None:
        """None unless every line is an object with ends of the expected types."""
        data = np.frombuffer(b"\n" + piece.text, np.uint8)
        initials = data[np.flatnonzero(data[:-1] == ord("\n")) + 1]
        if not np.isin(initials, list(b"{\r\n")).all() or isinstance(self._paths[0][0], int):
            return None
        try:
            table = pyarrow.json.read_json(
                pa.BufferReader(piece.text),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(piece.text) + 1),
                pyarrow.json.ParseOptions(
                    explicit_schema=pa.schema(_fields(list(zip(self._paths, types, strict=True)))),
                    unexpected_field_behavior="ignore",
                ),
            )
            table.validate(full=True)
        except (pa.ArrowException, UnicodeError):
            return None
        src, dst = (column_at(table, path) for path in self._paths)
        is_good = pc.and_(src.is_valid(), dst.is_valid())
        src, dst = src.filter(is_good), dst.filter(is_good)
        if len(table) != (initials == ord("{")).sum() or (len(src) < len(table) and not self._skip):
            return None
        texts = (column for column in (src, dst) if len(column) and column.type == pa.string())
        if any(pc.max(pc.binary_length(each)).as_py() > limits.MAX_ID_BYTES for each in texts):
            return None
        return Batch.plain(from_arrow(src), from_arrow(dst), len(table) - len(src))

    def _parse_slowly(self, piece: Piece) -> Batch:
        assert self.names is not None
        edges, numbers, bad_records = [], [], 0
        for number, line in _lines(piece):
            record = _parse(line)
            edge = [_id_at(record, path) for path in self._paths]
            if None not in edge:
                edges.append(edge)
                numbers.append(number)
            elif self._skip:
                bad_records += 1
            elif record is _NOT_JSON:
                raise self._bad_line(number, line, "is not valid JSON")
            else:
                name = self.names[edge.index(None)]
                raise self._bad_line(number, line, f"has no integer or string in {name}")
        src, dst = (self._column([edge[end] for edge in edges], numbers) for end in (0, 1))
        return Batch.plain(from_arrow(src), from_arrow(dst), bad_records)

    def _column(self, ids: list[Any], numbers: list[int]) -> pa.Array:
        if _type_of(ids) == pa.int64():
            return pa.array(ids, pa.int64())
        texts: list[bytes] = []
        try:
            for each in ids:
                texts.append(str(each).encode())
        except UnicodeError:
            raise self._file.not_utf8(numbers[len(texts)]) from None
        check_lengths(np.array(list(map(len, texts))), lambda row: self._file.place(numbers[row]))
        return pa.array(texts, pa.large_binary())


def _type_of(ids: list[Any]) -> pa.DataType:
    return pa.string() if any(isinstance(each, str) for each in ids) else pa.int64()


def _fields(leaves: list[tuple[Path, pa.DataType]]) -> list[pa.Field]:
    """The nested fields that hold exactly these leaves."""
    fields = []
    for name in dict.fromkeys(path[0] for path, _ in leaves):
        inside = [(path[1:], leaf_type) for path, leaf_type in leaves if path[0] == name]
        fields.append(
            pa.field(str(name), pa.struct(_fields(inside)) if inside[0][0] else inside[0][1])
        )
    return fields
