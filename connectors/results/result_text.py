"""Result tables as CSV, TSV and JSON Lines."""

import codecs
import csv
import io
import json
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.json

from fewpass.connectors.tables.spelling import is_string, spell
from fewpass.core.ids import Texts, from_arrow

#: What a spreadsheet takes for the start of a formula, also in the wide forms of East Asian text.
_FORMULA = r"(?: *[-=+@－＝＋＠]|[\t\r\n])"
_NEGATIVE_NUMBER = r"^-[0-9]+(\.[0-9]+)?$"
_NEEDS_QUOTES = r'[",;\t\r\n]|^ | $|^$'

_DELIMITERS = ",\t;|"
#: How many lines of titles and comments may come before the column names.
_MAX_PREAMBLE_LINES = 100

#: UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_ENCODINGS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


class BadTable(Exception):
    """A file does not hold the table that it should. The message says why."""


def locate(names: Sequence[str], wanted: Sequence[str]) -> dict[str, int]:
    """The positions of those wanted columns that are there, in any letter case."""
    folded = [name.strip().lower() for name in names]
    for name in wanted:
        if folded.count(name) > 1:
            raise BadTable(f"it has two columns named {name}")
    return {name: folded.index(name) for name in wanted if name in folded}


def _join(*parts: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


def _concatenated(lines: pa.Array) -> bytes:
    texts = from_arrow(lines)
    assert isinstance(texts, Texts)
    return texts.data.tobytes()


def delimited_lines(batch: pa.RecordBatch, delimiter: str) -> bytes:
    """Rows of CSV or TSV, quoted only where that is needed."""
    cells = []
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        texts = spell(column)
        if is_string(column.type) and name != "side":  # An empty side is no id, so it stays bare.
            texts = _quote(_defuse(texts))
        cells.append(texts)
    return _concatenated(_join(pc.binary_join_element_wise(*cells, delimiter), "\n"))


def _defuse(texts: pa.Array) -> pa.Array:
    """Put an apostrophe before formulas, and before ids that `_restore` would take for such."""
    is_formula = pc.and_not(
        pc.match_substring_regex(texts, f"^'*{_FORMULA}"),
        pc.match_substring_regex(texts, _NEGATIVE_NUMBER),
    )
    return pc.if_else(is_formula, _join("'", texts), texts)


def _restore(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.replace_substring_regex(texts, f"^'('*{_FORMULA})", r"\1")


def _quote(texts: pa.Array) -> pa.Array:
    is_needed = pc.match_substring_regex(texts, _NEEDS_QUOTES)
    return pc.if_else(is_needed, _join('"', pc.replace_substring(texts, '"', '""'), '"'), texts)


def json_lines(batch: pa.RecordBatch) -> bytes:
    """An object for each row. Integers are numbers, and all other ids are strings."""
    parts: list[pa.Array | str] = []
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        texts = spell(column)
        parts.append(f'{", " if parts else "{"}"{name}": ')
        parts += [texts] if pa.types.is_integer(column.type) else ['"', _escape(texts), '"']
    return _concatenated(_join(*parts, "}\n"))


def _escape(texts: pa.Array) -> pa.Array:
    # The last three are legal in JSON, but some readers end a line at them.
    special = ["\\", '"', *map(chr, range(0x20)), "\x85", "\u2028", "\u2029"]
    content = _concatenated(texts)
    for character in special:
        if character.encode() in content:
            texts = pc.replace_substring(texts, character, json.dumps(character)[1:-1])
    return texts


def _as_utf8(content: bytes) -> bytes:
    marked = (name for name, marks in _ENCODINGS.items() if content.startswith(marks))
    encoding = next(marked, "utf-8-sig")
    try:
        return content.decode(encoding).encode()
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise BadTable(f"line {line} is not valid Unicode. Save it as UTF-8") from None


def _find_header(content: bytes, wanted: Sequence[str]) -> tuple[int, str, list[str]]:
    """Where the rows start, their delimiter, and the names of their columns."""
    position = 0
    lines = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")
    for line in islice(lines, _MAX_PREAMBLE_LINES):
        position += len(line.encode())
        for delimiter in _DELIMITERS:
            with suppress(csv.Error):
                names = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                if len(locate(names, wanted)) >= 2:
                    return position, delimiter, names
    raise BadTable(f"its first line does not name the columns {', '.join(wanted)}")


def read_delimited(content: bytes, wanted: Sequence[str]) -> pa.Table:
    """The wanted columns that are there, as strings."""
    content = _as_utf8(content)
    start, delimiter, names = _find_header(content, wanted)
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
    return pa.table({name: _restore(table[key].fill_null("")) for name, key in found.items()})


def read_json_lines(content: bytes, wanted: Sequence[str]) -> pa.Table:
    """The wanted columns that are there. Large integers keep every digit."""
    content = _as_utf8(content)
    if not content.strip():
        return pa.table({name: pa.nulls(0) for name in wanted})
    with suppress(ValueError, TypeError, AttributeError, RecursionError):
        return _read_uniform_json(content, wanted)
    columns: dict[str, list[str | None]] = {name: [] for name in wanted}
    seen: set[str] = set()
    for number, line in enumerate(content.splitlines(), 1):
        if line.strip():
            row = _parse_json_row(line, number, wanted)
            seen.update(row)
            for name, column in columns.items():
                column.append(row.get(name))
    return pa.table({name: pa.array(columns[name], pa.string()) for name in seen})


def _read_uniform_json(content: bytes, wanted: Sequence[str]) -> pa.Table:
    """Arrow's reader, for files whose columns keep the types that they have in the first line."""
    first = json.loads(io.BytesIO(content).readline())
    types = {int: pa.int64(), str: pa.string(), type(None): pa.string()}
    if not first.keys() >= set(wanted):
        raise ValueError
    schema = pa.schema({name: types.get(type(first[name])) for name in wanted})
    options = pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore")
    return pyarrow.json.read_json(pa.BufferReader(content), parse_options=options)


def _parse_json_row(line: bytes, number: int, wanted: Sequence[str]) -> dict[str, str | None]:
    try:
        row = json.loads(line, parse_int=str, parse_float=str)
        names, values = list(row.keys()), list(row.values())
    except (ValueError, AttributeError, RecursionError):
        raise BadTable(f"line {number} is not a JSON object") from None
    return {
        name: values[position] if isinstance(values[position], str) else None
        for name, position in locate(names, wanted).items()
    }
