"""The first rows of a table, and what kinds of things their fields are."""

import dataclasses
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum, auto

import numpy as np

from fewpass.connectors.formats.text.lines import count_lines
from fewpass.connectors.formats.text.rows import Rows
from fewpass.connectors.formats.text.splitter import COMMENT, HAS_COMMENT_SIGN
from fewpass.connectors.sniffing.cells import USUAL_NULLS
from fewpass.connectors.source import excerpt
from fewpass.core import limits
from fewpass.errors import InputError

SAMPLE_ROWS = 50
_SAMPLE_FIELDS = 50_000

#: This many rows show what kind of thing a column holds.
ENOUGH_ROWS = 3

_WHOLE = re.compile(r"[+-]?[0-9]+")
_MEASURE = re.compile(
    r"[+-]?([0-9]+[.,][0-9]*|\.[0-9]+|[0-9]+(?=[eE][+-]))([eE][+-]?[0-9]+)?"
    r"|([0-9]{4}-[0-9]{2}-[0-9]{2}|[0-9]{1,2}/[0-9]{1,2}/[0-9]{2,4})([T ][0-9:.+Z -]*)?"
    r"|[0-9]{1,2}:[0-9]{2}(:[0-9.]+)?|[+-]?[Ii]nf(inity)?"
)


class Kind(IntEnum):
    """What a field looks like."""

    EMPTY = auto()
    WHOLE = auto()
    #: A fraction, date or time, which is seldom an id.
    MEASURE = auto()
    WORD = auto()


_NUMERIC = {Kind.WHOLE, Kind.MEASURE}


def kind_of(field: str) -> Kind:
    if _WHOLE.fullmatch(field):
        return Kind.WHOLE
    if _MEASURE.fullmatch(field):
        return Kind.MEASURE
    return Kind.EMPTY if not field or field in USUAL_NULLS else Kind.WORD


@dataclass(frozen=True)
class Row:
    """A line of the sample that is not blank."""

    line: int
    fields: tuple[str, ...]
    #: The start of the line, with its quotes and spaces.
    as_typed: str
    flags: int
    kinds: tuple[Kind, ...] = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "kinds", tuple(map(kind_of, self.fields)))

    @property
    def has_comment_sign(self) -> bool:
        """Whether it starts with # or %."""
        return bool(self.flags & HAS_COMMENT_SIGN)

    @property
    def is_comment(self) -> bool:
        """Whether it is surely a comment: `# note` is, but `#python,ann` may be an edge."""
        return bool(self.flags & COMMENT)

    @property
    def next_line(self) -> int:
        """The first line below it. Quoted fields may hold line breaks."""
        return self.line + 1 + count_lines(" ".join(self.fields).encode())

    def only(self, columns: Sequence[int]) -> "Row":
        """The row without its other columns."""
        fields = tuple(self.fields[n] for n in columns if n < len(self.fields)) or ("",)
        return self if fields == self.fields else replace(self, fields=fields)

    def place(self, where: str) -> str:
        """For the start of a message."""
        return f"Line {self.line} of {where}, {excerpt(self.as_typed)},"

    @property
    def has_number(self) -> bool:
        return not _NUMERIC.isdisjoint(self.kinds)

    @property
    def is_whole(self) -> bool:
        return set(self.kinds[: len(without_padding(self.fields))]) == {Kind.WHOLE}

    @property
    def is_word_and_number(self) -> bool:
        """Whether it is like `#N/A,7`, and so neither a comment nor an edge like `#3,7`."""
        return self.kinds[1] is Kind.WHOLE and kind_of(self.fields[0][1:]) is not Kind.WHOLE

    @property
    def names(self) -> tuple[str, ...]:
        """The fields as a header, without any leading # or %."""
        if not self.has_comment_sign:
            return self.fields
        first = self.fields[0].lstrip("#% \t")
        return (first, *self.fields[1:]) if first else self.fields[1:]


class Doubt(InputError):
    """The start of a file can be read in two ways. The other files of the input may settle it."""

    def __init__(self, message: str, first_row: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.first_row = first_row


def take_sample(rows: Rows, where: str) -> list[Row]:
    """The first rows. Of each run of comments, only the last is taken, as it may be a header."""
    may_be_record = rows.flags & COMMENT == 0
    chosen = np.flatnonzero(may_be_record | np.append(may_be_record[1:], False))
    unmarked = np.flatnonzero(rows.flags[chosen] & HAS_COMMENT_SIGN == 0)  # Without # or %.
    if len(unmarked) and unmarked[0] > SAMPLE_ROWS:  # A long preamble of lines like `#word`.
        chosen = np.append(chosen[:SAMPLE_ROWS], chosen[unmarked[0] - 1 :][:SAMPLE_ROWS])
    else:
        chosen = chosen[: SAMPLE_ROWS + (unmarked[0] if len(unmarked) else 0)]
    rows = rows[chosen]
    if (widths := rows.widths * (rows.flags & COMMENT == 0)).max() > limits.MAX_COLUMNS:
        raise InputError(
            f"Line {rows.lines[widths.argmax()]} of {where} is beyond the limit of "
            f"{limits.MAX_COLUMNS:,} columns. If it lists neighbours, pass --format adjlist, "
            "or --format metis."
        )
    return as_sample(rows[np.cumsum(widths) <= _SAMPLE_FIELDS])


def as_sample(rows: Rows) -> list[Row]:
    """The same rows as Python's own values."""
    piece, lines, flags = rows.piece, rows.lines.tolist(), rows.flags.tolist()
    typed = piece.first_lines(max(lines, default=piece.line) + 1 - piece.line)
    texts = (typed[line - piece.line].decode(errors="replace") for line in lines)
    fields = (tuple(rows.decoded(row, limits.MAX_COLUMNS)) for row in range(len(rows)))
    return list(map(Row, lines, fields, texts, flags))


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of fields above 1. Later rows win a tie, since titles come first."""
    counts = Counter(len(row.fields) for row in reversed(rows) if len(row.fields) > 1)
    return counts.most_common(1)[0][0] if counts else 1


def counts_up(fields: Sequence[str]) -> bool:
    """Whether these are consecutive whole numbers."""
    start = int(fields[0]) if fields and re.fullmatch("[0-9]{1,18}", fields[0]) else 0
    return list(fields) == [str(start + step) for step in range(len(fields))]


def without_padding(fields: tuple[str, ...]) -> tuple[str, ...]:
    filled = max((position + 1 for position, field in enumerate(fields) if field), default=0)
    return fields[:filled]


def column_of(rows: Sequence[Row], number: int) -> list[str]:
    return [row.fields[number] for row in rows if number < len(row.fields) and row.fields[number]]


def kinds_of(rows: Sequence[Row], number: int) -> set[Kind]:
    return {row.kinds[number] for row in rows if number < len(row.kinds)} - {Kind.EMPTY}


def is_numeric(rows: Sequence[Row], number: int) -> bool:
    kinds = kinds_of(rows, number)
    return bool(kinds) and kinds <= _NUMERIC
