"""Result tables as Avro. Unlike edges, their columns may have any name and any type."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, BinaryIO

import fastavro
import pyarrow as pa

from fewpass.connectors.avro.blocks import AvroFile, Split, read_chunks
from fewpass.connectors.avro.chunk_columns import decode_columns
from fewpass.connectors.avro.encoder import FieldType
from fewpass.connectors.avro.file_header import SYNC_BYTES, Header, header_bytes, read_header
from fewpass.connectors.avro.layout import field_names, layout_of
from fewpass.connectors.avro.writer import encode_blocks
from fewpass.connectors.results.cells import NAMING_COLUMNS, BadTable, locate, simplified
from fewpass.connectors.storage.files import StoredFile

#: The note in the header that lists the columns' own names, if Avro forbids one of them.
_NAMES_NOTE = "fewpass.names"

_PRIMITIVES = {pa.bool_(): "boolean", pa.float32(): "float", pa.float64(): "double"}


def legal_names(names: Sequence[str]) -> list[str]:
    """Distinct names of ASCII letters, digits and underscores. One that is such already stays."""
    chosen: list[str] = []
    for name in names:
        legal = re.sub(r"^(?=\d|\Z)|\W", "_", name, flags=re.ASCII)
        while legal in chosen or (legal != name and legal in names):
            legal += "_"
        chosen.append(legal)
    return chosen


def _storable(column: pa.Array) -> pa.Array:
    """The same values in plain layouts at every depth, and with names that Avro allows."""
    column = simplified(column)
    if pa.types.is_large_list(column.type):
        members = _storable(column.values)
        return pa.LargeListArray.from_arrays(column.offsets, members, mask=column.is_null())
    if pa.types.is_struct(column.type) and column.type.num_fields:
        names = legal_names([each.name for each in column.type])
        members = list(map(_storable, column.flatten()))
        return pa.StructArray.from_arrays(members, names, mask=column.is_null())
    return column


def _schema_of(choices: Sequence[pa.DataType], name: str, *, is_nullable: bool) -> Any:
    """`name` is for the Avro types that need one."""
    if choices[1:]:
        return ["null"] * is_nullable + [FieldType(each).schema(name) for each in choices]
    return FieldType(_storable(pa.nulls(0, choices[0])).type, is_nullable).schema(name)


def write_avro(
    file: BinaryIO,
    table: pa.Table,
    types: Mapping[str, Sequence[pa.DataType]],
    batches: Iterable[pa.RecordBatch],
) -> None:
    """Write batches of the table's rows. A column with several `types` has one in each batch."""
    names, fields = legal_names(table.column_names), []
    nullable = {
        name: table[name].null_count > 0 or name not in (*NAMING_COLUMNS, "group")
        for name in table.column_names
    }
    for number, (name, legal) in enumerate(zip(table.column_names, names, strict=True)):
        type_name = f"{name}_id" if name in NAMING_COLUMNS else f"Column{number}"
        field_schema = _schema_of(types[name], type_name, is_nullable=nullable[name])
        fields.append({"name": legal, "type": field_schema})
    schema = {"type": "record", "name": "Row", "fields": fields}
    notes = {"avro.schema": json.dumps(schema), "avro.codec": "null"}
    if names != table.column_names:
        notes[_NAMES_NOTE] = json.dumps(table.column_names)
    sync = os.urandom(SYNC_BYTES)
    file.write(header_bytes(notes, sync))
    for batch in filter(len, batches):
        columns, held = list(map(_storable, batch.columns)), []
        for name, column in zip(table.column_names, columns, strict=True):
            branch = nullable[name] + types[name].index(column.type) if types[name][1:] else None
            held.append(FieldType(column.type, nullable[name], branch))
        for block in encode_blocks(columns, held):
            file.writelines((block.counts, block.payload, sync))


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
