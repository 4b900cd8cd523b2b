"""Result tables, written and read back in the format that the file's extension names."""

from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.avro.blocks import AvroFile, Split, read_chunks
from fewpass.connectors.avro.chunk_columns import decode_columns
from fewpass.connectors.avro.file_header import read_header
from fewpass.connectors.avro.layout import field_names, layout_of
from fewpass.connectors.avro.slot_values import Column
from fewpass.connectors.avro.writer import AvroWriter
from fewpass.connectors.results.result_text import (
    BadTable,
    delimited_lines,
    json_lines,
    locate,
    read_delimited,
    read_json_lines,
)
from fewpass.connectors.storage.files import StoredFile, list_files
from fewpass.connectors.tables.id_types import UUID_STRING, interpret
from fewpass.errors import InputError

FORMATS = (".avro", ".parquet", ".csv", ".tsv", ".jsonl")

MATCHING_COLUMNS = ("src", "dst")
CERTIFICATE_COLUMNS = ("vertex", "side", "group")

#: Metadata of a column of strings, for the formats that can say more than that: its ids are
#: UUIDs, or those of the side named are integers.
_IS_UUID, INTEGER_SIDE = b"fewpass.is_uuid", b"fewpass.integer_side"

#: Few enough that their text fits one Arrow array, even with ids of the greatest length.
ROWS_AT_ONCE = 1 << 12

_DELIMITERS = {".csv": ",", ".tsv": "\t"}


def format_of(path: str) -> str:
    """The extension, if it is that of a known format."""
    extension = PurePath(path).suffix.lower()
    if extension not in FORMATS:
        raise InputError(f"Cannot tell the format of {path}. End its name in {', '.join(FORMATS)}.")
    return extension


def id_field(name: str, id_type: pa.DataType) -> pa.Field:
    """The field of a result's column. Its type is one that every Arrow library knows."""
    if id_type == UUID_STRING:
        return pa.field(name, pa.string(), metadata={_IS_UUID: b""})
    return pa.field(name, id_type)


def write_table(table: pa.Table, file: BinaryIO, path: str) -> None:
    """Write a table without nulls to the open file that will be `path`."""
    extension = format_of(path)
    if extension == ".parquet":
        import pyarrow.parquet

        pyarrow.parquet.write_table(table, file)
    elif extension == ".avro":
        fields = {field.name: _avro_types(field) for field in table.schema}
        writer = AvroWriter(file, fields, record_name="Row")
        for batch in _typed_batches(table):
            writer.write(batch.columns)
    elif extension == ".jsonl":
        for batch in _typed_batches(table):
            file.write(json_lines(batch))
    else:
        file.write(_DELIMITERS[extension].join(table.column_names).encode() + b"\n")
        for batch in table.to_batches(ROWS_AT_ONCE):
            file.write(delimited_lines(batch, _DELIMITERS[extension]))


def _avro_types(field: pa.Field) -> pa.DataType | tuple[pa.DataType, ...]:
    notes = field.metadata or {}
    if INTEGER_SIDE in notes:
        return pa.int64(), pa.string()
    return UUID_STRING if _IS_UUID in notes else field.type


def _typed_batches(table: pa.Table) -> Iterator[pa.RecordBatch]:
    """The rows, with the ids of an `INTEGER_SIDE` as integers again."""
    side = (table.field(0).metadata or {}).get(INTEGER_SIDE)
    for batch in table.to_batches(ROWS_AT_ONCE):
        if side is None:
            yield batch
            continue
        is_integer = pc.equal(batch["side"], side.decode())
        rows = batch.filter(is_integer)
        yield rows.set_column(0, "vertex", rows["vertex"].cast(pa.int64()))
        yield batch.filter(pc.invert(is_integer))


def read_table(path: str, columns: Sequence[str]) -> pa.Table:
    """The columns of a matching or certificate, in the types that the file gives them.

    `path` may also be a folder of parts, as Spark writes under such a name.
    """
    extension = format_of(path)
    parts = [_read_file(stored, extension, columns) for stored in list_files([path])]
    try:
        return pa.concat_tables(parts, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"The parts of {path} differ in their types: {error}") from None


def _read_file(stored: StoredFile, extension: str, columns: Sequence[str]) -> pa.Table:
    try:
        if extension == ".avro":
            table = _read_avro(stored, columns)
        elif extension == ".parquet":
            table = _read_parquet(stored, columns)
        else:
            read = read_json_lines if extension == ".jsonl" else read_delimited
            table = read(stored.read(0, stored.size), columns)
        table.validate(full=True)
        return select_columns(table, columns)
    except (BadTable, pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"Cannot read {stored.path}: {str(error).rstrip('.')}.") from None


def _read_avro(stored: StoredFile, columns: Sequence[str]) -> pa.Table:
    header = read_header(stored)
    names = field_names(header.schema, stored.path)
    found = locate(names, columns)
    layout = layout_of(header.schema, [names[position] for position in found.values()], stored.path)
    schema = pa.schema(map(id_field, found, layout.id_types))
    if not layout.slots:
        raise BadTable(f"it has no column of ids. It needs {', '.join(columns)}")
    whole = Split(AvroFile(stored, header, layout), header.length, stored.size)
    batches = [
        pa.record_batch(list(map(Column.to_arrow, decoded, schema.types)), schema)
        for chunk in read_chunks([whole], 0)
        for decoded in decode_columns(chunk)
    ]
    return pa.Table.from_batches(batches, schema)


def _read_parquet(stored: StoredFile, columns: Sequence[str]) -> pa.Table:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(stored.read(0, stored.size)))
    names = file.schema_arrow.names
    return file.read([names[position] for position in locate(names, columns).values()])


def select_columns(table: pa.Table, columns: Sequence[str]) -> pa.Table:
    """Just these columns, under exactly these names. Only `side` may be left out."""
    found = locate(table.column_names, columns)
    if missing := [name for name in columns if name not in found and name != "side"]:
        raise BadTable(f"it has no column {missing[0]}. It needs {', '.join(columns)}")
    if "side" in columns and "side" not in found:
        found["side"], table = table.num_columns, table.append_column("side", pa.nulls(len(table)))
    return table.select([found[name] for name in columns]).rename_columns(list(columns))


def as_ids(column: pa.ChunkedArray, id_type: pa.DataType) -> pa.ChunkedArray:
    """A table's column in the input's type, with null for whatever cannot be such an id."""
    return pa.chunked_array([interpret(chunk, id_type) for chunk in column.chunks], id_type)


def read_matching(
    path: str, id_types: Sequence[pa.DataType], *, drop_foreign: bool = False
) -> pa.Table:
    """Columns `src` and `dst` in the given types, without nulls.

    A row with an id that is missing or cannot be of its type is an error, unless `drop_foreign`.
    """
    found = read_table(path, MATCHING_COLUMNS)
    table = pa.table(list(map(as_ids, found.columns, id_types)), MATCHING_COLUMNS)
    is_whole = pc.and_(table["src"].is_valid(), table["dst"].is_valid())
    if not drop_foreign and (row := pc.index(is_whole, False).as_py()) >= 0:
        raise InputError(
            f"Row {row + 1} of {path} lacks an id of the input's types, which are "
            f"{id_types[0]} and {id_types[1]}. Give a matching of this graph."
        )
    return table.filter(is_whole)


def read_certificate(path: str) -> pa.Table:
    """Columns `vertex`, `side` and `group`, unchecked, in the types that the file gives them."""
    return read_table(path, CERTIFICATE_COLUMNS)
