"""The file of `--capacities`: how many partners some of the vertices may have."""

import re
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.avro.slot_values import Column
from fewpass.connectors.edges.edge_source import Reader
from fewpass.connectors.results.result_files import as_ids, read_table
from fewpass.connectors.results.saved_table import read_saved_table
from fewpass.connectors.storage.files import StoredFile, list_files
from fewpass.connectors.text.lines import TextFile
from fewpass.core import limits
from fewpass.core.compiling import Array
from fewpass.core.ids import Ids, to_arrow
from fewpass.errors import InputError

COLUMNS = ("vertex", "side", "capacity")

_NUMBER = r"^\+?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]{1,2})?$"
#: One, or a thousand?
_AMBIGUOUS = r"^[1-9][0-9]{0,2}\.000$"


@dataclass(frozen=True)
class ListedEnd:
    """The rows of one side."""

    ids: Ids
    #: A column for each `--by` field. Without them, a row counts in every group.
    groups: tuple[Column, ...]
    capacities: Array


@dataclass(frozen=True)
class Listed:
    """The capacities that a file gives, each vertex once."""

    #: Of `src` and of `dst`.
    ends: tuple[ListedEnd, ListedEnd]
    #: Rows whose id or group cannot be of the input's type, and which therefore have no edge.
    foreign: int


@dataclass(frozen=True)
class _Rows:
    """A table as it was given, and where each of its rows came from."""

    table: pa.Table
    place: Callable[[int], str]

    def require(self, is_fine: Array, name: str, advice: str) -> None:
        if not is_fine.all():
            row = int(is_fine.argmin())
            value = self.table[name][row].as_py()
            found = f"no {name}" if value is None else f"the {name} {value!r:.80}"
            raise InputError(f"{self.place(row)} has {found}. {advice}")


def read_capacities(
    path: str, reader: Reader, *, no_escape: bool = False, encoding: str | None = None
) -> Listed:
    """Read a table in any format of a result, or text as people save it, or a folder of those."""
    rows = _read_folder(path, [field.name for field in reader.group_fields], no_escape, encoding)
    table, fields = rows.table, _group_fields(rows.table, reader, path)
    rows.require(_is_valid(table["vertex"]), "vertex", "Give the id, or remove the row.")
    sides, capacities = _sides(rows), _capacities(rows)
    groups = [as_ids(table[field.name], field.type) for field in fields]
    is_known = np.ones(len(table), np.bool_)
    for field, typed in zip(fields, groups, strict=True):
        is_known &= _is_valid(typed) == _is_valid(table[field.name])

    def listed_end(end: int) -> ListedEnd:
        ids = as_ids(table["vertex"], reader.id_types[end])
        chosen = np.flatnonzero((sides == end) & is_known & _is_valid(ids))
        own, *shared = (
            Column.from_arrow(each.take(chosen).combine_chunks()) for each in (ids, *groups)
        )
        _refuse_repeats(rows, chosen, [own, *shared])
        return ListedEnd(own.ids, tuple(shared), capacities[chosen])

    ends = listed_end(0), listed_end(1)
    return Listed(ends, len(table) - sum(len(end.capacities) for end in ends))


def _read_folder(path: str, by: Sequence[str], no_escape: bool, encoding: str | None) -> _Rows:
    parts = [_read_file(stored, by, no_escape, encoding) for stored in list_files([path])]
    starts = np.cumsum([0, *(len(part.table) for part in parts)])

    def place(row: int) -> str:
        part = int(np.searchsorted(starts, row, side="right")) - 1
        return parts[part].place(row - int(starts[part]))

    tables = [part.table for part in parts]
    try:
        return _Rows(pa.concat_tables(tables, promote_options="permissive"), place)
    except pa.ArrowException as error:
        raise InputError(f"The parts of {path} differ in their types: {error}") from None


def _read_file(
    stored: StoredFile, by: Sequence[str], no_escape: bool, encoding: str | None
) -> _Rows:
    path, text = stored.path, TextFile(stored, None)
    if not (typed := re.search(r"\.(avro|parquet|jsonl)(\.gz)?$", path.lower())):
        read = partial(read_saved_table, columns=COLUMNS, optional=by, no_escape=no_escape)
        try:
            table, lines = read(text)
        except InputError:  # The code page is the input's, which this file may or may not share.
            table, lines = read(TextFile(stored, encoding))
        return _Rows(table, lambda row: text.place(lines[row]))
    table = read_table(path, COLUMNS, optional=by, no_escape=no_escape)
    if typed[1] == "jsonl":
        return _Rows(table, lambda row: text.place(_filled_line(text, row)))
    return _Rows(table, lambda row: f"Row {row + 1} of {path}")


def _filled_line(file: TextFile, position: int) -> int:
    """The number of a line, given its position among those that are not blank."""
    with closing(file.pieces()) as pieces:
        lines = (
            each for piece in pieces for each in enumerate(piece.text.splitlines(), piece.line)
        )
        return next(islice((number for number, line in lines if line.strip()), position, None))


def _group_fields(table: pa.Table, reader: Reader, path: str) -> Sequence[pa.Field]:
    absent = [field.name for field in reader.group_fields if field.name not in table.column_names]
    if 0 < len(absent) < len(reader.group_fields):
        raise InputError(
            f"{path} has no column {absent[0]}. Give it all of the columns of --by, or none of "
            "them if each capacity holds in every group."
        )
    return () if absent else reader.group_fields


def _is_valid(column: pa.ChunkedArray) -> Array:
    return np.asarray(column.is_valid(), np.bool_)


def _spelled(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.utf8_trim_whitespace(as_ids(column, pa.string()).fill_null(""))


def _sides(rows: _Rows) -> Array:
    sides = pc.index_in(pc.ascii_lower(_spelled(rows.table["side"])), pa.array(["src", "dst"]))
    rows.require(_is_valid(sides), "side", "A side is src or dst.")
    return np.asarray(sides)


def _capacities(rows: _Rows) -> Array:
    texts = _spelled(rows.table["capacity"])
    if pa.types.is_string(rows.table["capacity"].type):
        is_clear = ~np.asarray(pc.match_substring_regex(texts, _AMBIGUOUS), np.bool_)
        rows.require(is_clear, "capacity", "Its point could mark thousands. Write digits alone.")
        texts = pc.replace_substring_regex(texts, ",00?$", "")
    numbers = pc.if_else(pc.match_substring_regex(texts, _NUMBER), texts, "-1").cast(pa.float64())
    values: Array = np.asarray(numbers)
    rows.require(
        (values >= 0) & (values <= limits.MAX_WHOLE_VALUE) & (values == np.floor(values)),
        "capacity",
        f"A capacity is a whole number from 0 to {limits.MAX_WHOLE_VALUE}, in digits alone.",
    )
    return values.astype(np.int64)


def _refuse_repeats(rows: _Rows, chosen: Array, columns: Sequence[Column]) -> None:
    codes = np.full((len(columns), len(chosen)), -1)
    for code, column in zip(codes, columns, strict=True):
        present = slice(None) if column.is_present is None else column.is_present
        code[present] = to_arrow(column.ids).dictionary_encode().indices
    order = np.lexsort(codes)
    repeats = np.flatnonzero((codes[:, order[1:]] == codes[:, order[:-1]]).all(axis=0))
    if len(repeats):
        earliest = repeats[order[repeats + 1].argmin()]
        first, again = chosen[order[earliest : earliest + 2]].tolist()
        raise InputError(
            f"{rows.place(again)} lists the vertex {rows.table['vertex'][again].as_py()!r:.80} "
            f"again. {rows.place(first)} has it already. Give each vertex one capacity."
        )
