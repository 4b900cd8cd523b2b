"""An Avro schema as a graph of nodes, with named references resolved."""

import json
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeAlias

import pyarrow as pa

from fewpass.connectors.avro.arrow_types import id_type_of, stored_type_of
from fewpass.core import limits

#: Nested records are opened level by level until so many fields are listed. Without an end, a few
#: records that each hold the one before twice would have more fields than memory has bytes.
MAX_LISTED_FIELDS = 20_000

#: The primitive types, with their size in bytes if it is always the same.
_WIDTHS = {
    "null": 0,
    "boolean": 1,
    "float": 4,
    "double": 8,
    **dict.fromkeys(("int", "long", "string", "bytes")),
}

#: The names that lead to a field from the top record.
FieldPath: TypeAlias = tuple[str, ...]


class BadSchema(Exception):
    """A schema is invalid or beyond a limit. The message says why."""


@dataclass(frozen=True)
class Scalar:
    """A type whose values can be ids."""

    #: As Avro holds the values, and as they were before they were written.
    stored_type: pa.DataType
    id_type: pa.DataType
    #: For an enum, whose ids are its symbols.
    symbols: tuple[str, ...] | None = None


@dataclass(eq=False, repr=False)
class Node:
    """One type. A recursive schema makes a cycle of them."""

    kind: str
    #: The size of every value, if that is always the same.
    width: int | None = None
    scalar: Scalar | None = None
    #: A record's fields.
    fields: dict[str, "Node"] = field(default_factory=dict)
    #: A union's branches, or the one type of an array's or map's items.
    members: list["Node"] = field(default_factory=list)
    #: Levels of records, arrays and maps from here down, not following cycles.
    height: int = 0

    @property
    def branches(self) -> list["Node"]:
        """What a value of this type may be."""
        return self.members if self.kind == "union" else [self]


def _too_deep() -> BadSchema:
    return BadSchema(f"it is nested beyond the limit of {limits.MAX_SCHEMA_DEPTH} levels")


def _get(schema: Any, key: str, expected: type) -> Any:
    if not isinstance(schema, dict) or not isinstance(schema.get(key), expected):
        raise BadSchema(f"a type or field has no proper {key!r}")
    return schema[key]


class _Parser:
    def __init__(self) -> None:
        self._named: dict[str, Node] = {}

    def parse(self, schema: Any, namespace: str, depth: int) -> Node:
        while isinstance(schema, dict) and isinstance(schema.get("type"), dict | list):
            schema = schema["type"]
        if isinstance(schema, list):
            members = [self.parse(branch, namespace, depth) for branch in schema]
            if any(member.kind == "union" for member in members):
                raise BadSchema("a union holds a union")
            height = max((member.height for member in members), default=0)
            return Node("union", members=members, height=height)
        is_name = isinstance(schema, str)
        schema = {"type": schema} if is_name else schema
        kind = _get(schema, "type", str)
        if kind in _WIDTHS:
            return Node(kind, _WIDTHS[kind], _scalar(schema))
        if is_name or kind not in ("record", "error", "array", "map", "enum", "fixed"):
            node = self._named.get(f"{namespace}.{kind}") or self._named.get(kind)
            if node is None:
                raise BadSchema(f"it uses the type {kind[:100]!r} without defining it")
        elif kind in ("enum", "fixed"):
            node = _enum(schema) if kind == "enum" else _fixed(schema)
            self._define(schema, namespace, node)
        elif depth == limits.MAX_SCHEMA_DEPTH:
            raise _too_deep()
        elif kind in ("array", "map"):
            items = schema.get("items" if kind == "array" else "values")
            member = self.parse(items, namespace, depth + 1)
            node = Node(kind, members=[member], height=member.height + 1)
        else:
            node = self._record(schema, namespace, depth + 1)
        if depth + node.height > limits.MAX_SCHEMA_DEPTH:
            raise _too_deep()
        return node

    def _define(self, schema: Any, namespace: str, node: Node) -> str:
        """Remember a named type, and return the namespace within it."""
        qualifier, _, name = _get(schema, "name", str).rpartition(".")
        declared = schema.get("namespace")
        namespace = qualifier or (declared if isinstance(declared, str) else namespace)
        self._named[f"{namespace}.{name}" if namespace else name] = node
        return namespace

    def _record(self, schema: Any, namespace: str, depth: int) -> Node:
        node = Node("record")
        namespace = self._define(schema, namespace, node)
        for described in _get(schema, "fields", list):
            name = _get(described, "name", str)
            if name in node.fields:
                raise BadSchema(f"a record has two fields named {name[:100]!r}")
            node.fields[name] = self.parse(described.get("type"), namespace, depth)
        widths = [child.width for child in node.fields.values() if child.width is not None]
        if len(widths) == len(node.fields):
            node.width = _capped(sum(widths))
        node.height = 1 + max((child.height for child in node.fields.values()), default=0)
        return node


def _capped(width: int) -> int:
    """Every size that no block can hold is as good as another."""
    return min(width, limits.MAX_BLOCK_BYTES + 1)


def _scalar(schema: Any) -> Scalar | None:
    stored_type = stored_type_of(schema)
    return None if stored_type is None else Scalar(stored_type, id_type_of(schema))


def _enum(schema: Any) -> Node:
    symbols = tuple(_get(schema, "symbols", list))
    if not all(isinstance(symbol, str) and symbol.isprintable() for symbol in symbols):
        raise BadSchema("an enum has a symbol that is not a name")
    return Node("enum", scalar=Scalar(pa.string(), pa.string(), symbols))


def _fixed(schema: Any) -> Node:
    if type(size := _get(schema, "size", int)) is not int or size < 0:
        raise BadSchema(f"a fixed type has the size {size}")
    return Node("fixed", _capped(size), _scalar(schema))


@lru_cache(maxsize=256)
def parse_schema(text: str) -> Node:
    """The top node. Equal texts give the same object, so a folder of shards is parsed once."""
    try:
        return _Parser().parse(json.loads(text), "", 0)
    except RecursionError:
        raise _too_deep() from None
    except ValueError:
        raise BadSchema("it is not valid JSON") from None


@lru_cache(maxsize=256)
def list_fields(root: Node) -> dict[str, FieldPath]:
    """Every field that is not itself a record, in order, by its dotted name.

    A record within itself is opened once, which reaches `parent.id` but not `parent.parent.id`.
    """
    found: list[tuple[tuple[int, ...], FieldPath]] = []
    level: list[tuple[tuple[int, ...], FieldPath, Node, tuple[Node, ...]]] = [((), (), root, ())]
    count = 0
    while level:
        deeper = []
        for order, path, node, around in level:
            may_open = count < MAX_LISTED_FIELDS and len(set(around)) == len(around)
            records = [each for each in node.branches if each.kind == "record"]
            if path and (not records or any(each.scalar for each in node.branches)):
                found.append((order, path))
            for branch, record in enumerate(records if may_open else []):
                count += len(record.fields)
                deeper += [
                    ((*order, branch, position), (*path, name), child, (*around, record))
                    for position, (name, child) in enumerate(record.fields.items())
                ]
        level = deeper
    return {".".join(path): path for _, path in sorted(found)}
