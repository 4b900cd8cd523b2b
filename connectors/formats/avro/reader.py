"""An Avro container file as a source."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import pyarrow as pa

from fewpass.connectors.formats.avro import schema as schemas
from fewpass.connectors.formats.avro.blocks import AvroFile, Chunk, Split, read_chunks
from fewpass.connectors.formats.avro.columns import Undecoded, decode
from fewpass.connectors.formats.avro.layout import layout_of
from fewpass.connectors.formats.avro.writer import NAMES_NOTE, legal_names
from fewpass.connectors.source import Batch, Cursor, Part, Request, Schema, Source
from fewpass.errors import InputError

#: A key in the header, with the value `true`, if the first two fields are separate id spaces.
BIPARTITE_NOTE = "fewpass.bipartite"


class Avro(Source):
    """One file."""

    schema: Schema

    def __init__(self, file: AvroFile) -> None:
        self.file, self.stored, where = file, file.stored, file.stored.path
        with _explaining(where):
            root = schemas.parse_schema(file.header.schema)
        if not any(branch.kind == "record" for branch in root.branches):
            raise InputError(f"{where} holds values of type {root.kind}, not records with fields.")
        own = _own_names(file)
        #: Each other name of a field, and its name in this file.
        self.renamings = schemas.list_aliases(root) | own
        self.schema = Schema(
            where,
            tuple(own.get(name, name) for name in schemas.list_fields(root)),
            records=tuple(own.get(name, name) for name in schemas.list_records(root)),
            is_bipartite=file.header.notes.get(BIPARTITE_NOTE) == "true",
            fractional=schemas.list_floats(root),
        )

    @property
    def has_records(self) -> bool:
        return self.file.header.length < self.file.stored.size

    def add_aliases(self, latest: Mapping[str, str]) -> None:
        """Let each field go by the names that it has in other files. `latest` maps old to new."""
        names = set(self.schema.names)
        own = {latest.get(name, name): name for name in self.schema.names}
        aliases = own | {old: own[new] for old, new in latest.items() if new in own}
        others = {alias: name for alias, name in aliases.items() if alias not in names}
        self.schema = replace(self.schema, aliases=others)

    def empty_batch(self, request: Request) -> Batch:
        """No records, in the types that the schema declares."""
        with _explaining(self.schema.where):
            layout = layout_of(self.file.header.schema, request)
        columns = {field: pa.nulls(0, each.arrow_type) for field, each in layout.columns.items()}
        return Batch(0, columns, str)

    def parts(self, request: Request, cursor: Cursor) -> Iterator[Part]:
        empty = self.empty_batch(request)
        if not self.has_records:
            yield partial(list, [empty])
        for chunk in read_chunks([Split.whole(self.file)], threads=0):
            cursor.position = chunk.span[1]
            yield partial(_in_declared_types, chunk, request, empty)


def _in_declared_types(chunk: Chunk, request: Request, empty: Batch) -> Iterator[Batch]:
    for batch in decode(chunk, request):
        columns = {}
        for field, column in batch.columns.items():
            decoded = column.take(None) if isinstance(column, Undecoded) else column
            columns[field] = decoded.cast(empty.columns[field].type)
        yield replace(batch, columns=columns)


def _own_names(file: AvroFile) -> dict[str, str]:
    """The names that `AvroWriter` had to change, and what they were."""
    with suppress(ValueError, TypeError):
        names = json.loads(file.header.notes.get(NAMES_NOTE, "[]"))
        return {
            legal: name
            for legal, name in zip(legal_names(names), names, strict=True)
            if legal != name
        }
    raise InputError(f"{file.stored.path} is corrupt: its header has a broken list of names.")


@contextmanager
def _explaining(where: str) -> Iterator[None]:
    try:
        yield
    except schemas.BadSchema as error:
        raise InputError(f"Cannot use the schema of {where}: {error}.") from None
