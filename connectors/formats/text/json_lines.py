"""JSON Lines: an object, or an array, on each line."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import islice, product
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from fewpass.connectors.columns.python_values import to_column
from fewpass.connectors.formats.nesting import Path, column_at, dotted, parents_of, value_at
from fewpass.connectors.formats.text.lines import Piece, TextFile, TextSource, not_utf8
from fewpass.connectors.source import Batch, Request, Schema, place_of
from fewpass.core import limits

#: Firehose writes objects with no line break between them. This never matches within a string,
#: since the quote in it would close the string, and a comma, colon or bracket would come next.
BETWEEN_OBJECTS = re.compile(rb'(?<=\})[ \t]*(?=\{\s*+"[^\s,:\]}])')
LAST_GLUED_RECORD = re.compile(rb"(?s)\s*\{.*\}" + BETWEEN_OBJECTS.pattern)

NOT_JSON = object()

INVALID = "is not valid JSON (`jq -c .` puts records that span lines on one line each)"

_RECORD_SEPARATOR_AND_MARK = "\x1e\ufeff"

#: The most combinations of types that pyarrow is asked to read a piece with.
_MOST_ATTEMPTS = 16
_ARROW_TYPES = {str: pa.string(), float: pa.float64(), int: pa.int64(), bool: pa.bool_()}


def _integer(digits: str) -> int | str:
    """Numbers beyond 64 bits keep their digits, as text."""
    return int(digits) if len(digits) <= 20 and -(2**63) <= int(digits) < 2**63 else digits


_DECODER = json.JSONDecoder(parse_int=_integer)


def parse_record(line: bytes, in_any_case: Sequence[str] = ()) -> Any:
    """The value, or NOT_JSON. If `in_any_case` has "src", a key "SRC" is renamed to "src"."""
    try:
        text = line.decode(errors="surrogateescape").lstrip(_RECORD_SEPARATOR_AND_MARK)
        record = _DECODER.decode(text)
    except (ValueError, RecursionError):
        return NOT_JSON
    if not in_any_case or not isinstance(record, dict):
        return record
    lacking = {name.casefold(): name for name in in_any_case if name not in record}
    return {
        key if key in in_any_case else lacking.pop(key.casefold(), key): value
        for key, value in record.items()
    }


def record_lines(piece: Piece) -> Iterator[tuple[int, bytes]]:
    """The records, with the numbers of their lines."""
    for number, line in enumerate(piece.text.splitlines(), piece.line):
        if (line := line.strip().removesuffix(b",")) and not line.startswith((b"#", b"//", b"```")):
            yield from ((number, record) for record in BETWEEN_OBJECTS.split(line) if record)


class JsonLines(TextSource):
    """pyarrow parses each piece that it can. Python takes the others, and finds their faults."""

    schema: Schema

    def __init__(
        self,
        file: TextFile,
        leaves: dict[Path, set[type]],
        fractional: frozenset[Path],
        in_any_case: Sequence[str] = (),
    ) -> None:
        """`leaves` are the fields that are not objects, with the types that a sample shows."""
        super().__init__(file)
        self._in_any_case = in_any_case
        self.leaves, self.fractional, records = leaves, fractional, parents_of(leaves)
        self._paths = [*leaves, *records]
        self.schema = Schema(
            self.where,
            tuple(map(dotted, leaves)),
            records=tuple(map(dotted, records)),
            fractional=frozenset(n for n, path in enumerate(leaves) if path in fractional),
        )

    def _read(self, piece: Piece, request: Request) -> list[Batch]:
        return [self._read_with_arrow(piece, request) or self._read_with_python(piece, request)]

    def _likely_types(self, field: int, request: Request) -> list[pa.DataType]:
        """The types to try for a field. There are none for lists and objects."""
        seen = self.leaves.get(self._paths[field], {dict}) - {type(None)}
        if field in request.ids:
            return [pa.string(), pa.int64()] if str in seen else [pa.int64(), pa.string()]
        if seen == {int}:
            return [pa.int64(), pa.float64()]
        if not seen:
            return [pa.string(), pa.int64(), pa.float64()]
        return [wanted for kind, wanted in _ARROW_TYPES.items() if kind in seen][:1]

    def _read_with_arrow(self, piece: Piece, request: Request) -> Batch | None:
        """None unless every record is an object whose fields have the likely types."""
        paths = {field: self._paths[field] for field in request.fields}
        data = np.frombuffer(b"\n" + piece.text, np.uint8)
        initials = data[np.flatnonzero(data[:-1] == ord("\n")) + 1]
        has_arrays = any(isinstance(path[0], int) for path in paths.values())
        if has_arrays or not paths or not np.isin(initials, list(b"{\r\n")).all():
            return None
        if any(_has_another_case(piece.text, name) for name in self._in_any_case):
            return None
        # pyarrow gives up at the first value of another type, so each attempt costs little.
        attempts = product(*(self._likely_types(field, request) for field in paths))
        for types in islice(attempts, _MOST_ATTEMPTS):
            if table := _read_table(piece, list(zip(paths.values(), types, strict=True))):
                break
        else:
            return None
        lines = piece.line + np.flatnonzero(initials == ord("{"))
        if len(table) != len(lines) or b"\r{" in piece.text:
            lines = np.array([number for number, _ in record_lines(piece)])
        columns = {n: column_at(table, path).combine_chunks() for n, path in paths.items()}
        # Only Python can tell whether a large float was spelled as an integer, and was rounded.
        floats = (np.asarray(each) for each in columns.values() if each.type == pa.float64())
        if len(table) != len(lines) or any((abs(x) > limits.MAX_WHOLE_VALUE).any() for x in floats):
            return None
        place = place_of("Line", lines, self.where)
        return Batch(
            len(table), columns, place, as_typed=lambda row: piece.start_of_line(lines[row])
        )

    def _read_with_python(self, piece: Piece, request: Request) -> Batch:
        lines = list(record_lines(piece))
        records = [parse_record(line, self._in_any_case) for _, line in lines]
        place = place_of("Line", np.array([number for number, _ in lines]), self.where)
        columns = {}
        for field in request.fields:
            values = [value_at(record, self._paths[field]) for record in records]
            try:
                columns[field] = to_column(values)
            except UnicodeError:
                raise not_utf8(place(_first_unencodable(values))) from None
        faults = {INVALID: np.array([record is NOT_JSON for record in records], np.bool_)}
        return Batch(
            len(lines), columns, place, faults, lambda n: lines[n][1].decode(errors="replace")
        )


def _has_another_case(text: bytes, name: str) -> bool:
    key = f'"{name}"'.encode(errors="replace")
    return text.lower().count(key.lower()) > text.count(key)


def _first_unencodable(values: list[Any]) -> int:
    spelled = (json.dumps(each, ensure_ascii=False) for each in values)
    return next(
        n for n, text in enumerate(spelled) if text.encode(errors="replace").decode() != text
    )


def _read_table(piece: Piece, leaves: list[tuple[Path, pa.DataType]]) -> pa.Table | None:
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(piece.text),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(piece.text) + 1),
            pyarrow.json.ParseOptions(
                explicit_schema=pa.schema(_fields(leaves)), unexpected_field_behavior="ignore"
            ),
        )
        table.validate(full=True)
    except (pa.ArrowException, UnicodeError):
        return None
    return table


def _fields(leaves: list[tuple[Path, pa.DataType]]) -> list[pa.Field]:
    """The nested fields that hold exactly these leaves."""
    inside: dict[str, list[tuple[Path, pa.DataType]]] = {}
    for path, leaf_type in leaves:
        inside.setdefault(str(path[0]), []).append((path[1:], leaf_type))
    return [
        pa.field(name, pa.struct(_fields(members)) if members[0][0] else members[0][1])
        for name, members in inside.items()
    ]
