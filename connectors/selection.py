"""The fields that a run uses: the ends, the value, and those of `--by` and `--keep`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from fewpass.connectors.source import UNNAMED, Remark, Request, Schema
from fewpass.connectors.storage.partitions import folder_fields
from fewpass.core.options import End, ReadOptions, parts_of
from fewpass.errors import InputError

_LISTED_FIELDS = 40


def listing(names: Sequence[str]) -> str:
    """A sentence that lists the fields of a source."""
    shown = [name if name.isprintable() else repr(name) for name in names[:_LISTED_FIELDS]]
    rest = f" and {len(names) - len(shown):,} more" if len(names) > len(shown) else ""
    return f"Its fields are: {', '.join(name[:80] for name in shown) or 'none'}{rest}."


class Fields:
    """All that a name can choose: a source's fields, then the `key=value` folders above it."""

    def __init__(self, schema: Schema) -> None:
        self.schema, self.names = schema, list(schema.fields)
        #: By position, the value of each field that no record stores: a folder's text, or None.
        self.constants: dict[int, str | None] = {}
        for key, text in folder_fields(schema.where).items():
            if key not in self.names:
                self.add_constant(key, text)
        self._exact: dict[str, list[int]] = {}
        self._folded: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            self._exact.setdefault(name, []).append(position)
            self._folded.setdefault(name.strip().casefold(), []).append(position)

    def add_constant(self, name: str, text: str | None) -> int:
        self.constants[len(self.names)] = text
        self.names.append(name)
        return len(self.names) - 1

    def named(self, name: str) -> int | None:
        """The field of that name: as it is spelled, or else in any case, or else by an alias."""
        found = self._exact.get(name) or self._folded.get(name.casefold())
        if found and found[1:]:
            raise InputError(
                f"{self.schema.where} has several fields {name!r}. "
                "Rename all but one, or choose one by its number."
            )
        if not found and name in self.schema.aliases:
            return self.named(self.schema.aliases[name])
        return found[0] if found else None

    def find(self, wanted: str | int) -> int | None:
        """The field of that name, or else of that number."""
        if isinstance(wanted, str) and (position := self.named(wanted)) is not None:
            return position
        is_number = re.fullmatch("[0-9]{1,9}", str(wanted))
        return int(wanted) - 1 if is_number and 1 <= int(wanted) <= len(self.schema.names) else None


