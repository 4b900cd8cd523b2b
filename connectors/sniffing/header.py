"""Which of a table's first rows is its header, if any is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from string import digits

from fewpass.connectors.sniffing.ends import usual_pairs
from fewpass.connectors.sniffing.sample import (
    ENOUGH_ROWS,
    Doubt,
    Kind,
    Row,
    column_of,
    counts_up,
    is_numeric,
    kind_of,
    without_padding,
)
from fewpass.connectors.source import excerpt
from fewpass.connectors.storage.partitions import folder_fields
from fewpass.core.options import ReadOptions, parts_of

_MOST_TITLE_ROWS = 20

COLUMN_NAME = re.compile(
    r"(?i)(user|item|product|customer|buyer|seller|rider|driver|worker|job|task|person|author"
    r"|paper|actor|movie|student|project|donor|recipient|sender|receiver|follower|followee|parent"
    r"|child|left|right|head|tail|origin|destination|node|vertex|column|col|_c|name|weight"
    r"|tag|group|page|account|mentor|mentee|reviewer|doctor|patient|teacher|school|employee|shift"
    r"|candidate|applicant|order|courier|vehicle|passenger|artist|record|city|region|note|comment"
    r"|description|score|similarity|rating|cost|price|fare|distance|count|value|amount|type|kind"
    r"|label|level|status|date|time|timestamp)"
    r"s?[_ ]?(id|name)?|.+[_ ](id|name)|(?-i:.*[a-z]I[Dd])|id"
)


def _has_digit(field: str) -> bool:
    return re.search("[0-9]", field) is not None


def _is_like_ids(fields: Sequence[str], body: Sequence[Row]) -> bool:
    """Whether `r1,d1` stands above `r2,d2`."""
    stems = [field.rstrip(digits) for field in fields]
    return tuple(stems) != tuple(fields) and any(
        [field.rstrip(digits) for field in row.fields[: len(fields)]] == stems
        and row.fields[: len(fields)] != tuple(fields)
        for row in body
    )


def _recurs(fields: Sequence[str], first: Row, body: Sequence[Row]) -> bool:
    """Whether any of these fields of the first row is also a value further down."""
    values = {field for row in body if row.fields != first.fields for field in row.fields}
    return any(field in values for field in fields if field)


@dataclass(frozen=True)
class HeaderSearch:
    """The first rows that are not comments, and the questions to ask of them."""

    rows: Sequence[Row]
    width: int
    options: ReadOptions
    where: str
    by_blanks: bool

    @cached_property
    def _given_ends(self) -> set[str]:
        return self._names([part for end in self.options.ends for part in parts_of(end)])

    def _names(self, given: Sequence[str | int | None]) -> set[str]:
        """The given names that only a header can hold: neither numbers nor the keys of folders."""
        names = {
            each.casefold() for each in given if isinstance(each, str) and not each.isdecimal()
        }
        return names - set(map(str.casefold, folder_fields(self.where)))

    @cached_property
    def _given_names(self) -> set[str]:
        options = self.options
        return self._given_ends or self._names([options.value_field, *options.by, *options.keep])

    def _has_given_names(self, fields: Sequence[str]) -> bool:
        """Whether the row has every name in the options. `A,B` may be two fields, or one name."""
        parts = (str(part) for name in fields for part in (name, *parts_of(name)))
        return bool(self._given_names) and self._given_names <= set(map(str.casefold, parts))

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
            pairs = () if row.has_number else usual_pairs(row.fields)
            if not pairs or (self.by_blanks and self._is_sentence(row)):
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
        """Whether it is a title such as `Trips from Rome to Oslo`, and not the header `from to`."""
        pairs = usual_pairs(row.fields)
        return len(row.fields) != self.width and all(abs(src - dst) > 1 for src, dst in pairs)

    def _is_like_record(self, row: Row, header: Row, body: Sequence[Row]) -> bool:
        """Whether a row above `header` is an edge. Words above a blank line are a title."""
        if row.has_comment_sign or len(row.fields) != self.width or sum(map(bool, row.fields)) < 2:
            return False
        if Kind.WORD not in row.kinds:
            return True
        is_set_apart = header.line - row.line > self.rows.index(header) - self.rows.index(row)
        return not is_set_apart and (not body or any(row.kinds == each.kinds for each in body))

    def after_title(self, *, may_be_padded: bool) -> int:
        """The position of the first row below any titles. Spreadsheets pad titles: `Title,,`."""
        for position, row in enumerate(self.rows[:-1][:_MOST_TITLE_ROWS]):
            fields = without_padding(row.fields) if may_be_padded else row.fields
            if self.by_blanks and len(fields) not in (1, self.width):
                is_bare = len(fields) == self.width - 1 and row.as_typed[:1] in '" '
                is_title = is_numeric(self.rows[-ENOUGH_ROWS:][1:], 0) and not is_bare
            else:
                is_title = len(fields) == 1 < self.width
            if not is_title or row.kinds[0] is not Kind.WORD:
                return position
        return min(len(self.rows) - 1, _MOST_TITLE_ROWS)

    def starts_with_header(self, start: int) -> bool:
        """Whether a row with none of the usual names is a header all the same."""
        first, body = self.rows[start], self.rows[start + 1 :]
        fields, columns = without_padding(first.fields), range(len(first.fields))
        if self._given_ends or fields == ("", *map(str, columns[:-1])):  # pandas writes `,0,1`.
            return True
        words = [field for field in fields[:2] if kind_of(field) is Kind.WORD]
        if len(fields) < 2 or Kind.WORD not in first.kinds or _recurs(words, first, body):
            return False
        over_numbers = [n for n in columns if first.kinds[n] is Kind.WORD and is_numeric(body, n)]
        if first.has_number:  # `id,2024` above numbers could be either.
            if len(body) >= ENOUGH_ROWS and not {0, 1}.isdisjoint(over_numbers):
                raise self._header_or_edge(first)
            return self._ends_with_label(first, body)
        if any('"' in field for field in fields) or _is_like_ids(fields[:2], body):
            return False
        if len(fields) == self.width - 1 and len(body) > 1 and counts_up(column_of(body, 0)):
            return True  # R and pandas print no name above the numbers of the rows.
        is_name = [bool(COLUMN_NAME.fullmatch(field)) for field in fields if field]
        # `who,whom` above `1,2`, or mostly names such as `user` and `item_id`.
        if over_numbers or 2 * sum(is_name) > len(is_name):
            return True
        verdict = self._judge_words(first, body)
        if verdict is None:
            raise self._header_or_edge(first)
        return verdict

    def _ends_with_label(self, first: Row, body: Sequence[Row]) -> bool:
        """Whether a row such as `left,right,0` is a header. pandas labels a nameless column 0."""
        *names, label = first.fields
        is_possible = label == "0" and len(names) > 1 and set(first.kinds[:-1]) == {Kind.WORD}
        if not is_possible or _is_like_ids(names, body) or label in column_of(body, len(names)):
            return False
        if all(COLUMN_NAME.fullmatch(name.rstrip(f"{digits}_")) for name in names):
            return True
        if body and self._judge_words(first.only(range(len(names))), body) is not False:
            raise self._header_or_edge(first)
        return False

    def _judge_words(self, first: Row, body: Sequence[Row]) -> bool | None:
        """Whether a row of words above other words is a header; None if there is no telling."""
        if first.has_comment_sign:
            return False if any(row.has_comment_sign for row in body) else None
        numbered = [
            number
            for number in range(len(first.fields))
            if (values := column_of(body, number)) and all(map(_has_digit, values))
        ]
        if len(numbered) < 2 and 2 * sum(row.has_number for row in body) > len(body):
            return None
        stems = {field.rstrip(digits) for field in first.fields}
        if all(COLUMN_NAME.fullmatch(stem) for stem in stems):  # `user1,item1` or `col1,col2`
            values = [value for row in body for value in row.fields]
            return not any(value.rstrip(digits) in stems for value in values) if body else None
        if any(_has_digit(first.fields[number]) for number in numbered):  # `x7,ann` above `k2,bo`
            return False
        if numbered and not any(map(_has_digit, first.fields)):  # `van,who` above `k2,bo`
            return True if len(body) >= ENOUGH_ROWS else None
        are_letters = all(len(field) == 1 for row in (first, *body) for field in row.fields)
        return False if self.by_blanks or are_letters else None

    def _header_or_edge(self, row: Row) -> Doubt:
        return Doubt(
            f"Cannot tell whether line {row.line} of {self.where}, "
            f"{excerpt(' '.join(row.fields))}, is a header or an edge. "
            "Pass --header or --no-header.",
            row.fields,
        )
