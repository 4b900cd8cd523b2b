"""Result tables as the lines of CSV, TSV and JSON Lines."""

import json

import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.results.cells import (
    NAMING_COLUMNS,
    concatenated,
    joined_members,
    simplified,
)
from fewpass.connectors.tables.spelling import is_bytes, is_string, spell

#: What a spreadsheet takes for the start of a formula, also in the wide forms of East Asian text.
_FORMULA = r"(?: *[-=+@－＝＋＠]|[\t\r\n])"
_NEGATIVE_NUMBER = r"^-[0-9]+(\.[0-9]+)?$"
_NEEDS_QUOTES = r'[",;\t\r\n]|^ | $|^$'

#: The last three are legal in JSON, but some readers end a line at them.
_SPECIAL_IN_JSON = ["\\", '"', *map(chr, range(0x20)), "\x85", "\u2028", "\u2029"]


def _join(*parts: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


class DelimitedLines:
    """Rows of CSV or TSV, quoted only where that is needed. Null is nothing, and empty is `""`."""

    def __init__(self, delimiter: str, *, no_escape: bool) -> None:
        self._delimiter, self._no_escape = delimiter, no_escape
        #: How many cells have been given an apostrophe.
        self.escaped = 0

    def header(self, names: list[str]) -> bytes:
        return f"{self._delimiter.join(self._text(pa.array(names)).to_pylist())}\n".encode()

    def rows(self, batch: pa.RecordBatch) -> bytes:
        cells = map(self._cells, batch.schema.names, map(simplified, batch.columns))
        present = (each.fill_null("") for each in cells)
        return concatenated(_join(pc.binary_join_element_wise(*present, self._delimiter), "\n"))

    def _cells(self, name: str, column: pa.Array) -> pa.Array:
        if pa.types.is_nested(column.type):
            return _quote(pc.if_else(column.is_valid(), _json_values(column), None))
        texts = pa.nulls(len(column), pa.string()) if column.type == pa.null() else spell(column)
        if is_string(column.type) and name != "side":  # An empty side is no id, so it stays bare.
            return self._text(texts)
        return _quote(texts) if is_bytes(column.type) and name not in NAMING_COLUMNS else texts

    def _text(self, texts: pa.Array) -> pa.Array:
        """Put an apostrophe before formulas, and before what `unescaped` would take for such."""
        if self._no_escape:
            return _quote(texts)
        is_formula = pc.and_not(
            pc.match_substring_regex(texts, f"^'*{_FORMULA}"),
            pc.match_substring_regex(texts, _NEGATIVE_NUMBER),
        )
        self.escaped += is_formula.true_count
        return _quote(pc.if_else(is_formula, _join("'", texts), texts))


def unescaped(texts: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Cells without the apostrophes that `DelimitedLines` adds."""
    return pc.replace_substring_regex(texts, f"^'('*{_FORMULA})", r"\1")


def _quote(texts: pa.Array) -> pa.Array:
    is_needed = pc.match_substring_regex(texts, _NEEDS_QUOTES)
    return pc.if_else(is_needed, _join('"', pc.replace_substring(texts, '"', '""'), '"'), texts)


def json_lines(batch: pa.RecordBatch) -> bytes:
    """An object for each row."""
    return concatenated(_join(_json_values(batch.to_struct_array()), "\n"))


def _json_values(column: pa.Array) -> pa.Array:
    """Integers and finite floats are numbers. Decimals, times and bytes are their spelling."""
    column = simplified(column)
    kind = column.type
    if column.null_count == len(column):
        return pa.repeat("null", len(column))
    if pa.types.is_struct(kind):
        names = _json_values(pa.array([each.name for each in kind], pa.string())).to_pylist()
        parts = [pa.repeat("{", len(column))]
        for number, (name, member) in enumerate(zip(names, column.flatten(), strict=True)):
            parts += [f"{', ' if number else ''}{name}: ", _json_values(member)]
        texts = _join(*parts, "}")
    elif pa.types.is_large_list(kind):
        texts = _join("[", joined_members(column, _json_values(column.values), ", "), "]")
    elif pa.types.is_floating(kind):
        # With a point in every row, readers that go by the first do not expect integers.
        texts = pc.replace_substring_regex(spell(column), r"^(-?[0-9]+)$", r"\1.0")
        texts = pc.if_else(pc.is_finite(column), texts, _join('"', texts, '"'))
    elif pa.types.is_integer(kind) or kind == pa.bool_():
        texts = spell(column)
    else:
        texts = _join('"', _escape(spell(column).fill_null("")), '"')
    return pc.if_else(column.is_valid(), texts, "null")


def _escape(texts: pa.Array) -> pa.Array:
    content = concatenated(texts)
    for character in _SPECIAL_IN_JSON:
        if character.encode() in content:
            texts = pc.replace_substring(texts, character, json.dumps(character)[1:-1])
    return texts