@dataclass(frozen=True)
class Selection:
    """Each field is given by its position in `names`."""

    schema: Schema
    #: The fields of the schema, then the keys of folders, then the fields in `lacking`.
    names: tuple[str, ...]
    #: The fields of `src` and those of `dst`: one each, unless an id has parts. Empty if unknown.
    ends: tuple[tuple[int, ...], ...]
    value: int | None = None
    groups: tuple[int, ...] = ()
    kept: tuple[int, ...] = ()
    constants: Mapping[int, str | None] = field(default_factory=dict)
    #: Named by the user, and absent here, so null. If every file lacks one, that is an error.
    lacking: tuple[int, ...] = ()
    has_named_ends: bool = False

    @property
    def where(self) -> str:
        return self.schema.where

    @property
    def id_fields(self) -> tuple[int, ...]:
        return tuple(position for end in self.ends for position in end)

    @cached_property
    def end_names(self) -> tuple[str, ...]:
        return tuple(",".join(self.names[position] for position in end) for end in self.ends)

    @property
    def own_names(self) -> tuple[str, ...]:
        """The names without the fields in `lacking`."""
        return self.names[: len(self.names) - len(self.lacking)]

    @cached_property
    def levels(self) -> range:
        """The positions of a frame's index levels. Empty if the index only numbers the rows."""
        first, levels = len(self.schema.names), self.schema.levels
        is_counter = levels in (("level_0",), ("__index_level_0__",))
        return range(first, first if is_counter else first + len(levels))

    @cached_property
    def ignored(self) -> list[int]:
        """The fields that no option uses."""
        used = {*self.id_fields, self.value, *self.groups, *self.kept}
        fields = (*range(len(self.schema.names)), *self.levels, *self.constants)
        # `--keep rider` uses `rider.name` too.
        within = tuple(f"{self.names[n]}." for n in self.kept if n >= len(self.schema.names))
        return [n for n in fields if n not in used and not self.names[n].startswith(within)]

    def request(self, *, with_kept: bool, bipartite: bool = False) -> Request:
        """What to ask the source for."""
        asked = set(self.constants)

        def new(fields: Sequence[int | None]) -> tuple[int, ...]:
            fresh = tuple(n for n in dict.fromkeys(fields) if n is not None and n not in asked)
            asked.update(fresh)
            return fresh

        ids, scalars = new(self.id_fields), new((self.value, *self.groups))
        return Request(ids, scalars, new(self.kept if with_kept else ()), bipartite, self.value)

    def column_name(self, position: int) -> str:
        """What results call a field."""
        unnamed = not self.schema.has_names and UNNAMED.fullmatch(self.names[position])
        return f"{unnamed[1] or 'column'}_{unnamed[2]}" if unnamed else self.names[position]

    def argument(self, *positions: int) -> str:
        """What the user would type to choose a field, or the parts of an id."""

        def typed(position: int) -> str:
            name = self.names[position]
            if re.fullmatch(r"[\w.:-]+", name) and not UNNAMED.fullmatch(name):
                return name
            return str(position + 1) if position < len(self.schema.names) else repr(name)

        return ",".join(map(typed, positions))

    def no_such_field(self, position: int) -> InputError:
        """The error for a field in `lacking`."""
        return InputError(
            f"{self.where} has no field {self.names[position]!r}. {listing(self.own_names)}"
        )


def select(schema: Schema, options: ReadOptions) -> Selection:
    """The fields that the options name. If they do not name the ends, those are left open."""
    fields, lacking = Fields(schema), []

    def find(wanted: str | int) -> int:
        if (position := fields.find(wanted)) is None:
            lacking.append(position := fields.add_constant(str(wanted), None))
        return position

    def find_end(given: End) -> tuple[int, ...]:
        whole = None if isinstance(given, tuple) else fields.find(given)
        return tuple(map(find, parts_of(given))) if whole is None else (whole,)

    value = None if options.value_field is None else find(options.value_field)
    groups, kept = tuple(map(find, options.by)), tuple(map(find, options.keep))
    ends = tuple(map(find_end, options.ends))
    names, constants = tuple(fields.names), fields.constants
    selection = Selection(
        schema, names, ends, value, groups, kept, constants, (*lacking,), bool(ends)
    )
    if schema.graph_format and schema.is_untyped:
        found = f"{schema.where} is {schema.graph_format}"
        if ends:
            raise InputError(f"{found}, so --src and --dst do not apply.")
        if value in lacking and len(schema.names) == 2:
            raise InputError(
                f"{found} with no weights or costs. Drop --{options.objective.column}."
            )
    if ends and ends[0] == ends[1]:
        raise InputError(
            f"--src and --dst both name {selection.end_names[0]}. An edge has two ends."
        )
    if ends and set(selection.id_fields) <= set(lacking):
        raise selection.no_such_field(ends[0][0])
    return selection


def numbers_that_are_names(schema: Schema, options: ReadOptions) -> Iterator[Remark]:
    """Warn if `src=1` takes the first field though another is named "1", as pandas names them."""
    for option in ("src", "dst", "weight", "cost"):
        number, names = getattr(options, option), dict(enumerate(schema.names, 1))
        if str(number) in schema.names and (name := names.get(number, str(number))) != str(number):
            yield Remark(
                "number or name",
                f"{option}={number} counts the fields from 1, so it takes the one named {name}. "
                f"To choose a field by its name, pass a string, as in {option}='{number}'.",
            )
