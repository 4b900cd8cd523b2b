"""Result tables as Avro. Unlike edges, their columns may have any name and any type."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import Any, BinaryIO

import fastavro
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.avro.arrow_types import schema_for, storable_type
from fewpass.connectors.avro.blocks import AvroFile, Split, read_chunks
from fewpass.connectors.avro.chunk_columns import decode_columns
from fewpass.connectors.avro.decimals import to_big_endian
from fewpass.connectors.avro.file_header import SYNC_BYTES, Header, header_bytes, read_header
from fewpass.connectors.avro.layout import field_names, layout_of
from fewpass.connectors.avro.varint import MAX_BYTES, write_long
from fewpass.connectors.results.cells import (
    NAMING_COLUMNS,
    BadTable,
    concatenated,
    joined_members,
    locate,
    simplified,
)
from fewpass.connectors.storage.files import StoredFile
from fewpass.core.compiling import Array, kernel
from fewpass.core.ids import Texts, from_arrow, to_arrow

#: The note in the header that lists the columns' own names, if Avro forbids one of them.
_NAMES_NOTE = "fewpass.names"

_PRIMITIVES = {pa.bool_(): "boolean", pa.float32(): "float", pa.float64(): "double"}

_NOTHING = pa.scalar(b"", pa.large_binary())


def legal_names(names: Sequence[str]) -> list[str]:
    """Distinct names of ASCII letters, digits and underscores. One that is such already stays."""
    chosen: list[str] = []
    for name in names:
        legal = re.sub(r"^(?=\d|\Z)|\W", "_", name, flags=re.ASCII)
        while legal in chosen or (legal != name and legal in names):
            legal += "_"
        chosen.append(legal)
    return chosen


def _schema_of(kind: pa.DataType, name: str) -> Any:
    """`name` is for the Avro types that need one. Members are numbered, so that theirs differ."""
    kind = simplified(pa.nulls(0, kind)).type
    if pa.types.is_large_list(kind):
        return {"type": "array", "items": _or_null(_schema_of(kind.value_type, f"{name}_item"))}
    if pa.types.is_struct(kind):
        members = zip(count(), legal_names([each.name for each in kind]), kind)
        fields = [
            {"name": legal, "type": _or_null(_schema_of(each.type, f"{name}_{number}"))}
            for number, legal, each in members
        ]
        return {"type": "record", "name": name, "fields": fields}
    return "null" if kind == pa.null() else _PRIMITIVES.get(kind) or schema_for(kind, name)


def _or_null(schema: Any) -> list[Any]:
    return ["null"] if schema == "null" else ["null", schema]


@kernel
def _write_longs(values: Array, offsets: Array, data: Array) -> None:
    for i in range(len(values)):
        offsets[i + 1] = write_long(data, offsets[i], values[i])


def _longs(values: Array) -> pa.Array:
    offsets, data = np.zeros(len(values) + 1, np.int64), np.empty(len(values) * MAX_BYTES, np.uint8)
    _write_longs(values.astype(np.int64), offsets, data)
    return to_arrow(Texts(offsets, data))


def _long(value: int) -> bytes:
    return concatenated(_longs(np.array([value])))


def _join(*parts: pa.Array | bytes) -> pa.Array:
    cells = (pa.scalar(each, _NOTHING.type) if isinstance(each, bytes) else each for each in parts)
    return pc.binary_join_element_wise(*cells, _NOTHING)


def _encode(column: pa.Array) -> pa.Array:
    """The bytes of each value of a simplified column without nulls."""
    kind = column.type
    if pa.types.is_large_list(kind):
        lengths = np.diff(column.offsets.to_numpy())
        members = joined_members(column, _encode_in_union(column.values), _NOTHING)
        return pc.if_else(lengths == 0, _longs(lengths), _join(_longs(lengths), members, b"\0"))
    if pa.types.is_struct(kind):
        return _join(pa.repeat(_NOTHING, len(column)), *map(_encode_in_union, column.flatten()))
    if kind in _PRIMITIVES:
        values = column.to_numpy(zero_copy_only=False)
        return to_arrow(Texts(np.arange(len(values) + 1) * values.itemsize, values.view(np.uint8)))
    stored = storable_type(kind)
    ids = from_arrow(column.cast(stored))
    if not isinstance(ids, Texts):
        return _longs(ids)
    if stored == pa.uuid() or pa.types.is_fixed_size_binary(stored):
        return to_arrow(ids)
    if pa.types.is_decimal(stored):
        ids = Texts(*to_big_endian(ids.data, stored.byte_width))
    return _join(_longs(np.diff(ids.offsets)), to_arrow(ids))


def _encode_in_union(column: pa.Array, branch: int = 1) -> pa.Array:
    """Each value after the number of its branch. That of null is 0."""
    column = simplified(column)
    nulls = pa.repeat(pa.scalar(_long(0), _NOTHING.type), len(column))
    if column.null_count == len(column):
        return nulls
    values = _join(_long(branch), _encode(simplified(column.drop_null())))
    return pc.replace_with_mask(nulls, column.is_valid(), values)


def write_avro(
    file: BinaryIO,
    table: pa.Table,
    types: Mapping[str, Sequence[pa.DataType]],
    batches: Iterable[pa.RecordBatch],
) -> None:
    """Write batches of the table's rows. A column with several `types` has one in each batch."""
    names, fields = legal_names(table.column_names), []
    for number, (name, legal) in enumerate(zip(table.column_names, names, strict=True)):
        may_be_null = table[name].null_count > 0 or name not in (*NAMING_COLUMNS, "group")
        type_name = f"{name}_id" if name in NAMING_COLUMNS else f"Column{number}"
        schemas = [_schema_of(each, type_name) for each in types[name]]
        branches = ["null"] * (may_be_null and schemas != ["null"]) + schemas
        is_union = may_be_null or branches[1:]
        fields.append({"name": legal, "type": branches if is_union else branches[0]})
    schema = {"type": "record", "name": "Row", "fields": fields}
    notes = {"avro.schema": json.dumps(schema), "avro.codec": "null"}
    if names != table.column_names:
        notes[_NAMES_NOTE] = json.dumps(table.column_names)
    sync = os.urandom(SYNC_BYTES)
    file.write(header_bytes(notes, sync))
    for batch in filter(len, batches):
        cells = []
        for field, choices, column in zip(fields, types.values(), batch.columns, strict=True):
            if isinstance(field["type"], list):
                from_end = len(choices) - (choices.index(column.type) if choices[1:] else 0)
                cells.append(_encode_in_union(column, len(field["type"]) - from_end))
            else:
                cells.append(_encode(simplified(column)))
        rows = concatenated(_join(*cells))
        file.write(_long(len(batch)) + _long(len(rows)) + rows + sync)


