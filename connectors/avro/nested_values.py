"""Records, arrays and maps of `--keep`. Passes skip them, and fastavro decodes the chosen few."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from io import BytesIO
from itertools import count
from typing import Any

import fastavro
import pyarrow as pa

from fewpass.connectors.avro.schema import MAX_LISTED_FIELDS, BadSchema, Node
from fewpass.core import limits

_CONTAINERS = ("record", "array", "map")


@dataclass(frozen=True, eq=False)
class Nested:
    """A type as fastavro is to read it, and as Arrow is to hold it."""

    schema: Any
    arrow_type: pa.DataType

    def decode(self, encoded: pa.Array) -> pa.Array:
        """The values, given the bytes of each. Raises `ArrowInvalid` for one that is corrupt."""
        try:
            values = [
                None if each is None else fastavro.schemaless_reader(BytesIO(each), self.schema)
                for each in encoded.to_pylist()
            ]
            return pa.array(values, self.arrow_type)
        except (ArithmeticError, LookupError, ValueError) as error:
            raise pa.ArrowInvalid(str(error)) from None


def nested_type(nodes: Sequence[Node], name: str) -> Nested | None:
    """The type of the field `name`, unless it holds single values."""
    if not any(branch.kind in _CONTAINERS for node in nodes for branch in node.branches):
        return None
    try:
        (node,) = set(nodes)
        schema, arrow_type = _describe(node, count(), 0)
        return Nested(fastavro.parse_schema(schema), arrow_type)
    except (ValueError, fastavro.schema.SchemaParseException):
        raise BadSchema(
            f"no single type of column holds {name}, which is recursive or a union of several "
            "types. Keep the fields within it, by their dotted names"
        ) from None


def _describe(node: Node, numbers: Iterator[int], depth: int) -> tuple[Any, pa.DataType]:
    """Times stay numbers for fastavro, since Python's own types cannot hold them all."""
    number = next(numbers)
    if depth > 2 * limits.MAX_SCHEMA_DEPTH or number > MAX_LISTED_FIELDS:
        raise ValueError("endless")
    inner = [_describe(each, numbers, depth + 1) for each in node.members or node.fields.values()]
    schemas, types = [schema for schema, _ in inner], [arrow_type for _, arrow_type in inner]
    schema: dict[str, Any] = {"type": node.kind, "name": f"T{number}"}
    if node.kind == "union":
        (arrow_type,) = set(types) - {pa.null()} or {pa.null()}
        return schemas, arrow_type
    if node.kind == "record":
        fields = [{"name": name, "type": s} for name, s in zip(node.fields, schemas, strict=True)]
        return {**schema, "fields": fields}, pa.struct(zip(node.fields, types, strict=True))
    if node.kind == "array":
        return {**schema, "items": schemas[0]}, pa.list_(types[0])
    if node.kind == "map":
        return {**schema, "values": schemas[0]}, pa.map_(pa.string(), types[0])
    if node.scalar is None:
        return {**schema, "size": node.width}, pa.null() if node.kind == "null" else pa.binary()
    stored = node.scalar.stored_type
    if pa.types.is_decimal(stored):
        schema |= {"logicalType": "decimal", "precision": stored.precision, "scale": stored.scale}
    schema |= {"size": node.width, "symbols": list(node.scalar.symbols or ())}
    return schema, getattr(stored, "storage_type", stored)
