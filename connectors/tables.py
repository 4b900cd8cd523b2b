"""A table other than the edges, such as a matching, read whole through the same formats."""

import os
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.columns.numerals import as_ids
from fewpass.connectors.columns.python_values import first_opaque, to_column, unmixed
from fewpass.connectors.columns.spelling import interpret, unescaped, widen
from fewpass.connectors.columns.types import common_type, is_string, plain_column
from fewpass.connectors.inputs import open_input
from fewpass.connectors.projection import constant_column, with_nulls
from fewpass.connectors.selection import Fields, listing
from fewpass.connectors.sniffing.cells import MARKS
from fewpass.connectors.source import Cursor, Expected, Place, Remarks, Request, Schema, Source
from fewpass.connectors.storage.files import StoredFile
from fewpass.connectors.storage.partitions import folder_fields
from fewpass.connectors.storage.temporary import TemporaryFiles
from fewpass.core.option_declaration import InMemory
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

MATCHING_COLUMNS = ("src", "dst")
VALUE_COLUMNS = ("weight", "cost")
CERTIFICATE_COLUMNS = ("vertex", "side", "group")
_PRICE_COLUMNS = ("price", "bonus", "tight", "odd_set", "inside")
PROOF_COLUMNS = CERTIFICATE_COLUMNS + _PRICE_COLUMNS
UNMATCHED_COLUMNS = ("vertex", "side", "room")


def group_column(name: str, own_columns: Sequence[str]) -> str:
    """What a table calls a field of `--by`. A certificate calls the field `group` "by_group"."""
    return f"by_{name}" if name in own_columns else name


@dataclass(frozen=True)
class GivenTable:
    """The expected columns that a table has, in the types that it gives them."""

    columns: pa.Table
    #: Names each row, by its file and line.
    place: Place
    #: The names of its other columns.
    ignored: Sequence[str] = ()
    #: Its files, with versions that change whenever their rows do. None for an object.
    fingerprint: list[StoredFile] | None = None

    @classmethod
    def concatenate(cls, tables: Sequence["GivenTable"], title: str) -> "GivenTable":
        """The rows of all. A column that some of them lack is null there."""
        starts = [0, *accumulate(len(each.columns) for each in tables)]
        names = dict.fromkeys(name for each in tables for name in each.columns.column_names)
        columns = {}
        for name in names:
            chunks = [
                chunk
                for table in (each.columns for each in tables)
                for chunk in (
                    table[name].chunks if name in table.column_names else [pa.nulls(len(table))]
                )
            ]
            types = {chunk.type for chunk in chunks} - {pa.null()}
            # An id in parts is a list in Parquet, and the JSON of that list in CSV.
            is_mixed = len(set(map(pa.types.is_nested, types))) > 1
            wider = pa.string() if is_mixed else common_type(types)
            try:
                columns[name] = pa.chunked_array([widen(chunk, wider) for chunk in chunks], wider)
            except pa.ArrowException as error:
                raise InputError(
                    f"The types of {name} in {title} differ too much: {error}"
                ) from None

        def place(row: int) -> str:
            number = bisect_right(starts, row) - 1
            return tables[number].place(row - starts[number])

        ignored = list(dict.fromkeys(name for each in tables for name in each.ignored))
        return cls(pa.table(columns), place, ignored)


def read_table(
    given: Any, expected: Expected, options: ReadOptions, remarks: Remarks | None = None
) -> GivenTable:
    """A file, folder, lake table, pipe or frame. Tuples hold the columns in their order.

    The options that describe the layout of the edges, such as `--delimiter`, do not apply.
    """
    given = given.table if isinstance(given, InMemory) else given
    if isinstance(given, dict):
        given = _from_columns(given, expected.title)
    plain = replace(
        options, format=None, delimiter=None, header=None, quoting=None, bipartite=False
    )
    remarks = remarks or Remarks()
    # In `runs/cost=km/pairs.csv`, the folder may only tell runs apart, and be no column.
    given_keys = (
        folder_fields(f"{os.fsdecode(given)}/") if isinstance(given, str | os.PathLike) else {}
    )
    with TemporaryFiles(options.temp_dir) as temporary:
        opened = open_input(given, plain, temporary, expected)
        remarks.tell(opened.remarks)
        tables = [
            each
            for source in opened.sources
            for each in _read(source, expected, options, remarks, given_keys)
        ]
    if not tables:
        tables = [GivenTable(pa.table(dict.fromkeys(expected.columns, pa.nulls(0))), str)]
    return replace(GivenTable.concatenate(tables, expected.title), fingerprint=opened.fingerprint)


def _from_columns(columns: Mapping[Any, Any], title: str) -> pa.Table:
    try:
        return pa.table({name: to_column(values) for name, values in columns.items()})
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"Cannot read {title} as a dictionary of columns: {error}.") from None


