"""Delta tables. `deltalake` says which files and rows are current, and they are read as Parquet."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from fewpass.connectors.edges.batch_making import make_batch
from fewpass.connectors.edges.read_once import Batch
from fewpass.connectors.edges.selection import Selection
from fewpass.connectors.storage.files import StoredFile, is_url
from fewpass.connectors.tables.parquet import Parquet
from fewpass.connectors.tables.typed_columns import choose_columns, column_at
from fewpass.core.options import ReadOptions
from fewpass.errors import InfrastructureError, InputError

LOG_FOLDER = "_delta_log"

#: What a reader must understand, and does or need not here. Others would change the rows unseen.
_KNOWN_FEATURES = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
    "variantType-preview",
}

_PHYSICAL_NAME = b"delta.columnMapping.physicalName"


@dataclass(frozen=True)
class LiveFile:
    """What the log says about a data file of the current version."""

    #: The table's, in which each field may note the name that files give it.
    schema: pa.Schema
    partition: Mapping[str, pa.Scalar]
    #: Which rows are not deleted, if some are. Rows beyond its end are not deleted.
    is_live: pa.Array | None
    #: Changes whenever the rows do, although the file stays the same.
    digest: str


def read_log(root: str) -> tuple[int, dict[str, LiveFile]]:
    """The current version of the table in the folder `root`, and its files by path."""
    try:
        from deltalake import DeltaTable
    except ImportError:
        raise InputError(
            f"{root} is a Delta table, whose files also hold deleted rows. "
            "To read it, run: pip install 'fewpass[delta]'"
        ) from None
    with _explaining(root):
        table = DeltaTable(root, storage_options=_storage_options(root))
        protocol = table.protocol()
        if unknown := set(protocol.reader_features or ()) - _KNOWN_FEATURES:
            raise ValueError(f"it uses {', '.join(sorted(unknown))}")
        schema = pa.schema(table.schema().to_arrow())
        actions = pa.table(table.get_add_actions())
        masks: dict[str, pa.Array] = {}
        if "deletionVectors" in (protocol.reader_features or ()):
            for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
                for uri, mask in zip(*batch.columns, strict=True):
                    masks[_located(root, uri.as_py())] = mask.values
        files, layout = {}, json.dumps(json.loads(table.schema().to_json()), sort_keys=True)
        keys = table.metadata().partition_columns
        vectors = actions["deletion_vector"] if "deletion_vector" in actions.column_names else None
        for row, uri in enumerate(actions["path"].to_pylist()):
            path, vector = _located(root, uri), None if vectors is None else vectors[row].as_py()
            values = actions["partition"][row] if keys else {}
            partition = {key: _by_either_name(values, schema.field(key)) for key in keys}
            digest = hashlib.sha256(repr((layout, str(values), vector)).encode()).hexdigest()[:16]
            files[path] = LiveFile(schema, partition, masks.pop(path, None), digest)
        if masks:
            raise ValueError(f"it deletes rows of {min(masks)}, which is not among its files")
        return table.version(), files


def _by_either_name(values: Any, field: pa.Field) -> pa.Scalar:
    return values[field.name if field.name in values else _physical_name(field)]


def _located(root: str, uri: str) -> str:
    path = unquote(uri).removeprefix("file://").removeprefix("file:")
    path = "s3" + path[3:] if path.startswith(("s3a://", "s3n://")) else path
    if is_url(path):
        return path
    return f"{root}/{path}" if is_url(root) else _below(root, os.path.join(root, path))


def _below(root: str, path: str) -> str:
    """The library resolves links in the table's own path."""
    real = os.path.join(os.path.realpath(root), "")
    return os.path.join(root, path.removeprefix(real))


def _storage_options(root: str) -> dict[str, str]:
    """The library reads the AWS_* variables itself, but wants leave to use a plain-HTTP server."""
    endpoint = os.getenv("AWS_ENDPOINT_URL_S3") or os.getenv("AWS_ENDPOINT_URL")
    if not root.startswith("s3://") or not endpoint:
        return {}
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ALLOW_HTTP": str(endpoint.startswith("http:")).lower(),
    }


@contextmanager
def _explaining(root: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        is_storage = isinstance(error, OSError) and is_url(root)
        cause = str(error).strip().partition("\n")[0][:300]
        advice = "Check access to it." if is_storage else "Mend it, or export its rows as Parquet."
        raise (InfrastructureError if is_storage else InputError)(
            f"Cannot read the Delta table {root}: {cause}. {advice}"
        ) from None


def _physical_name(field: pa.Field) -> str:
    return str((field.metadata or {}).get(_PHYSICAL_NAME, field.name.encode()).decode())


class DeltaPart(Parquet):
    """A data file, with the table's names and types, its partition, and no deleted rows."""

    def __init__(self, stored: StoredFile, live: LiveFile, options: ReadOptions) -> None:
        self._live = live
        super().__init__(stored, options)

    def _choose(self, schema: pa.Schema) -> None:
        self.selection, self._paths = choose_columns(self._live.schema, self._options, self.where)
        fields = (self._live.schema.field(path[0]) for path in self._paths.values())
        self._fields, self._stored_schema = {field.name: field for field in fields}, schema

    def _stored_names(self) -> list[str]:
        names = map(_physical_name, self._fields.values())
        return [name for name in names if name in self._stored_schema.names]

    def _batch(self, selection: Selection, piece: pa.RecordBatch, done: int) -> Batch:
        is_live = (
            None if self._live.is_live is None else self._live.is_live[done : done + len(piece)]
        )
        rows = np.arange(len(piece))
        if is_live is not None:
            rows = np.delete(rows, np.flatnonzero(~is_live.to_numpy(zero_copy_only=False)))
        columns = {
            name: self._column(piece, field).take(rows) for name, field in self._fields.items()
        }
        return make_batch(
            selection,
            {n: column_at(pa.record_batch(columns), path) for n, path in self._paths.items()},
            len(rows),
            lambda row: f"Row {done + rows[row] + 1} of {self.where}",
            skip_bad_records=self._options.skip_bad_records,
        )

    def _column(self, piece: pa.RecordBatch, field: pa.Field) -> pa.Array:
        if field.name in self._live.partition:
            return pa.repeat(self._live.partition[field.name], len(piece))
        name = _physical_name(field)
        return _as_declared(
            piece[name] if name in piece.schema.names else None, field.type, len(piece)
        )


def _as_declared(column: pa.Array | None, declared: pa.DataType, rows: int) -> pa.Array:
    """An older file may lack a field, or have it under another name or in a narrower type."""
    if column is None:
        return pa.nulls(rows, declared)
    if pa.types.is_struct(declared):
        stored = dict(zip((each.name for each in column.type), column.flatten(), strict=True))
        members = [_as_declared(stored.get(_physical_name(f)), f.type, rows) for f in declared]
        return pa.StructArray.from_arrays(
            members, [f.name for f in declared], mask=column.is_null()
        )
    if not pa.types.is_nested(declared):
        return column.cast(declared)
    offsets = pa.array(column.offsets.to_numpy(), mask=np.append(column.is_null(), False))
    if pa.types.is_map(declared):
        keys = _as_declared(column.keys, declared.key_type, len(column.keys))
        items = _as_declared(column.items, declared.item_type, len(column.items))
        return pa.MapArray.from_arrays(offsets, keys, items)
    items = _as_declared(column.values, declared.value_type, len(column.values))
    return pa.ListArray.from_arrays(offsets, items)