def _disguised(schema: str) -> tuple[str, dict[str, pa.DataType | None]]:
    """A schema of the same bytes in which the decoder of ids can read booleans and floats.

    Also the true type of each field that was changed, and None for each that holds many values.
    """
    root = json.loads(schema)
    true_types: dict[str, pa.DataType | None] = {}
    for field in root.get("fields", ()) if isinstance(root, dict) else ():
        branches = field["type"] if isinstance(field["type"], list) else [field["type"]]
        kinds = [each["type"] if isinstance(each, dict) else each for each in branches]
        if any(each in ("array", "map", "record") for each in kinds):
            true_types[field["name"]] = None
        for arrow_type, kind in _PRIMITIVES.items():
            if [each for each in kinds if each != "null"] == [kind]:
                fixed = {"type": "fixed", "name": kind + "s", "size": arrow_type.bit_width // 8}
                disguise = "int" if kind == "boolean" else fixed
                branches[kinds.index(kind)] = disguise
                field["type"] = branches if isinstance(field["type"], list) else disguise
                true_types[field["name"]] = arrow_type
    return json.dumps(root), true_types


def read_avro(stored: StoredFile, wanted: Sequence[str]) -> pa.Table:
    """The wanted columns that are there."""
    header = read_header(stored)
    names = field_names(header.schema, stored.path)
    schema, true_types = _disguised(header.schema)
    names += [name for name in true_types if name not in names]
    own_names = _own_names(header)
    found = locate([own_names.get(name, name) for name in names], wanted)
    fields = {name: names[position] for name, position in found.items()}
    nested = [field for field in fields.values() if true_types.get(field, ...) is None]
    flat = [field for field in fields.values() if field not in nested]
    layout = layout_of(schema, flat, stored.path)
    if not layout.slots:
        raise BadTable(f"it has no column of ids. It needs {', '.join(wanted)}")
    whole = Split(AvroFile(stored, header, layout), header.length, stored.size)
    batches = [batch for chunk in read_chunks([whole], 0) for batch in decode_columns(chunk)]
    columns = _read_nested(stored, nested) if nested else {}
    for place, (field, id_type) in enumerate(zip(flat, layout.id_types, strict=True)):
        true_type = true_types.get(field) or getattr(id_type, "storage_type", id_type)
        true_type = id_type if id_type == pa.uuid() else true_type
        parts = [batch[place].to_arrow(id_type) for batch in batches]
        parts = [
            each.cast(true_type) if true_type == pa.bool_() else each.view(true_type)
            for each in parts
        ]
        columns[field] = pa.chunked_array(parts, true_type)
    return pa.table({name: columns[field] for name, field in fields.items()})


def _own_names(header: Header) -> dict[str, str]:
    try:
        names = json.loads(header.notes.get(_NAMES_NOTE, "[]"))
        return dict(zip(legal_names(names), names, strict=True))
    except (ValueError, TypeError):
        raise BadTable("its list of column names is corrupt") from None


def _read_nested(stored: StoredFile, fields: Sequence[str]) -> dict[str, pa.Array]:
    """Lists and structs, a row at a time. Only a matching has them."""
    try:
        with stored.open() as file:
            rows: list[Any] = list(fastavro.reader(file))
        return {field: pa.array([row[field] for row in rows]) for field in fields}
    except (
        ValueError,
        LookupError,
        ArithmeticError,
        fastavro.schema.SchemaParseException,
    ) as error:
        raise BadTable(f"a row is beyond what Python can hold: {error}") from None
