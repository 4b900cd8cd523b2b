"""From a schema to the program that picks some fields out of its records and skips the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, lru_cache
from typing import TypeAlias

import pyarrow as pa

from fewpass.connectors.avro.decoder import NO_ROUTINE, Op
from fewpass.connectors.avro.nested_values import Nested, nested_type
from fewpass.connectors.avro.schema import (
    BadSchema,
    FieldPath,
    Node,
    Scalar,
    list_fields,
    nodes_at,
    parse_schema,
)
from fewpass.connectors.tables.id_types import common_type
from fewpass.errors import InputError

#: Each type that a field may have takes a row of the decoder's arrays.
MAX_TYPES_IN_A_FIELD = 16

#: Each of them takes a row of the arrays of `decode_integers`, be it wanted or not.
_MOST_NUMBERS = 6

Instruction: TypeAlias = tuple[int, int]

#: Each column that lies within a value, and the rest of the way to it.
_Wanted: TypeAlias = tuple[tuple[int, FieldPath], ...]


_UNDECODED = Scalar(pa.binary(), pa.binary())


class Use(Enum):
    """What a column may hold. Any other value counts as missing."""

    ID = auto()
    #: Floats and booleans too.
    SCALAR = auto()
    #: Records, arrays and maps too, and strings of any length.
    ANYTHING = auto()


@dataclass(frozen=True)
class Slot:
    """Where the decoder puts the values that one column has of one type."""

    column: int
    scalar: Scalar


@dataclass(frozen=True)
class Layout:
    """How to get some columns, usually `src` and `dst`, out of the records of one schema."""

    names: tuple[str, ...]
    uses: tuple[Use, ...]
    #: The null type for a column that can hold nothing of its use.
    id_types: tuple[pa.DataType, ...]
    #: For each column that is left as Avro's bytes, what they hold.
    nested: tuple[Nested | None, ...]
    slots: tuple[Slot, ...]
    #: Routines, and from `entry` to the end the instructions for one record.
    program: tuple[Instruction, ...]
    entry: int

    @cached_property
    def is_flat(self) -> bool:
        return all(op < Op.CALL for op, _ in self.program)

    @cached_property
    def widths(self) -> tuple[int, ...] | None:
        """If a record is two integers and any further numbers: their sizes, 0 for an integer."""
        widths = []
        for op, argument in self.program:
            if op in (Op.READ_LONG, Op.SKIP_LONG):
                widths.append(0)
            elif op == Op.READ_WORD or (op == Op.SKIP_FIXED and argument):
                widths.append(argument & 0xFFFFFFFF)
            else:
                return None
        return tuple(widths) if widths[:2] == [0, 0] and len(widths) <= _MOST_NUMBERS else None


class _Compiler:
    """Each record, array and map becomes a routine, written once however often it is used."""

    def __init__(self, uses: Sequence[Use], nested: Sequence[Nested | None]) -> None:
        self._uses, self._nested = uses, nested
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
        code = [(Op.UNION, len(choices)), *choices] if node.kind == "union" else choices
        for column in (column for column, path in wanted if not path and self._nested[column]):
            slot = self._slot(column, _UNDECODED)
            code = [(Op.BEGIN, slot), *code, (Op.END, slot)]
        return code

    def _slot(self, column: int, scalar: Scalar) -> int:
        return self.slots.setdefault(Slot(column, scalar), len(self.slots))

    def _instruction(self, node: Node, wanted: _Wanted) -> Instruction:
        columns = [column for column, path in wanted if not path and not self._nested[column]]
        scalar = node.scalar
        if columns and scalar and not (scalar.is_word and self._uses[columns[0]] is Use.ID):
            slot = self._slot(columns[0], scalar)
            if node.width is not None:
                return Op.READ_WORD if scalar.is_word else Op.READ_FIXED, slot << 32 | node.width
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
def _compile(root: Node, names: tuple[str, ...], uses: tuple[Use, ...]) -> Layout:
    paths = [list_fields(root).get(name) or tuple(name.split(".")) for name in names]
    nested = tuple(
        nested_type(nodes_at(root, path), name) if use is Use.ANYTHING else None
        for name, path, use in zip(names, paths, uses, strict=True)
    )
    compiler = _Compiler(uses, nested)
    program, entry = compiler.compile(root, tuple(enumerate(paths)))
    id_types = []
    for column, name in enumerate(names):
        types = [slot.scalar.id_type for slot in compiler.slots if slot.column == column]
        if len(types) > MAX_TYPES_IN_A_FIELD:
            raise BadSchema(f"{name} is beyond the limit of {MAX_TYPES_IN_A_FIELD} types a field")
        id_types.append(common_type(types))
    return Layout(names, uses, tuple(id_types), nested, tuple(compiler.slots), program, entry)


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


def layout_of(
    schema_text: str, names: Sequence[str], where: str, uses: Sequence[Use] | None = None
) -> Layout:
    """The layout for some of `field_names`, each named once. By default they are ids."""
    try:
        uses = [Use.ID] * len(names) if uses is None else uses
        return _compile(parse_schema(schema_text), tuple(names), tuple(uses))
    except BadSchema as error:
        raise _unusable(where, error) from None
