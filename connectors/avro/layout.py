"""From a schema to the program that picks some fields out of its records and skips the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeAlias

import pyarrow as pa

from fewpass.connectors.avro.decoder import NO_ROUTINE, Op
from fewpass.connectors.avro.schema import (
    BadSchema,
    FieldPath,
    Node,
    Scalar,
    list_fields,
    parse_schema,
)
from fewpass.connectors.edges.field_choice import choose_endpoints
from fewpass.connectors.tables.id_types import common_type
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: Each type that a field may have takes a row of the decoder's arrays.
MAX_TYPES_IN_A_FIELD = 16

Instruction: TypeAlias = tuple[int, int]

#: Each column that lies within a value, and the rest of the way to it.
_Wanted: TypeAlias = tuple[tuple[int, FieldPath], ...]


@dataclass(frozen=True)
class Slot:
    """Where the decoder puts the values that one column has of one type."""

    column: int
    scalar: Scalar


@dataclass(frozen=True)
class Layout:
    """How to get some columns, usually `src` and `dst`, out of the records of one schema."""

    names: tuple[str, ...]
    #: The null type for a column that can hold no id.
    id_types: tuple[pa.DataType, ...]
    slots: tuple[Slot, ...]
    #: Routines, and from `entry` to the end the instructions for one record.
    program: tuple[Instruction, ...]
    entry: int

    @cached_property
    def integer_pair_bits(self) -> int:
        """32 or 64 if a record is just the two columns, as integers of that size. Otherwise 0."""
        if self.program != ((Op.READ_LONG, 0), (Op.READ_LONG, 1)) or len(self.names) != 2:
            return 0
        scalars = [slot.scalar for slot in self.slots]
        if any(each.symbols is not None or each.stored_type != each.id_type for each in scalars):
            return 0
        first, second = (each.stored_type.bit_width for each in scalars)
        return int(first) if first == second else 0


class _Compiler:
    """Each record, array and map becomes a routine, written once however often it is used."""

    def __init__(self) -> None:
        self.slots: dict[Slot, int] = {}
        self._routines: list[tuple[Node, _Wanted]] = []
        self._numbers: dict[tuple[Node, _Wanted], int] = {}

    def compile(self, root: Node, wanted: _Wanted) -> tuple[tuple[Instruction, ...], int]:
        main = self._body(root, wanted) if root.kind == "record" else self._value(root, wanted)
        program: list[Instruction] = []
        addresses = {NO_ROUTINE: NO_ROUTINE}
        for number, routine in enumerate(self._routines):  # The list grows meanwhile.
            addresses[number] = len(program)
            program += [*self._body(*routine), (Op.RETURN, 0)]
        linked = tuple(
            (int(op), addresses[argument] if op in (Op.CALL, Op.REPEAT) else argument)
            for op, argument in program + main
        )
        return linked, len(program)

    def _body(self, node: Node, wanted: _Wanted) -> list[Instruction]:
        """The instructions for a record's fields, or for one item of an array or map."""
        if node.kind != "record":
            key: list[Instruction] = [(Op.SKIP_BYTES, 0)] if node.kind == "map" else []
            return key + self._value(node.members[0], ())
        body = []
        for name, child in node.fields.items():
            within = tuple((column, path[1:]) for column, path in wanted if path[:1] == (name,))
            body += self._value(child, within)
        return body

    def _value(self, node: Node, wanted: _Wanted) -> list[Instruction]:
        choices = [self._instruction(branch, wanted) for branch in node.branches]
        return [(Op.UNION, len(choices)), *choices] if node.kind == "union" else choices

    def _instruction(self, node: Node, wanted: _Wanted) -> Instruction:
        columns = [column for column, path in wanted if not path]
        if columns and node.scalar:
            slot = self.slots.setdefault(Slot(columns[0], node.scalar), len(self.slots))
            if node.width is not None:
                return Op.READ_FIXED, slot << 32 | node.width
            return Op.READ_BYTES if node.kind in ("string", "bytes") else Op.READ_LONG, slot
        if node.width is not None and not (wanted and node.kind == "record"):
            return Op.SKIP_FIXED, node.width
        if node.kind == "record":
            return Op.CALL, self._routine(node, wanted)
        if node.kind in ("array", "map"):
            # Items of no size must not be counted through: a few bytes can declare 2^62 of them.
            is_empty = node.kind == "array" and node.members[0].width == 0
            return Op.REPEAT, NO_ROUTINE if is_empty else self._routine(node, ())
        return Op.SKIP_BYTES if node.kind in ("string", "bytes") else Op.SKIP_LONG, 0

    def _routine(self, node: Node, wanted: _Wanted) -> int:
        if (node, wanted) not in self._numbers:
            self._numbers[node, wanted] = len(self._routines)
            self._routines.append((node, wanted))
        return self._numbers[node, wanted]


@lru_cache(maxsize=256)
def _compile(root: Node, names: tuple[str, ...]) -> Layout:
    compiler, paths = _Compiler(), list_fields(root)
    program, entry = compiler.compile(root, tuple(enumerate(paths[name] for name in names)))
    id_types = []
    for column, name in enumerate(names):
        types = [slot.scalar.id_type for slot in compiler.slots if slot.column == column]
        if len(types) > MAX_TYPES_IN_A_FIELD:
            raise BadSchema(f"{name} is beyond the limit of {MAX_TYPES_IN_A_FIELD} types a field")
        id_types.append(common_type(types) if types else pa.null())
    return Layout(names, tuple(id_types), tuple(compiler.slots), program, entry)


def _unusable(where: str, error: BadSchema) -> InputError:
    return InputError(f"Cannot use the schema of {where}: {error}.")


def field_names(schema_text: str, where: str) -> list[str]:
    """The fields of the file `where`, dotted if nested."""
    try:
        root = parse_schema(schema_text)
    except BadSchema as error:
        raise _unusable(where, error) from None
    if not any(branch.kind == "record" for branch in root.branches):
        raise InputError(f"{where} holds values of type {root.kind}, and not records with fields.")
    return list(list_fields(root))


def layout_of(schema_text: str, names: Sequence[str], where: str) -> Layout:
    """The layout for some of `field_names`."""
    try:
        return _compile(parse_schema(schema_text), tuple(names))
    except BadSchema as error:
        raise _unusable(where, error) from None


def find_layout(schema_text: str, options: ReadOptions, where: str) -> Layout:
    """The layout for the two ends of the edges in the file `where`."""
    names = field_names(schema_text, where)
    ends = choose_endpoints(names, options, where)
    layout = layout_of(schema_text, [names[end] for end in ends], where)
    for name, id_type in zip(layout.names, layout.id_types, strict=True):
        if id_type == pa.null():
            raise InputError(
                f"The field {name} of {where} cannot hold ids, which are integers, strings, bytes "
                "or enums. Name other fields with --src and --dst."
            )
    return layout
