"""Where the ends of an edge are in an Avro schema, and the program that decodes them."""

import json
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import pyarrow as pa

from ...errors import InputError
from ...options import ReadOptions
from ..endpoints import choose_endpoints
from .decoder import Op

_ID_TYPES = {"int": pa.int32(), "long": pa.int64(), "string": pa.string()}
_SKIPS = {
    "null": (Op.SKIP_FIXED, 0),
    "boolean": (Op.SKIP_FIXED, 1),
    "float": (Op.SKIP_FIXED, 4),
    "double": (Op.SKIP_FIXED, 8),
    "int": (Op.SKIP_LONG, 0),
    "long": (Op.SKIP_LONG, 0),
    "enum": (Op.SKIP_LONG, 0),
    "string": (Op.SKIP_BYTES, 0),
    "bytes": (Op.SKIP_BYTES, 0),
}


@dataclass(frozen=True)
class Layout:
    """How to get `src` and `dst` out of the records of one schema."""

    names: tuple[str, str]
    id_types: tuple[pa.DataType, pa.DataType]
    #: Instructions for the compiled decoder, or None if the schema needs fastavro.
    program: tuple[tuple[int, int], ...] | None


def find_layout(schema_text: str, options: ReadOptions, where: str) -> Layout:
    """The layout of the file `where`."""
    try:
        fields = json.loads(schema_text)["fields"]
        names = [field["name"] for field in fields]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"The schema of {where} does not describe records.") from None
    ends = choose_endpoints(names, options, where)
    src_type, dst_type = (_id_type(fields[end], where) for end in ends)
    return Layout(
        (names[ends[0]], names[ends[1]]), (src_type, dst_type), _compile(schema_text, ends)
    )


def _kind(schema: Any) -> Any:
    return schema["type"] if isinstance(schema, dict) else schema


def _id_type(field: dict[str, Any], where: str) -> pa.DataType:
    branches = field["type"] if isinstance(field["type"], list) else [field["type"]]
    kinds = [_kind(branch) for branch in branches if branch != "null"]
    if len(kinds) != 1 or kinds[0] not in _ID_TYPES:
        raise InputError(f"The field {field['name']} of {where} holds neither integers nor text.")
    return _ID_TYPES[kinds[0]]


@lru_cache(maxsize=64)
def _compile(schema_text: str, ends: tuple[int, int]) -> tuple[tuple[int, int], ...] | None:
    program: list[tuple[int, int]] = []
    for position, field in enumerate(json.loads(schema_text)["fields"]):
        is_union = isinstance(field["type"], list)
        kinds = [_kind(branch) for branch in (field["type"] if is_union else [field["type"]])]
        if any(not isinstance(kind, str) or kind not in _SKIPS for kind in kinds):
            return None
        if is_union:
            program.append((Op.UNION, len(kinds)))
        for kind in kinds:
            if position in ends and kind != "null":
                read = Op.READ_BYTES if kind == "string" else Op.READ_LONG
                program.append((read, ends.index(position)))
            else:
                program.append(_SKIPS[kind])
    return tuple(program)
