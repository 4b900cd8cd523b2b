"""Result tables, written and read back in the format that the file's extension names."""

import gzip
import zlib
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import BinaryIO, cast

import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.results.cells import BadTable, locate
from fewpass.connectors.results.result_avro import read_avro, write_avro
from fewpass.connectors.results.result_lines import DelimitedLines, json_lines
from fewpass.connectors.results.result_text import read_delimited, read_json_lines
from fewpass.connectors.storage.files import StoredFile, list_files
from fewpass.connectors.tables.id_types import UUID_STRING, interpret
from fewpass.errors import InputError

FORMATS = (".avro", ".parquet", ".csv", ".tsv", ".jsonl")
_TEXT_FORMATS = FORMATS[2:]
_GZIP, _GZIP_LEVEL = ".gz", 3

MATCHING_COLUMNS = ("src", "dst")
CERTIFICATE_COLUMNS = ("vertex", "side", "group")

#: Metadata of a column of strings, for the formats that can say more than that: its ids are
#: UUIDs, or those of the side named are integers.
_IS_UUID, INTEGER_SIDE = b"fewpass.is_uuid", b"fewpass.integer_side"

#: Few enough that their text fits one Arrow array, even with ids of the greatest length.
ROWS_AT_ONCE = 1 << 12

_DELIMITERS = {".csv": ",", ".tsv": "\t"}


def _is_gzipped(path: str) -> bool:
    return path.lower().endswith(_GZIP)


def format_of(path: str) -> str:
    """The extension before any `.gz`, if it is that of a known format."""
    extension = PurePath(path.lower().removesuffix(_GZIP)).suffix
    if extension not in (_TEXT_FORMATS if _is_gzipped(path) else FORMATS):
        raise InputError(
            f"Cannot tell the format of {path}. End its name in {', '.join(FORMATS)}, "
            f"or in one of the last three and {_GZIP}."
        )
    return extension


def id_field(name: str, id_type: pa.DataType) -> pa.Field:
    """The field of a result's column. Its type is one that every Arrow library knows."""
    if id_type == UUID_STRING:
        return pa.field(name, pa.string(), metadata={_IS_UUID: b""})
    return pa.field(name, id_type)


def write_table(table: pa.Table, file: BinaryIO, path: str, *, no_escape: bool = False) -> int:
    """Write a table to the open file that will be `path`.

    Returns the number of cells that got an apostrophe, so that no spreadsheet runs them.
    """
    extension = format_of(path)
    if _is_gzipped(path):
        # With no name and no time in it, the same table gives the same bytes.
        with gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) as packed:
            plain_path = path[: -len(_GZIP)]
            return write_table(table, cast(BinaryIO, packed), plain_path, no_escape=no_escape)
    if extension in _DELIMITERS:
        lines = DelimitedLines(_DELIMITERS[extension], no_escape=no_escape)
        file.write(lines.header(table.column_names))
        for batch in table.to_batches(ROWS_AT_ONCE):
            file.write(lines.rows(batch))
        return lines.escaped
    if extension == ".parquet":
        import pyarrow.parquet

        pyarrow.parquet.write_table(table, file)
    elif extension == ".avro":
        types = {field.name: _avro_types(field) for field in table.schema}
        write_avro(file, table, types, _typed_batches(table))
    else:
        for batch in _typed_batches(table):
            file.write(json_lines(batch))
    return 0


def _avro_types(field: pa.Field) -> list[pa.DataType]:
    notes = field.metadata or {}
    if INTEGER_SIDE in notes:
        return [pa.int64(), pa.string()]
    return [UUID_STRING if _IS_UUID in notes else field.type]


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


def read_table(
    path: str, columns: Sequence[str], *, optional: Sequence[str] = (), no_escape: bool = False
) -> pa.Table:
    """The columns, and those optional ones that are there, in the types that the file gives them.

    From CSV and TSV these are all strings. `path` may also be a folder of parts, as Spark writes
    under such a name.
    """
    format_of(path)
    parts = []
    for stored in list_files([path]):
        try:
            table = _read_file(stored, path, [*columns, *optional], no_escape)
            table.validate(full=True)
            parts.append(select_columns(table, columns, optional))
        except (BadTable, pa.ArrowException, OSError, EOFError, UnicodeError, zlib.error) as error:
            if isinstance(error, MemoryError):
                raise
            raise InputError(f"Cannot read {stored.path}: {str(error).rstrip('.')}.") from None
    try:
        return pa.concat_tables(parts, promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError) as error:
        raise InputError(f"The parts of {path} differ in their types: {error}") from None


def _read_file(stored: StoredFile, path: str, wanted: Sequence[str], no_escape: bool) -> pa.Table:
    extension = format_of(path)
    if extension == ".avro":
        return read_avro(stored, wanted)
    if extension == ".parquet":
        return _read_parquet(stored, wanted)
    content = stored.read(0, stored.size)
    if _is_gzipped(stored.path):
        content = gzip.decompress(content)
    if extension == ".jsonl":
        return read_json_lines(content, wanted)
    return read_delimited(content, wanted, no_escape=no_escape)


def _read_parquet(stored: StoredFile, columns: Sequence[str]) -> pa.Table:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(stored.read(0, stored.size)))
    names = file.schema_arrow.names
    return file.read([names[position] for position in locate(names, columns).values()])


def select_columns(
    table: pa.Table, columns: Sequence[str], optional: Sequence[str] = ()
) -> pa.Table:
    """Just these columns, under exactly these names. If `side` is left out, it is null."""
    found = locate(table.column_names, [*columns, *optional])
    if missing := [name for name in columns if name not in found and name != "side"]:
        raise BadTable(f"it has no column {missing[0]}. It needs {', '.join(columns)}")
    if "side" in columns and "side" not in found:
        found["side"], table = table.num_columns, table.append_column("side", pa.nulls(len(table)))
    names = [name for name in dict.fromkeys([*columns, *optional]) if name in found]
    return table.select([found[name] for name in names]).rename_columns(names)


def as_ids(column: pa.ChunkedArray, id_type: pa.DataType) -> pa.ChunkedArray:
    """A table's column in the input's type, with null for whatever cannot be such an id."""
    return pa.chunked_array([interpret(chunk, id_type) for chunk in column.chunks], id_type)


def read_matching(
    path: str,
    id_types: Sequence[pa.DataType],
    *,
    drop_foreign: bool = False,
    no_escape: bool = False,
) -> pa.Table:
    """Columns `src` and `dst` in the given types, without nulls.

    A row with an id that is missing or cannot be of its type is an error, unless `drop_foreign`.
    """
    found = read_table(path, MATCHING_COLUMNS, no_escape=no_escape)
    table = pa.table(list(map(as_ids, found.columns, id_types)), MATCHING_COLUMNS)
    is_whole = pc.and_(table["src"].is_valid(), table["dst"].is_valid())
    if not drop_foreign and (row := pc.index(is_whole, False).as_py()) >= 0:
        raise InputError(
            f"Row {row + 1} of {path} lacks an id of the input's types, which are "
            f"{id_types[0]} and {id_types[1]}. Give a matching of this graph."
        )
    return table.filter(is_whole)
