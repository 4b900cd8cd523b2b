"""Result tables, written and read back in the format that the file's extension names."""

from pathlib import PurePath
from typing import BinaryIO

import fastavro
import pyarrow as pa
import pyarrow.csv

from ..errors import InputError
from ..ids import from_arrow
from .avro.writer import AvroWriter
from .storage import list_files

FORMATS = (".avro", ".csv")

_ROWS_AT_ONCE = 1 << 17


def format_of(path: str) -> str:
    """The extension, if it is that of a known format."""
    extension = PurePath(path).suffix.lower()
    if extension not in FORMATS:
        raise InputError(f"Cannot tell the format of {path}. End its name in {', '.join(FORMATS)}.")
    return extension


def write_table(table: pa.Table, file: BinaryIO, path: str) -> None:
    """Write a table without nulls to the open file that will be `path`."""
    if format_of(path) == ".csv":
        pyarrow.csv.write_csv(table, file)
        return
    fields = dict(zip(table.schema.names, table.schema.types, strict=True))
    writer = AvroWriter(file, fields, record_name="Row")
    for batch in table.to_batches(_ROWS_AT_ONCE):
        writer.write([from_arrow(column) for column in batch.columns])


def read_table(path: str, columns: tuple[str, ...]) -> pa.Table:
    """Read the columns of a matching or certificate. Those of a text format come as text."""
    (stored,) = list_files([path])
    with stored.open() as file:
        try:
            if format_of(path) == ".csv":
                as_text = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(columns, "string"))
                return pyarrow.csv.read_csv(file, convert_options=as_text).select(columns)
            rows = list(fastavro.reader(file))
            return pa.table({name: [row[name] for row in rows] for name in columns})  # type: ignore
        except (ValueError, KeyError, EOFError) as error:
            raise InputError(f"Cannot read {', '.join(columns)} from {path}: {error}") from None
