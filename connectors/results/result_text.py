"""Result tables read back from CSV, TSV and JSON Lines, as fewpass or anyone else saved them."""

import codecs
import csv
import io
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from operator import itemgetter

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.json

from fewpass.connectors.results.cells import NAMING_COLUMNS, BadTable, locate
from fewpass.connectors.results.result_lines import unescaped

_DELIMITERS = ",\t;|"
#: How many lines of titles and comments may come before the column names.
_MAX_PREAMBLE_LINES = 100

#: UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_ENCODINGS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def _as_utf8(content: bytes) -> bytes:
    marked = (name for name, marks in _ENCODINGS.items() if content.startswith(marks))
    encoding = next(marked, "utf-8-sig")
    try:
        return content.decode(encoding).encode()
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise BadTable(f"line {line} is not valid Unicode. Save it as UTF-8") from None


def _find_header(
    content: bytes, wanted: Sequence[str], no_escape: bool
) -> tuple[int, str, list[str]]:
    """Where the rows start, their delimiter, and the names of their columns."""
    text = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")
    lines = list(islice(text, _MAX_PREAMBLE_LINES))
    for first in range(len(lines)):
        readings = []
        for delimiter in _DELIMITERS:
            with suppress(csv.Error):
                reader = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True)
                names = next(reader, [])
                if not no_escape:
                    names = unescaped(pa.array(names, pa.string())).to_pylist()
                start = len("".join(lines[: first + reader.line_num]).encode())
                readings.append((len(locate(names, wanted)), (start, delimiter, names)))
        found, header = max(readings, key=itemgetter(0), default=(0, None))
        if header and found >= min(2, len(wanted)):
            return header
    raise BadTable(f"its first line does not name the columns {', '.join(wanted)}")


def read_delimited(content: bytes, wanted: Sequence[str], *, no_escape: bool) -> pa.Table:
    """The wanted columns that are there, as strings."""
    content = _as_utf8(content)
    start, delimiter, names = _find_header(content, wanted, no_escape)
    keys = [str(position) for position in range(len(names))]
    found = {name: keys[position] for name, position in locate(names, wanted).items()}
    rows = content[start:] + b"\n"

    def skip_if_blank(row: pyarrow.csv.InvalidRow) -> str:
        return "error" if row.text.strip(f" \t{delimiter}") else "skip"

    table = pyarrow.csv.read_csv(
        pa.BufferReader(b"\n" + rows),  # Arrow would drop a first id's leading U+FEFF.
        pyarrow.csv.ReadOptions(
            column_names=keys, block_size=min(len(rows) + 1, 1 << 30), use_threads=False
        ),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=True, invalid_row_handler=skip_if_blank
        ),
        pyarrow.csv.ConvertOptions(
            include_columns=list(found.values()),
            column_types=dict.fromkeys(keys, pa.string()),
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
    # Spreadsheets save an empty row as delimiters alone.
    table = table.filter(pc.coalesce(*table.columns).is_valid())
    columns = {name: table[key] for name, key in found.items()}
    for name in columns.keys() & NAMING_COLUMNS:
        filled = columns[name].fill_null("")
        if name == "vertex" and "odd_set" in columns:  # The row of a set names no vertex.
            filled = pc.if_else(columns["odd_set"].is_valid(), columns[name], filled)
        columns[name] = filled
    return pa.table(
        {name: each if no_escape else unescaped(each) for name, each in columns.items()}
    )


def read_json_lines(content: bytes, wanted: Sequence[str]) -> pa.Table:
    """The wanted columns that are there. Large integers keep every digit."""
    content = _as_utf8(content)
    if not content.strip():
        return pa.table({name: pa.nulls(0) for name in wanted})
    for type_after_null in (pa.int64(), pa.string()):
        with suppress(ValueError, TypeError, AttributeError, RecursionError):
            return _read_uniform_json(content, wanted, type_after_null)
    columns: dict[str, list[str | None]] = {name: [] for name in wanted}
    seen: set[str] = set()
    for number, line in enumerate(content.splitlines(), 1):
        if line.strip():
            row = _parse_json_row(line, number, wanted)
            seen.update(row)
            for name, column in columns.items():
                column.append(row.get(name))
    return pa.table({name: pa.array(columns[name], pa.string()) for name in seen})


def _read_uniform_json(
    content: bytes, wanted: Sequence[str], type_after_null: pa.DataType
) -> pa.Table:
    """Arrow's reader, for files whose columns keep the types that they have in the first line."""
    first = json.loads(io.BytesIO(content).readline())
    types = {int: pa.int64(), str: pa.string(), bool: pa.bool_(), type(None): type_after_null}
    fields = {}
    for name in wanted:
        if name in first:
            is_value = isinstance(first[name], float) and name not in NAMING_COLUMNS
            fields[name] = pa.float64() if is_value else types.get(type(first[name]))
        elif re.search(re.escape(json.dumps(name).encode()) + rb"\s*:", content, re.IGNORECASE):
            raise ValueError
    if locate(list(first), wanted).keys() != fields.keys():
        raise ValueError
    schema = pa.schema(fields)
    options = pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore")
    return pyarrow.json.read_json(pa.BufferReader(content), parse_options=options)


def _parse_json_row(line: bytes, number: int, wanted: Sequence[str]) -> dict[str, str | None]:
    """Each value as CSV would spell it."""
    try:
        row = json.loads(line, parse_int=str, parse_float=str)
        names = list(row.keys())
        cells = {name: names[position] for name, position in locate(names, wanted).items()}
        return {
            name: row[key] if isinstance(row[key], str | None) else _as_json(line, key)
            for name, key in cells.items()
        }
    except (ValueError, AttributeError, RecursionError):
        raise BadTable(f"line {number} is not a JSON object") from None


def _as_json(line: bytes, key: str) -> str:
    return json.dumps(json.loads(line)[key], ensure_ascii=False)
