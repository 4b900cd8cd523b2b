"""How an option is declared, and how its value is checked against that declaration."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from difflib import get_close_matches
from enum import StrEnum
from functools import cache
from numbers import Integral, Real
from typing import (
    TYPE_CHECKING,
    Any,
    Generic,
    Protocol,
    Self,
    TypeAlias,
    TypeVar,
    dataclass_transform,
    get_args,
    get_origin,
)

from fewpass.errors import InputError

_Given = TypeVar("_Given")
_Held = TypeVar("_Held")
_Set = TypeVar("_Set")

_IN_WORDS = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "a string",
    os.PathLike[str]: "a path",
    Sequence[str]: "a list of strings",
}


class Section(StrEnum):
    """The headings of `--help`, in their order."""

    OUTPUT = "Output"
    PROBLEM = "The problem"
    INPUT = "Reading the input"
    ALGORITHM = "The algorithm"
    #: These options do not change the result. They are never printed, since some hold passwords.
    RUNNING = "Where it runs"

    def option(self, metavar: str | None, help: str, default: Any = None, **details: Any) -> Any:
        """Declare a field of an `Options` class. `details` are further fields of `Option`."""
        metadata = {"section": self, "metavar": metavar, "help": help, **details}
        return field(default=default, repr=self is not Section.RUNNING, metadata=metadata)

    def switch(self, help: str) -> Any:
        """Declare an option that is off unless it is given."""
        return self.option(None, help, default=False)


class Normalized(Generic[_Given, _Held]):
    """Tells type checkers that an option is given as one type and read back as another."""

    if TYPE_CHECKING:

        def __get__(self, options: object, owner: object) -> _Held: ...
        def __set__(self, options: object, value: _Given) -> None: ...


class Shaped(Protocol):
    """An array, an Arrow table, a data frame or a sparse matrix."""

    @property
    def shape(self) -> Any: ...


#: A path, a URL, or something in memory. Lists of paths or of tuples, and graphs, are iterable.
Data: TypeAlias = str | os.PathLike[str] | Iterable[Any] | Shaped


@dataclass(frozen=True, eq=False)
class InMemory:
    """A table that an option holds in place of a path. Wrapped, it can be compared and printed."""

    table: Any

    def __repr__(self) -> str:
        return f"<{type(self.table).__name__}>"


Table: TypeAlias = str | InMemory


@dataclass(frozen=True)
class Option:
    """One declared option."""

    name: str
    default: Any
    #: The types that a value may have.
    types: tuple[Any, ...]
    section: Section
    help: str
    metavar: str | None
    #: For the command line: other spellings than `--name`, or () if the option has no flag.
    flags: tuple[str, ...] | None = None
    #: Whether the flag may be given several times.
    repeatable: bool = False
    least: int | None = None
    choices: tuple[str, ...] = ()
    #: Turns a value other than None into the one to hold, or raises `InputError`.
    convert: Callable[[Any], Any] | None = None

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"

    def checked(self, given: Any) -> Any:
        """The value to hold."""
        value = self._plain(given)
        if value is None:
            return self.default
        if self.least is not None and not self.least <= value < 2**63:
            raise InputError(
                f"{self.flag} must be a whole number of at least {self.least}, not {value!r}."
            )
        if self.choices and value not in self.choices:
            listed = f"{', '.join(self.choices[:-1])} or {self.choices[-1]}"
            raise InputError(f"{self.flag} must be {listed}, not {value!r}.")
        return self.convert(value) if self.convert else value

    def _plain(self, value: Any) -> Any:
        """The value as a built-in type: an int for a NumPy integer, a string for a `Path`."""
        allowed = self.types
        if type(value).__module__ == "numpy" and value.ndim == 0:
            value = value.item()
        if os.PathLike[str] in allowed and isinstance(value, os.PathLike):
            value = os.fsdecode(value)
        if Shaped in allowed or type(value) in allowed:
            return value
        if str in allowed and isinstance(value, str):
            return value
        if not isinstance(value, bool):
            if int in allowed and isinstance(value, Integral):
                return int(value)
            if float in allowed and isinstance(value, Real):
                return float(value)
        is_list = Sequence[str] in allowed and isinstance(value, list | tuple)
        if is_list and all(
            isinstance(x, str) or (type(x) is int and int in allowed) for x in value
        ):
            return tuple(map(str, value))
        # The value is not shown, since that of `redis` or `beam_args` may hold a password.
        expected = " or ".join(_IN_WORDS[each] for each in allowed if each in _IN_WORDS)
        raise InputError(f"{self.name} must be {expected}, not of type {type(value).__name__}.")


@dataclass_transform(kw_only_default=True)
def option_set(cls: type[_Set]) -> type[_Set]:
    """Make a frozen dataclass of options.

    mypy is not told that it is frozen. If it were, it would read an inherited `Normalized` option
    as the type that is given, and not as the type that is held.
    """
    return dataclass(frozen=True, kw_only=True)(cls)


@option_set
class Options:
    """A set of options, each of which is checked as the set is made."""

    def __post_init__(self) -> None:
        for each in self.declared():
            object.__setattr__(self, each.name, each.checked(getattr(self, each.name)))

    @classmethod
    @cache
    def declared(cls) -> tuple[Option, ...]:
        """The options of this class."""
        return tuple(map(_option_of, fields(cls)))

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """Build options from the values that belong to this class, and ignore the others."""
        return cls(**{each.name: values[each.name] for each in fields(cls) if each.name in values})

    @classmethod
    def from_keywords(cls, values: Mapping[str, Any]) -> Self:
        """Build options from a caller's keywords, all of which must be known."""
        names = [each.name for each in fields(cls)]
        for name in values.keys() - set(names):
            closest = get_close_matches(name, names, 1)
            advice = f"Did you mean {closest[0]!r}?" if closest else f"Use {', '.join(names)}."
            raise InputError(f"There is no option {name!r}. {advice}")
        return cls(**values)

    def decisive(self) -> dict[str, Any]:
        """The options that can change the result, as JSON values."""
        chosen = (each for each in self.declared() if each.section is not Section.RUNNING)
        return {each.name: _as_json(getattr(self, each.name)) for each in chosen}


def _option_of(declared: Field[Any]) -> Option:
    hint = get_args(declared.type)[0] if get_origin(declared.type) is Normalized else declared.type
    return Option(declared.name, declared.default, get_args(hint) or (hint,), **declared.metadata)


def _as_json(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_as_json, value))
    return repr(value) if isinstance(value, InMemory) else value
