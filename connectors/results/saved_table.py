"""A small table that a person typed or saved, with the line of each row.

Its fields are split and trimmed as those of the input are, so an id is spelled alike in both.
"""

from collections.abc import Sequence
from contextlib import closing

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.results.result_lines import unescaped
from fewpass.connectors.text.dialect import Dialect
from fewpass.connectors.text.fields import Rows
from fewpass.connectors.text.lines import Piece, TextFile
from fewpass.connectors.text.splitter import BAD_QUOTE, BLANKS, COMMENT
from fewpass.connectors.text.text_ids import utf8_strings
from fewpass.core import limits
from fewpass.core.compiling import Array
from fewpass.errors import InputError

_DELIMITERS = ",\t;|" + BLANKS

#: How many lines of titles and comments may come before the column names.
_PREAMBLE_LINES = 100


def read_saved_table(
    file: TextFile, columns: Sequence[str], optional: Sequence[str], *, no_escape: bool
) -> tuple[pa.Table, Array]:
    """The columns as strings, with null for an empty field, and each row's line."""
    delimiter, header_line, header = _find_header(file, columns)
    folded = list(map(_fold, header))
    places = {
        name: folded.index(_fold(name)) for name in (*columns, *optional) if _fold(name) in folded
    }
    for name in places:
        if folded.count(_fold(name)) > 1:
            raise InputError(f"{file.place(header_line)} names two columns {name}. Remove one.")
    batches, lines = [], []
    for rows in Dialect(delimiter).rows(file.pieces()):
        rows = rows[(rows.lines > header_line) & (rows.filled > 0) & (rows.flags & COMMENT == 0)]
        are_names = [rows.column(place).equal(header[place]) for place in places.values()]
        rows = rows[~np.all(are_names, axis=0)]  # Files that were joined repeat their header.
        if (is_bad := (rows.flags & BAD_QUOTE != 0) | (rows.filled > len(header))).any():
            raise InputError(
                f"{file.place(rows.lines[is_bad][0])} does not fit the header's {len(header)} "
                "columns. Put a field that holds the delimiter in double quotes, and close them."
            )
        batches.append(pa.table({name: _texts(file, rows, at) for name, at in places.items()}))
        lines.append(rows.lines)
    table = pa.concat_tables(batches)
    if not no_escape:
        table = pa.table(list(map(unescaped, table.columns)), table.column_names)
    return table, np.concatenate(lines)


def _fold(name: str) -> str:
    return name.lstrip("#%").strip().casefold()


def _find_header(file: TextFile, columns: Sequence[str]) -> tuple[str, int, list[str]]:
    """The delimiter, and the line and the fields of the first row that names the columns."""
    with closing(file.pieces()) as pieces:
        start = next(pieces, Piece(b"\n", 1))
    for delimiter in _DELIMITERS:
        rows = Dialect(delimiter).split(start)
        for row in range(min(len(rows), _PREAMBLE_LINES)):
            header = rows.decoded(row, limits.MAX_COLUMNS)
            if set(columns) <= set(map(_fold, header)):
                return delimiter, int(rows.lines[row]), header
    raise InputError(
        f"{file.stored.path} does not name its columns. Start it with the line {','.join(columns)}."
    )


def _texts(file: TextFile, rows: Rows, place: int) -> pa.Array:
    texts = utf8_strings(rows.column(place), lambda row: file.place(rows.lines[row]))
    return pc.if_else(pc.equal(texts, ""), None, texts)
