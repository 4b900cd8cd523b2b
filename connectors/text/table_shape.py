"""Where the records of a table start, and which columns hold the ends.

A wrong guess here changes the graph unnoticed, so weak evidence leads to a question.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

from fewpass.connectors.edges.field_choice import ask_for_endpoints, choose_endpoints, usual_pairs
from fewpass.connectors.edges.read_once import excerpt
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

_MOST_TITLE_ROWS = 20

#: A column shows its kind in so many rows.
_ENOUGH_ROWS = 3

_WHOLE = re.compile(r"[+-]?[0-9]+")
_MEASURE = re.compile(
    r"[+-]?([0-9]+[.,][0-9]*|\.[0-9]+|[0-9]+(?=[eE][+-]))([eE][+-]?[0-9]+)?"
    r"|([0-9]{4}-[0-9]{2}-[0-9]{2}|[0-9]{1,2}/[0-9]{1,2}/[0-9]{2,4})([T ][0-9:.+Z -]*)?"
    r"|[0-9]{1,2}:[0-9]{2}(:[0-9.]+)?"
)
_UNIX_TIME = re.compile(r"1[0-9]{9}([0-9]{3})?")
_COLUMN_NAME = re.compile(
    r"(?i)(user|item|product|customer|buyer|seller|rider|driver|worker|job|task|person|author"
    r"|paper|actor|movie|student|project|donor|recipient|sender|receiver|follower|followee|parent"
    r"|child|left|right|head|tail|origin|destination|node|vertex|column|col|_c|name|weight"
    r"|tag|group|page|account)"
    r"[_ ]?(id|name)?|.+[_ ]id|(?-i:.*[a-z]I[Dd])|id"
)


class _Kind(Enum):
    EMPTY = auto()
    WHOLE = auto()
    #: A fraction, date or time, which is seldom an id.
    MEASURE = auto()
    WORD = auto()


_NUMERIC = {_Kind.WHOLE, _Kind.MEASURE}


def _kind(field: str) -> _Kind:
    if _WHOLE.fullmatch(field):
        return _Kind.WHOLE
    if _MEASURE.fullmatch(field):
        return _Kind.MEASURE
    return _Kind.WORD if field else _Kind.EMPTY


@dataclass(frozen=True)
class Row:
    """A line of the sample that is not blank."""

    line: int
    fields: tuple[str, ...]
    #: Whether it starts with # or %, and whether that surely makes it a comment.
    is_marked: bool
    is_comment: bool

    @cached_property
    def kinds(self) -> tuple[_Kind, ...]:
        return tuple(map(_kind, self.fields))

    @property
    def has_number(self) -> bool:
        return not _NUMERIC.isdisjoint(self.kinds)

    @property
    def is_word_and_number(self) -> bool:
        """Like `#N/A,7`, and unlike both a remark and an edge that is commented out."""
        return self.kinds[1] is _Kind.WHOLE and _kind(self.fields[0][1:]) is not _Kind.WHOLE

    @property
    def unmarked(self) -> tuple[str, ...]:
        """The fields of a comment that lists the columns."""
        first = self.fields[0].lstrip("#% \t")
        return (first, *self.fields[1:]) if first else self.fields[1:]


@dataclass(frozen=True)
class Shape:
    """How to read the rows of one table."""

    #: No record starts on an earlier line.
    first_line: int
    width: int
    ends: tuple[int, int]
    header: tuple[str, ...] | None
    #: The header or the first record, by which the shards of a log are compared.
    first_row: tuple[str, ...]
    #: Whether `#tag` at the start of a line is an id.
    marks_are_ids: bool
    #: The first line of a title that is passed over.
    title_line: int | None = None


class Doubt(InputError):
    """The start of a file can be read in two ways. The other shards may settle it."""

    def __init__(self, message: str, first_row: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.first_row = first_row


def find_shape(
    sample: Sequence[Row], options: ReadOptions, where: str, *, by_blanks: bool, is_konect: bool
) -> Shape | None:
    """The shape of a table from its first rows, or None if they are all comments."""
    plain = [row for row in sample if not row.is_marked]
    tight = [row for row in sample if row.is_marked and not row.is_comment]
    width = _usual_width(plain or tight)
    marks_are_ids = width > 1 and not _is_numeric(plain[1:] or plain, 0)
    fitting = [row for row in tight if len(row.fields) == width > 1]
    marked = [row for row in fitting if marks_are_ids or (not by_blanks and row.is_word_and_number)]
    rows = sorted(plain + marked, key=lambda row: row.line)
    if not rows:
        return None
    table = _Table(rows, width, options, where, by_blanks)

    def shape(first: Row, header: tuple[str, ...] | None, first_line: int) -> Shape:
        title = next((row.line for row in plain if row.line < first.line), None)
        if header is None:
            ends = table.ends_by_position(rows.index(first), is_konect)
            return Shape(first_line, width, ends, None, first.fields, marks_are_ids, title)
        ends = choose_endpoints(_without_padding(header), options, where)
        return Shape(first_line, len(header), ends, header, header, marks_are_ids, title)

    if options.header is not False:
        if named := table.named_header():
            return shape(named, named.unmarked if named.is_marked else named.fields, named.line + 1)
        above = [row for row in sample if row.line < rows[0].line]
        if above and table.lists_columns(above[-1].unmarked):
            return shape(above[-1], above[-1].unmarked, rows[0].line)
        start = table.after_title(may_be_padded=True)
        if options.header or (not is_konect and table.starts_with_header(start)):
            return shape(rows[start], rows[start].fields, rows[start].line + 1)
    # Among words, a lone first field is more likely a record that lacks its other end.
    first = rows[table.after_title(may_be_padded=_is_numeric(rows[-1:], 0))]
    found = shape(first, None, first.line)
    return replace(found, width=max(width, max(found.ends) + 1))


def _usual_width(rows: Sequence[Row]) -> int:
    """The commonest; of those, the latest, since titles come first."""
    counts = Counter(len(row.fields) for row in reversed(rows) if len(row.fields) > 1)
    return counts.most_common(1)[0][0] if counts else 1


def _without_padding(fields: tuple[str, ...]) -> tuple[str, ...]:
    filled = max((position + 1 for position, field in enumerate(fields) if field), default=0)
    return fields[:filled]


def _column(rows: Sequence[Row], number: int) -> list[str]:
    return [row.fields[number] for row in rows if number < len(row.fields) and row.fields[number]]


def _kinds(rows: Sequence[Row], number: int) -> set[_Kind]:
    return {row.kinds[number] for row in rows if number < len(row.kinds)} - {_Kind.EMPTY}


def _is_numeric(rows: Sequence[Row], number: int) -> bool:
    kinds = _kinds(rows, number)
    return bool(kinds) and kinds <= _NUMERIC


def _has_digit(field: str) -> bool:
    return re.search("[0-9]", field) is not None


def _recurs(fields: Sequence[str], first: Row, body: Sequence[Row]) -> bool:
    """Whether any of these fields of the first row is also a value further down."""
    values = {field for row in body if row.fields != first.fields for field in row.fields}
    return any(field in values for field in fields if field)


@dataclass(frozen=True)
class _Table:
    """The first rows that are not comments, and the questions to ask of them."""

    rows: Sequence[Row]
    width: int
    options: ReadOptions
    where: str
    by_blanks: bool

    @cached_property
    def _given_names(self) -> set[str]:
        given = (self.options.src, self.options.dst)
        return {each.casefold() for each in given if isinstance(each, str) and not each.isdecimal()}

    def _has_given_names(self, fields: Sequence[str]) -> bool:
        return bool(self._given_names) and self._given_names <= set(map(str.casefold, fields))

    def lists_columns(self, fields: tuple[str, ...]) -> bool:
        """Whether a comment is a header, as SNAP's `# FromNodeId ToNodeId` is."""
        if len(fields) != self.width:
            return False
        pairs = usual_pairs(fields)
        # In a sentence, other words stand between `from` and `to`.
        return self._has_given_names(fields) or any(abs(src - dst) == 1 for src, dst in pairs)

    def named_header(self) -> Row | None:
        """The row that names the ends, unless records come before it."""
        for position, row in enumerate(self.rows[: _MOST_TITLE_ROWS + 1]):
            if self._has_given_names(row.fields):
                return row
            pairs = usual_pairs(row.fields)
            if not pairs or row.has_number or (self.by_blanks and self._is_sentence(row)):
                continue
            above, body = self.rows[:position], self.rows[position + 1 :]
            if self.options.header:
                return row
            if any(self._is_like_record(each, row, body) for each in above):
                return None
            letters = [row.fields[end] for end in pairs[0] if len(row.fields[end]) == 1]
            if _recurs(letters, row, body):
                raise self._header_or_edge(row)
            return row
        return None

    def _is_sentence(self, row: Row) -> bool:
        pairs = usual_pairs(row.fields)
        return len(row.fields) != self.width and all(abs(src - dst) > 1 for src, dst in pairs)

    def _is_like_record(self, row: Row, header: Row, body: Sequence[Row]) -> bool:
        if row.is_marked or len(row.fields) != self.width or sum(map(bool, row.fields)) < 2:
            return False
        if _Kind.WORD not in row.kinds:
            return True
        is_set_apart = header.line - row.line > self.rows.index(header) - self.rows.index(row)
        return not is_set_apart and (not body or any(row.kinds == each.kinds for each in body))

    def after_title(self, *, may_be_padded: bool) -> int:
        """The position of the first row that is no title. Spreadsheets pad one with delimiters."""
        for position, row in enumerate(self.rows[:-1][:_MOST_TITLE_ROWS]):
            fields = _without_padding(row.fields) if may_be_padded else row.fields
            if self.by_blanks and len(fields) not in (1, self.width):
                is_title = _is_numeric(self.rows[-_ENOUGH_ROWS:][1:], 0)
            else:
                is_title = len(fields) == 1 < self.width
            if not is_title or row.kinds[0] is not _Kind.WORD:
                return position
        return min(len(self.rows) - 1, _MOST_TITLE_ROWS)

    def starts_with_header(self, start: int) -> bool:
        """Whether a row with none of the usual names is a header all the same."""
        first, body = self.rows[start], self.rows[start + 1 :]
        fields, columns = _without_padding(first.fields), range(len(first.fields))
        if self._given_names or fields == ("", *map(str, columns[:-1])):  # The latter is pandas's.
            return True
        words = [field for field in fields[:2] if _kind(field) is _Kind.WORD]
        if len(fields) < 2 or _Kind.WORD not in first.kinds or _recurs(words, first, body):
            return False
        over_numbers = [n for n in columns if first.kinds[n] is _Kind.WORD and _is_numeric(body, n)]
        if first.has_number:
            if len(body) >= _ENOUGH_ROWS and not {0, 1}.isdisjoint(over_numbers):
                raise self._header_or_edge(first)
            return False
        if over_numbers or all(_COLUMN_NAME.fullmatch(field) for field in fields if field):
            return True
        verdict = self._judge_words(first, body)
        if verdict is None:
            raise self._header_or_edge(first)
        return verdict

    def _judge_words(self, first: Row, body: Sequence[Row]) -> bool | None:
        """Whether a row of words above other words is a header; None if there is no telling."""
        if first.is_marked:
            return False if any(row.is_marked for row in body) else None
        numbered = [
            number
            for number in range(len(first.fields))
            if (values := _column(body, number)) and all(map(_has_digit, values))
        ]
        if len(numbered) < 2 and 2 * sum(row.has_number for row in body) > len(body):
            return None
        stems = {field.rstrip("0123456789") for field in first.fields}
        if all(_COLUMN_NAME.fullmatch(stem) for stem in stems):  # `user1,item1` or `col1,col2`
            values = [value for row in body for value in row.fields]
            return (
                not any(value.rstrip("0123456789") in stems for value in values) if body else None
            )
        if any(_has_digit(first.fields[number]) for number in numbered):
            return False
        if numbered and not any(map(_has_digit, first.fields)):
            return True if len(body) >= _ENOUGH_ROWS else None
        are_letters = all(len(field) == 1 for row in (first, *body) for field in row.fields)
        return False if self.by_blanks or are_letters else None

    def _header_or_edge(self, row: Row) -> Doubt:
        return Doubt(
            f"Cannot tell whether line {row.line} of {self.where}, "
            f"{excerpt(' '.join(row.fields))}, is a header or an edge. "
            "Pass --header or --no-header.",
            row.fields,
        )

    def ends_by_position(self, start: int, is_konect: bool) -> tuple[int, int]:
        """The ends in a table without a header."""
        rows, first = self.rows[start:], self.rows[start].fields
        if self.options.src is not None or self.options.dst is not None:
            numbers = range(1, max(len(row.fields) for row in rows) + 1)
            return choose_endpoints([str(number) for number in numbers], self.options, self.where)
        if self.width == 1:
            raise Doubt(
                f"Line {rows[0].line} of {self.where}, {excerpt(first[0])}, has a single column, "
                "and an edge needs two. Check the path, or pass --delimiter.",
                first,
            )
        if not is_konect and self.by_blanks and _may_be_adjacency_lists(rows):
            raise Doubt(
                f"The lines of {self.where} differ in length. Pass --format metis if they list "
                "neighbours. If each is an edge, pass --src 1 --dst 2, "
                "and also --header if the first holds counts.",
                first,
            )
        if not is_konect and not self._first_two_are_ends(rows):
            widest = max(rows, key=lambda row: len(row.fields)).fields
            examples = [f"{number} ({field})" for number, field in enumerate(widest, 1)]
            raise Doubt(str(ask_for_endpoints(examples, self.where)), first)
        return 0, 1

    def _first_two_are_ends(self, rows: Sequence[Row]) -> bool:
        """Weights and times may follow an edge, but a row number, time or label may lead it."""
        # NetworkX writes attributes in braces.
        others = [n for n in range(2, self.width) if _column(rows, n)]
        if not others or all(value[0] in "{#%" for value in _column(rows, others[0])):
            return True
        first, second = _kinds(rows, 0), _kinds(rows, 1)
        if {_Kind.MEASURE} in (first, second):
            return False
        if first == {_Kind.WORD} and second == _kinds(rows, 2) == {_Kind.WHOLE}:
            return False
        if _Kind.WORD in first | second:
            return not any(_Kind.WORD in _kinds(rows, number) for number in others)
        if {_Kind.WORD} == _kinds(rows, 2) == _kinds(rows, 3):
            return False
        if _Kind.MEASURE in _kinds(rows, 2) or first != {_Kind.WHOLE}:
            return True
        leading = _column(rows, 0)
        is_time = all(map(_UNIX_TIME.fullmatch, leading))
        if is_time and not any(map(_UNIX_TIME.fullmatch, _column(rows, 1))):
            return False
        start = int(leading[0][:19])
        counts_up = leading == [str(start + step) for step in range(len(leading))]
        return not counts_up or len(leading) < (_ENOUGH_ROWS if start in (0, 1) else 10)


def _may_be_adjacency_lists(rows: Sequence[Row]) -> bool:
    """Whether the first line may hold counts, or the lines may list neighbours, as in METIS."""
    is_whole = [set(row.kinds) == {_Kind.WHOLE} for row in rows]
    widths = [len(row.fields) for row in rows]
    if not is_whole[0] or len(rows) < _ENOUGH_ROWS or len(set(widths) - {1}) < 2:
        return False
    if widths[0] not in widths[1:]:
        return True
    if not all(is_whole):
        return False
    largest = max(float(field) for row in rows[1:] for field in row.fields)
    return len(set(widths)) > 2 or float(rows[0].fields[0]) >= largest
