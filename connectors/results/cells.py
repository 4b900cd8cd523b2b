"""The few kinds of column that every format can hold, and how any Arrow column becomes one."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.tables.id_types import plain_type
from fewpass.core.ids import Texts, from_arrow

#: The columns that name vertices. In text, an empty cell of theirs is an empty id and not a null.
NAMING_COLUMNS = ("src", "dst", "vertex", "side")


class BadTable(Exception):
    """A file does not hold the table that it should. The message says why."""


def locate(names: Sequence[str], wanted: Sequence[str]) -> dict[str, int]:
    """The positions of those wanted columns that are there: as spelled, or else in any case."""
    found = {}
    for name in wanted:
        places = [place for place, each in enumerate(names) if each == name] or [
            place
            for place, each in enumerate(names)
            if each.strip().lower() == name.lower() and each not in wanted
        ]
        if places[1:]:
            raise BadTable(f"it has two columns named {name}")
        if places:
            found[name] = places[0]
    return found


def simplified(column: pa.Array) -> pa.Array:
    """The same values as ids, booleans, floats, nulls, a large list or a struct.

    The members of the last two are left as they are.
    """
    kind = column.type
    if pa.types.is_dictionary(kind):
        return simplified(column.dictionary).take(column.indices)
    if pa.types.is_run_end_encoded(kind):
        return simplified(pc.run_end_decode(column))
    if (id_type := plain_type(kind)) is not None:
        return column.cast(id_type)
    if isinstance(column, pa.ExtensionArray):
        return simplified(column.storage)
    if pa.types.is_float16(kind):
        return column.cast(pa.float32())
    if pa.types.is_map(kind):
        column = column.cast(pa.list_(pa.struct([kind.key_field, kind.item_field])))
    if hasattr(column.type, "value_field"):
        lengths = pc.list_value_length(column).fill_null(0).cast(pa.int64())
        offsets = pc.cumulative_sum(pa.concat_arrays([pa.array([0]), lengths]))
        return pa.LargeListArray.from_arrays(offsets, column.flatten(), mask=column.is_null())
    is_basic = pa.types.is_floating(kind) or kind in (pa.bool_(), pa.null())
    if is_basic or pa.types.is_struct(kind):
        return column
    rare = (None if value is None else str(value) for value in column.to_pylist())
    return pa.array(rare, pa.string())  # Unions and intervals, which no format but Arrow's has.


def joined_members(lists: pa.Array, members: pa.Array, separator: pa.Scalar) -> pa.Array:
    """For each simplified list, the encodings of its members in one piece."""
    return pc.binary_join(pa.LargeListArray.from_arrays(lists.offsets, members), separator)


def concatenated(cells: pa.Array) -> bytes:
    """Strings or bytes, end to end."""
    texts = from_arrow(cells)
    assert isinstance(texts, Texts)
    return texts.data.tobytes()
