"""The rows and fields of a piece of text, as positions in its bytes."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.edges.read_once import excerpt
from fewpass.connectors.text.lines import Piece
from fewpass.connectors.text.splitter import FILLED, FIRST, FLAGS, LINE, WIDTH
from fewpass.core.compiling import Array, compiled
from fewpass.core.ids import Texts, from_arrow, to_arrow
from fewpass.core.interpreting import interpreted_if_small

_SHOWN_BYTES = 400


@interpreted_if_small
@compiled
def _gather(data: Array, spans: Array, offsets: Array) -> Array:
    texts = np.empty(offsets[-1], np.uint8)
    for field in range(len(spans)):
        start, place = np.uint64(spans[field, 0]), np.uint64(offsets[field])
        for step in range(spans[field, 1] - spans[field, 0]):
            texts[place + np.uint64(step)] = data[start + np.uint64(step)]
    return texts


def _pick(table: Array, chosen: Array | slice) -> Array:
    """`table[chosen]`, which NumPy is several times slower at."""
    if isinstance(chosen, slice):
        return table[chosen]
    if chosen.dtype != np.bool_:
        return table.take(chosen, axis=0)
    return table if chosen.all() else table.compress(chosen, axis=0)


@dataclass(frozen=True)
class Fields:
    """Some fields of a piece of text."""

    data: Array
    #: A row (start, end) for each.
    spans: Array

    @classmethod
    def of(cls, column: pa.Array) -> "Fields":
        """The strings or bytes of an Arrow column. A null becomes an empty field."""
        texts = from_arrow(column.fill_null(b"") if column.null_count else column)
        assert isinstance(texts, Texts)
        spans = np.column_stack((texts.offsets[:-1], texts.offsets[1:])).astype(np.int32)
        return cls(np.append(texts.data, np.uint8(ord("\n"))), spans)

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, chosen: Array | slice) -> "Fields":
        return Fields(self.data, _pick(self.spans, chosen))

    @cached_property
    def lengths(self) -> Array:
        return self.spans[:, 1] - self.spans[:, 0]

    @cached_property
    def initials(self) -> Array:
        """The first byte of each field that is not empty."""
        initials: Array = self.data.take(self.spans[:, 0])
        return initials

    def texts(self) -> Texts:
        offsets = np.zeros(len(self.spans) + 1, np.int64)
        np.cumsum(self.lengths, out=offsets[1:])
        return Texts(offsets, _gather(self.data, self.spans, offsets))

    def to_arrow(self) -> pa.Array:
        """The fields as bytes."""
        return to_arrow(self.texts())

    def among(self, words: Collection[str]) -> Array:
        """Which fields are one of these words."""
        encoded = [word.encode() for word in words]
        too_long = max(map(len, encoded), default=0) + 1
        is_possible = np.zeros((too_long + 1) * 256, np.bool_)
        is_possible[[len(word) * 256 + word[0] for word in encoded]] = True
        is_among: Array = is_possible.take(np.minimum(self.lengths, too_long) * 256 + self.initials)
        if len(candidates := np.flatnonzero(is_among)):
            offsets = np.cumsum([0, *map(len, encoded)])
            listed = Texts(offsets, np.frombuffer(b"".join(encoded), np.uint8))
            is_word = pc.is_in(self[candidates].to_arrow(), to_arrow(listed))
            is_among[candidates] = is_word.to_numpy(zero_copy_only=False)
        return is_among

    def equal(self, text: str) -> Array:
        """Which fields are exactly that text."""
        wanted = text.encode()
        is_equal: Array = self.lengths == len(wanted)
        for step, byte in enumerate(wanted):
            if not len(candidates := np.flatnonzero(is_equal)):
                break
            is_equal[candidates] = self.data[self.spans[candidates, 0] + step] == byte
        return is_equal

    def decoded(self) -> list[str]:
        data = self.data.data
        return [str(data[start:end], "utf-8", "replace") for start, end in self.spans.tolist()]


@dataclass(frozen=True)
class Rows:
    """Some rows of a piece of text. A blank line is a row that has nothing `filled`."""

    table: Array
    fields: Fields
    piece: Piece
    #: How quotes within quotes were read, as `--quoting` names it.
    quoting: str

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, chosen: Array | slice) -> "Rows":
        """The rows that a mask, a slice or a list of positions picks."""
        return replace(self, table=_pick(self.table, chosen))

    @property
    def widths(self) -> Array:
        return self.table[:, WIDTH]

    @property
    def filled(self) -> Array:
        """The widths without trailing empty fields."""
        return self.table[:, FILLED]

    @property
    def flags(self) -> Array:
        return self.table[:, FLAGS]

    @property
    def lines(self) -> Array:
        return self.table[:, LINE].astype(np.int64) + self.piece.line

    def column(self, number: int | Array) -> Fields:
        """One field of each row; an empty one where the row is too short."""
        if not len(self.fields):
            return Fields(self.fields.data, np.zeros((len(self), 2), np.int32))
        positions: Array = np.add(self.table[:, FIRST], number, dtype=np.intp)
        spans = self.fields.spans.take(positions, axis=0, mode="clip")
        if (is_short := self.widths <= number).any():
            spans[is_short] = 0
        return Fields(self.fields.data, spans)

    def tail(self, number: int) -> Fields:
        """Each row from that field to its end, as one field."""
        starts = self.column(number).spans[:, 0]
        ends = self.column(self.widths - 1).spans[:, 1]
        return Fields(self.fields.data, np.column_stack((starts, ends * (self.widths > number))))

    def flattened(self) -> tuple[Fields, Array, Array]:
        """Every field, with the position of its row and of its column."""
        rows = np.repeat(np.arange(len(self)), self.widths)
        columns = np.arange(len(rows)) - (np.cumsum(self.widths) - self.widths)[rows]
        return self.fields[self.table[rows, FIRST] + columns], rows, columns

    def decoded(self, row: int, most: int) -> list[str]:
        """The first fields of one row."""
        first, width = self.table[row, :2].tolist()
        spans = self.fields.spans[first : first + min(width, most)]
        return Fields(self.fields.data, spans).decoded()

    def describe(self, row: int, where: str) -> str:
        """For the start of a message about a row of the file `where`."""
        return f"Line {self.lines[row]} of {where}, {excerpt(self.as_typed(row))},"

    def as_typed(self, row: int) -> str:
        """The line on which a row starts."""
        text = self.piece.from_line(self.piece.line + int(self.table[row, LINE])).text
        return text[:_SHOWN_BYTES].splitlines()[0].decode(errors="replace")
