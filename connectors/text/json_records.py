"""Records of JSON as Python values, for the sample and for pieces that pyarrow cannot parse."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa

from fewpass.connectors.tables.typed_columns import Path
from fewpass.connectors.text.lines import Piece
from fewpass.core import limits

#: Firehose writes objects with no line break between them. No string can hold this: its quote
#: would be the closing one, and one of the four marks would follow.
GLUE = re.compile(rb'(?<=\})[ \t]*(?=\{\s*+"[^\s,:\]}])')
LAST_GLUED_RECORD = re.compile(rb"(?s)\s*\{.*\}" + GLUE.pattern)

NOT_JSON = object()

#: From here on, a float may be the rounded form of another integer.
_EXACT_FLOATS = 2**53

_RECORD_SEPARATOR_AND_MARK = "\x1e\ufeff"


def _integer(digits: str) -> int | str:
    """Numbers beyond 64 bits keep their digits, as text."""
    return int(digits) if len(digits) <= 20 and -(2**63) <= int(digits) < 2**63 else digits


_DECODER = json.JSONDecoder(parse_int=_integer)


def parse_record(line: bytes) -> Any:
    """The value, or NOT_JSON."""
    try:
        text = line.decode(errors="surrogateescape").lstrip(_RECORD_SEPARATOR_AND_MARK)
        return _DECODER.decode(text)
    except (ValueError, RecursionError):
        return NOT_JSON


def record_lines(piece: Piece) -> Iterator[tuple[int, bytes]]:
    """The records, with the numbers of their lines."""
    for number, line in enumerate(piece.text.splitlines(), piece.line):
        if (line := line.strip().removesuffix(b",")) and not line.startswith((b"#", b"//", b"```")):
            yield from ((number, record) for record in GLUE.split(line) if record)


def leaves_of(record: Any, parent: Path = ()) -> Iterator[Path]:
    """The paths of the fields that are not objects."""
    if isinstance(record, dict) and len(parent) < limits.MAX_SCHEMA_DEPTH:
        for key, value in record.items():
            yield from leaves_of(value, (*parent, key))
    elif parent:
        yield parent
    elif isinstance(record, list):
        yield from ((position,) for position in range(min(len(record), limits.MAX_COLUMNS)))


def value_at(record: Any, path: Path) -> Any:
    """A nested field, or None."""
    for step in path:
        is_there = isinstance(record, list) and isinstance(step, int) and step < len(record)
        if not is_there and not (isinstance(record, dict) and step in record):
            return None
        record = record[step]
    return record


def as_id(value: Any) -> int | str | None:
    """None for what cannot be an id."""
    if isinstance(value, float) and value.is_integer() and abs(value) < _EXACT_FLOATS:
        return int(value)  # pandas writes a column of integers with gaps as floats.
    return value if type(value) in (int, str) else None


def as_spelled_number(value: Any) -> str | None:
    """A weight or cost as text, which shows whether it is whole. BigQuery quotes its numbers."""
    return str(value) if type(value) in (int, float, str) else None


def to_column(values: Sequence[Any]) -> pa.Array:
    """The values in the type that they share, or else as JSON spells them."""
    types = set(map(type, values)) - {type(None)}
    if len(types) <= 1 or types == {int, float}:
        with suppress(pa.ArrowException):
            column = pa.array(values)
            if "struct<>" not in str(column.type):  # Parquet cannot hold an empty record.
                return column
    spelled = [each if isinstance(each, str | None) else json.dumps(each) for each in values]
    return pa.array(spelled, pa.string())
