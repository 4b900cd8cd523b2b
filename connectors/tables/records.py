"""Edges as Python's own values: tuples, lists, dictionaries and named tuples."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from fewpass.connectors.edges.field_choice import ask_for_endpoints
from fewpass.connectors.edges.selection import Selection, choose_fields
from fewpass.connectors.tables.typed_columns import BATCH_ROWS, ColumnFeed, Columns
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: So many records are searched for the keys that dictionaries may have.
_SAMPLE_RECORDS = 1000


def is_a(value: Any, module: str, name: str) -> bool:
    """A library's objects can exist only once it is imported, so this imports nothing."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def to_column(values: Any, selection: Selection, field: int) -> pa.Array:
    """Where numbers and strings are mixed, a number stands for its digits, as in a file."""
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if any(is_a(values, "pandas.arrays", name) for name in ("PeriodArray", "IntervalArray")):
        values = np.where(values.isna(), None, values.astype(str))  # Arrow has only their parts.
    if any(is_a(values, "pandas.arrays", name) for name in ("NumpyExtensionArray", "SparseArray")):
        values = np.asarray(values)
    are_objects = getattr(values, "dtype", object) == np.dtype(object)
    kinds = set(map(type, values)) if are_objects else set()
    is_end = field in selection.ends
    try:
        if not {str, bytes} <= kinds:  # Arrow would make bytes of both.
            column = pa.array(values, from_pandas=True)
            return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        pass
    try:
        column = pa.array(
            [_spelling(each, is_end, selection.where) for each in values], pa.string()
        )
    except UnicodeError as error:
        raise InputError(f"A string in {selection.where} is not valid Unicode: {error}.") from None
    if is_end and all(not issubclass(kind, str) for kind in kinds):
        try:
            return column.cast(pa.uint64())
        except pa.ArrowInvalid:
            pass
    return column


def _spelling(value: Any, is_end: bool, where: str) -> str | None:
    is_nan = isinstance(value, float) and value != value
    if value is None or is_nan or is_a(value, "pandas.api.typing", "NAType"):
        return None
    is_integer = isinstance(value, Integral) and not isinstance(value, bool)
    if is_end and not (is_integer or isinstance(value, str)):
        raise not_an_id(value, where)
    return repr(float(value)) if is_a(value, "fractions", "Fraction") else str(value)


def not_an_id(value: Any, where: str) -> InputError:
    return InputError(
        f"{value!r:.80} in {where} cannot be an id, or not beside the others. "
        "Use integers or strings."
    )


def numbered(word: str, count: int) -> list[str]:
    """Names for fields that have none."""
    return [f"{word} {number + 1}" for number in range(count)]


def fields_named(options: ReadOptions) -> list[str]:
    """The fields that the user has named, other than the ends."""
    value = [] if options.value_field is None else [str(options.value_field)]
    return [*value, *options.by, *options.keep]


def choose_unnamed(names: list[str], options: ReadOptions, where: str) -> Selection:
    """Unless the user says otherwise, the ends are the first two fields that no option names."""
    free = [n for n in range(len(names)) if str(n + 1) not in fields_named(options)]
    return choose_fields(names, options, where, ends=(free[0], free[1]) if free[1:] else (0, 1))


class Records(ColumnFeed):
    """An iterable, which is gone through once."""

    def __init__(self, records: Iterable[Any], options: ReadOptions, source: object = None) -> None:
        """`source` is what the records come from, since a database cursor knows their fields."""
        super().__init__("the input", options)
        rest = iter(records)
        start = list(islice(rest, _SAMPLE_RECORDS))
        self._records: Iterator[Any] = chain(start, rest)
        #: For each field, the keys or positions that lead to it.
        self._paths: list[tuple[Any, ...]] = []
        if not start:
            return
        if isinstance(start[0], Mapping):
            keys = _keys_of(start) if _names_any(options) else list(start[0])
            self._paths, names = [(key,) for key in keys], list(map(str, keys))
            self.selection = choose_fields(names, options, self.where)
        elif fields := _field_names(start[0], source):
            self._paths = [(position,) for position in range(len(fields))]
            self.selection = choose_fields(list(fields), options, self.where)
        else:
            self._choose_items(start)

    def _choose_items(self, start: list[Any]) -> None:
        options, width = self._options, max(2, _width(start[0]))
        if _names_any(options):
            width = max([width, *(len(each) for each in start if isinstance(each, tuple | list))])
        self._paths, names = [(position,) for position in range(width)], numbered("item", width)
        if len(start[0]) == 3 and isinstance(start[0][2], Mapping):  # As NetworkX lists edges.
            keys = _keys_of(each[-1] for each in start if _width(each))
            self._paths[2:], names[2:] = [(2, key) for key in keys], map(str, keys)
        elif not _names_any(options) and (width > 3 or _are_two_columns(start)):
            advice = "If these are two columns, pass zip(src, dst)."
            raise InputError(f"{ask_for_endpoints(names, self.where)} {advice}")
        self.selection = choose_unnamed(names, options, self.where)

    def _columns(self, stored: Sequence[int]) -> Iterator[Columns]:
        assert self.selection is not None
        while records := list(islice(self._records, BATCH_ROWS)):
            for record in (each for each in records if isinstance(each, str | bytes)):
                _width(record)
            items = {field: _items(records, self._paths[field]) for field in stored}
            yield len(records), {n: to_column(each, self.selection, n) for n, each in items.items()}


def _field_names(record: Any, source: object) -> Sequence[str]:
    """Those of a named tuple, of a row from Spark or a database, or of a cursor's columns."""
    if fields := getattr(record, "_fields", None) or getattr(record, "__fields__", None):
        return list(fields)
    if is_a(record, "sqlite3", "Row"):
        return list(record.keys())
    columns = getattr(source, "description", None) if hasattr(source, "fetchmany") else None
    return [str(column[0]) for column in columns or ()]


def _names_any(options: ReadOptions) -> bool:
    return options.src is not None or bool(fields_named(options))


def _keys_of(records: Iterable[Any]) -> list[Any]:
    return list(dict.fromkeys(key for each in records if isinstance(each, Mapping) for key in each))


def _width(record: Any) -> int:
    if isinstance(record, str | bytes) or not isinstance(record, Sequence | np.ndarray):
        raise InputError(f"An edge is a pair of ids, not {record!r:.80}.")
    return len(record)


def _are_two_columns(start: list[Any]) -> bool:
    """Two lists of three like items are likelier that than weighted edges, which are tuples."""
    first = start[0]
    is_alike = len(first) == 3 and type(first[2]) is type(first[1])
    return len(start) == 2 and is_alike and not isinstance(first, tuple)


def _items(records: Sequence[Any], path: tuple[Any, ...]) -> Any:
    items = np.empty(len(records), object)
    for position, record in enumerate(records):
        try:
            items[position] = record[path[0]][path[1]] if path[1:] else record[path[0]]
        except (LookupError, TypeError):  # It stays None.
            continue
    return items