def _read(
    source: Source,
    expected: Expected,
    options: ReadOptions,
    remarks: Remarks,
    given_keys: Mapping[str, Any],
) -> Iterator[GivenTable]:
    schema = source.schema
    assert schema is not None
    is_escaped = schema.is_untyped and not options.no_escape
    if is_escaped:
        schema = replace(
            schema, names=tuple(unescaped(pa.array(schema.names, pa.string())).to_pylist())
        )
    fields = Fields(schema)
    positions = _find_columns(schema, fields, expected)
    for name in given_keys.keys() - set(expected.id_columns) if expected.is_result else ():
        if positions.get(name) in fields.constants:
            del positions[name]
    used = {*positions.values(), *range(len(schema.names), len(schema.fields))}
    ignored = [
        name
        for n, name in enumerate(fields.names)
        if n not in used and name and name not in given_keys
    ]
    request = Request(
        others=tuple(n for n in dict.fromkeys(positions.values()) if n not in fields.constants)
    )
    for batch in (batch for part in source.parts(request, Cursor()) for batch in part()):
        remarks.tell(batch.remarks)
        if faults := [(mask.argmax(), text) for text, mask in batch.faults.items() if mask.any()]:
            row, fault = min(faults)
            record = batch.describe(int(row))
            raise InputError(f"{record} {fault}. Mend that row of {expected.title}.")
        columns = {}
        for name, position in positions.items():
            if position in fields.constants:
                column = constant_column(fields.constants[position], batch.rows)
            else:
                column = _spelled(plain_column(batch.columns[position]), name, expected.title)
            if name in expected.id_columns and not expected.is_result:
                column = with_nulls(column, options.null or ())
            if is_escaped and is_string(column.type):
                column = unescaped(column)
            if name in expected.id_columns and options.numeric_ids and column.type == pa.string():
                column = as_ids(column, MARKS[options.decimal or "point"])
            columns[name] = column
        if schema.is_untyped and expected.is_result:
            _fill_empty_ids(columns)
        yield GivenTable(pa.table(columns), batch.place, ignored)


def _spelled(column: pa.Array, name: str, title: str) -> pa.Array:
    if (row := first_opaque(column)) is not None:
        raise InputError(
            f"Cannot use {title}: its {name} {unmixed(column)[row]} is no number or string."
        )
    return unmixed(column)


def _find_columns(schema: Schema, fields: Fields, expected: Expected) -> dict[str, int]:
    wanted = [*expected.columns, *expected.optional]
    if schema.is_positional:
        order = expected.tuple_order or wanted
        if not len(expected.columns) <= len(schema.names) <= len(order):
            raise InputError(f"Each row of {expected.title} must be ({', '.join(order)}).")
        return {name: position for position, name in enumerate(order[: len(schema.names)])}
    found = {name: fields.named(name) for name in wanted}
    # A name in another case does not count if it is wanted for itself, as `Weight` beside `weight`.
    positions = {
        name: n
        for name, n in found.items()
        if n is not None and (fields.names[n] == name or fields.names[n] not in found)
    }
    if absent := [name for name in expected.columns if name not in positions]:
        raise InputError(
            f"{schema.where} has no column {absent[0]}. It needs {', '.join(expected.columns)}. "
            f"{listing(fields.names)}"
        )
    return positions


def _fill_empty_ids(columns: dict[str, pa.Array]) -> None:
    """In text, an empty cell of an id is an empty id. But the row of an odd set names no vertex."""
    for name in columns.keys() & {"src", "dst", "vertex"}:
        if (column := columns[name]).null_count:
            filled = column.cast(pa.string()).fill_null("")
            is_set = columns["odd_set"].is_valid() if "odd_set" in columns else False
            columns[name] = pc.if_else(is_set, column.cast(pa.string()), filled)


def as_type(column: pa.ChunkedArray, id_type: pa.DataType) -> pa.ChunkedArray:
    """A table's column in the input's type, with null for whatever cannot be such an id."""
    return pa.chunked_array([interpret(chunk, id_type) for chunk in column.chunks], id_type)


def read_matching(given: Any, options: ReadOptions, by: Sequence[str] = ()) -> pa.Table:
    """The columns `src` and `dst`, those of `--by`, and any weights or costs."""
    value = [options.objective.column] if options.objective.column else []
    order = [*MATCHING_COLUMNS, *value, *by]
    return _read_result(given, "matching", MATCHING_COLUMNS, VALUE_COLUMNS, by, order, options)


def read_certificate(given: Any, options: ReadOptions, by: Sequence[str] = ()) -> pa.Table:
    """Its own columns, and those of `--by`. It needs no `side` unless its graph is bipartite."""
    by = [group_column(name, PROOF_COLUMNS) for name in by]
    order = [*(PROOF_COLUMNS if options.objective.column else CERTIFICATE_COLUMNS), *by]
    needed, optional = ("vertex", "group"), ("side", *_PRICE_COLUMNS)
    table = _read_result(given, "certificate", needed, optional, by, order, options)
    return (
        table if "side" in table.column_names else table.append_column("side", pa.nulls(len(table)))
    )


def read_unmatched(given: Any, options: ReadOptions, by: Sequence[str] = ()) -> pa.Table:
    by = [group_column(name, UNMATCHED_COLUMNS) for name in by]
    return _read_result(given, "unmatched vertices", UNMATCHED_COLUMNS[:2], (), by, (), options)


def _read_result(
    given: Any,
    what: str,
    needed: Sequence[str],
    optional: Sequence[str],
    by: Sequence[str],
    order: Sequence[str],
    options: ReadOptions,
) -> pa.Table:
    optional, id_columns = [*dict.fromkeys([*optional, *by])], ["src", "dst", "vertex", *by]
    expected = Expected(f"the {what}", needed, optional, id_columns, order, is_result=True)
    table = read_table(given, expected, options).columns
    for name in (name for name in by if name not in table.column_names):
        if len(table):
            raise InputError(f"The {what} has no column {name}. Was it made with this --by?")
        table = table.append_column(name, pa.nulls(0))
    return table
