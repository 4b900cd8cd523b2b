"""Where the records of a table start, and which columns hold the ends.

A wrong guess here changes the graph unnoticed, so weak evidence leads to a question.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from fewpass.connectors.edges.field_choice import is_measure, usual_pairs
from fewpass.connectors.edges.selection import Selection, choose_fields
from fewpass.connectors.text import lookalikes
from fewpass.connectors.text.attribute_dicts import attribute_names
from fewpass.connectors.text.first_columns import check_first_two
from fewpass.connectors.text.header_search import HeaderSearch
from fewpass.connectors.text.sample_rows import (
    ENOUGH_ROWS,
    Doubt,
    Row,
    column_of,
    counts_up,
    is_numeric,
    usual_width,
    without_padding,
)
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

_NUMBER = re.compile(r"[0-9]{1,9}")
_FRACTION = re.compile(r"[+-]?[0-9]*[.,][0-9]*[1-9][0-9]*")
_COUNTS = re.compile(r"[0-9]+([ \t]+[0-9]+){0,2}")


@dataclass(frozen=True)
class Shape:
    """How to read the rows of one table."""

    #: No record starts on an earlier line.
    first_line: int
    width: int
    selection: Selection
    header: tuple[str, ...] | None
    #: The header or the first record, by which the shards of a log are compared.
    first_row: tuple[str, ...]
    #: Whether `#tag` at the start of a line is an id.
    marks_are_ids: bool = False
    #: The first line of a title that is passed over.
    title_line: int | None = None
    #: The other ways in which the table might be read.
    warnings: tuple[str, ...] = ()
    #: Whether the fields after the ends are the entries of a dictionary.
    has_attributes: bool = False
    #: Whether longer lines further down would show the file to be adjacency lists.
    may_list_neighbours: bool = False
    #: With so many edges below it, the first record is more likely a line of counts.
    counted_edges: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Clues:
    """What is known of a table besides its rows."""

    where: str
    by_blanks: bool
    #: Blanks were taken only because no other delimiter was found.
    blanks_are_guessed: bool
    #: The file's name or `--format` promises commas or tabs.
    is_csv: bool
    #: KONECT's files have no header, and their ends come first.
    is_konect: bool


def find_shape(sample: Sequence[Row], options: ReadOptions, clues: Clues) -> Shape | None:
    """The shape of a table from its first rows, or None if they are all comments."""
    plain = [row for row in sample if not row.is_marked]
    tight = [row for row in sample if row.is_marked and not row.is_comment]
    width = usual_width(plain or tight)
    marks_are_ids = width > 1 and not is_numeric(plain[1:] or plain, 0)
    marked = [
        row
        for row in tight
        if len(row.fields) == width > 1
        and (marks_are_ids or (not clues.by_blanks and row.is_word_and_number))
    ]
    if not (rows := sorted(plain + marked, key=lambda row: row.line)):
        return None
    comment = next((row for row in reversed(sample) if row.line < rows[0].line), None)
    table = _Table(rows, width, options, clues)
    warnings = tuple(table.check_one_column())
    shape, top = table.shape(comment)
    title = next((row.line for row in plain if row.line < top.line), None)
    return replace(
        shape, marks_are_ids=marks_are_ids, title_line=title, warnings=warnings + shape.warnings
    )


@dataclass(frozen=True)
class _Table:
    """The first rows that are not comments, and the ways to read them."""

    rows: Sequence[Row]
    width: int
    options: ReadOptions
    clues: Clues

    @property
    def _has_given_ends(self) -> bool:
        return self.options.src is not None or self.options.dst is not None

    def check_one_column(self) -> Iterator[str]:
        is_named = any(usual_pairs(row.fields) for row in self.rows[:ENOUGH_ROWS])
        if self.clues.blanks_are_guessed and not is_named and not self._has_given_ends:
            yield from lookalikes.check_one_column(
                self.rows, self.clues.where, is_csv=self.clues.is_csv
            )

    def shape(self, comment: Row | None) -> tuple[Shape, Row]:
        """The shape, and the row at which it starts. `comment` is the last one above the rows."""
        rows, options, clues = self.rows, self.options, self.clues
        search = HeaderSearch(rows, self.width, options, clues.where, clues.by_blanks)
        if options.header is not False and (options.header or attribute_names(rows[:1]) is None):
            if named := search.named_header():
                header = named.unmarked if named.is_marked else named.fields
                return self._below(named, header), named
            if comment and search.lists_columns(comment.unmarked):
                return self._below(comment, comment.unmarked), comment
            if options.header and 0 < (counts := self._leading_counts()) < len(rows):
                return self._by_position(rows[counts:]), rows[0]
            top = rows[start := search.after_title(may_be_padded=True)]
            if options.header or (not clues.is_konect and self._starts_with_header(search, start)):
                return self._below(top, top.fields), top
        # Among words, a lone first field is more likely a record that lacks its other end.
        start = search.after_title(may_be_padded=is_numeric(rows[-1:], 0))
        return self._by_position(rows[start:]), rows[start]

    def _starts_with_header(self, search: HeaderSearch, start: int) -> bool:
        """If there is no telling, a better question may be whether these are edges at all."""
        try:
            return search.starts_with_header(start)
        except Doubt:
            if not self._has_given_ends:
                rows, clues = self.rows[start:], self.clues
                lookalikes.check_list_cells(rows, clues.where, has_header=False)
                lookalikes.check_list_cells(rows[1:] or rows, clues.where, has_header=True)
                skip, blanks = self.options.skip_bad_records, clues.by_blanks
                list(lookalikes.check_ragged(rows, clues.where, by_blanks=blanks, may_skip=skip))
            raise

    def _leading_counts(self) -> int:
        """How many rows at the top hold counts, and not the fields of an edge."""
        for position, row in enumerate(self.rows):
            is_unlike = len(row.fields) != self.width or not self._has_given_ends
            is_odd = len(row.fields) == 1 or (position == 0 and is_unlike)
            if not is_odd or not _COUNTS.fullmatch(" ".join(row.fields)):
                return position
        return len(self.rows)

    def _below(self, top: Row, header: tuple[str, ...]) -> Shape:
        """The shape of a table with that header."""
        body, where = [row for row in self.rows if row.line > top.line], self.clues.where
        warnings: tuple[str, ...] = ()
        if body and all(len(without_padding(row.fields)) == len(header) + 1 for row in body):
            header, warnings = self._one_name_short(top, header, body)
        try:
            selection = self._choose_by_name(header, body)
        except InputError:
            if body and not self._has_given_ends:
                for message in lookalikes.check_matrix(body, where):
                    raise Doubt(message, header) from None
            raise
        if body and not self._has_given_ends and not usual_pairs(header):
            lookalikes.check_list_cells(body, where, has_header=True)
        return Shape(top.next_line, len(header), selection, header, header, warnings=warnings)

    def _choose_by_name(self, header: tuple[str, ...], body: Sequence[Row]) -> Selection:
        filled = max(len(without_padding(each)) for each in (header, *(row.fields for row in body)))
        names = [name or f"column {n}" for n, name in enumerate(header[:filled], 1)]
        fractional, ends = _fractional(body, len(names)), None
        fit = [n for n, name in enumerate(names) if n not in fractional and not is_measure(name)]
        # Below no name, the numbers of the rows are no end if two other columns can be.
        is_numbered = not header[0] and len(body) > 1 and counts_up(column_of(body, 0))
        if is_numbered and len(fit) == 3 and not usual_pairs(header):
            ends = fit[1], fit[2]
        where = self.clues.where
        return choose_fields(names, self.options, where, ends=ends, fractional=fractional)

    def _one_name_short(
        self, top: Row, header: tuple[str, ...], body: Sequence[Row]
    ) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The full header, and any warning. R and pandas leave the column of row names bare."""
        has_weights = self.clues.by_blanks and is_numeric(body, len(header))
        if not lookalikes.has_distinct_heads(body):
            return ((*header, "") if has_weights else header), ()
        is_quoted = all(row.as_typed.startswith('"') for row in (top, *body))
        is_indented = top.as_typed[0] in " \t" and body[0].as_typed[0] not in " \t"
        is_counted = counts_up(column_of(body, 0))
        if is_indented or (is_quoted and (is_counted or is_numeric(body, 0))):
            return ("", *header), ()
        if all(_NUMBER.fullmatch(str(end)) for end in (self.options.src, self.options.dst)):
            return (*header, ""), ()
        message = (
            f"The rows of {self.clues.where} have one field more than its header. If they start "
            "with row names, as R's do, give the ends by number, as in --src 2 --dst 3."
        )
        if has_weights:
            may_be_numbered = is_counted and len(body) > 1 and all(row.is_whole for row in body)
            return (*header, ""), (message,) if may_be_numbered else ()
        if len(body) > 1:
            raise Doubt(f"{message} If not, do the same, as in --src 1 --dst 2.", header)
        return header, ()

    def _by_position(self, rows: Sequence[Row]) -> Shape:
        """The shape of a table without a header."""
        options, clues, first = self.options, self.clues, rows[0]
        attributes = attribute_names(rows)
        count = 2 if attributes is not None else max(len(row.fields) for row in rows)
        names = [*(f"column {n + 1}" for n in range(count)), *(attributes or ())]
        free = sorted(set(range(count)) - self._taken_columns())
        free = free if len(free) > 1 else [0, 1]
        warnings: tuple[str, ...] = ()
        is_guess = not self._has_given_ends and not clues.is_konect and attributes is None
        if not self._has_given_ends:
            self._check_has_edges(first)
        if is_guess:
            others = [row.only(free) for row in rows]
            warnings = tuple(check_first_two(others, free, options, clues.where, clues.by_blanks))
        selection = choose_fields(
            names,
            options,
            clues.where,
            ends=(free[0], free[1]),
            fractional=_fractional(rows, count),
            aliases={"weight": "column 3"} if clues.is_konect and count > 2 else None,
        )
        may_have_counts = options.header is None and not warnings and not clues.is_konect
        return Shape(
            first.line,
            2 if attributes is not None else max(self.width, *(n + 1 for n in selection.stored())),
            selection,
            None,
            first.fields,
            warnings=warnings,
            has_attributes=attributes is not None,
            counted_edges=lookalikes.may_count(rows) if may_have_counts else frozenset(),
            may_list_neighbours=is_guess and lookalikes.has_distinct_heads(rows),
        )

    def _taken_columns(self) -> set[int]:
        """Those that other options name by number, and so are no ends. An end may be kept."""
        options = self.options

        def positions(*given: str | int | None) -> set[int]:
            return {int(str(each)) - 1 for each in given if _NUMBER.fullmatch(str(each))}

        kept = positions(*options.keep) - {0, 1}
        return positions(options.value_field, *options.by) | kept

    def _check_has_edges(self, first: Row) -> None:
        place = first.place(self.clues.where)
        if self.width == 1:
            raise Doubt(
                f"{place} has one column, and an edge needs two. "
                f"Check the path, or pass --delimiter. {lookalikes.AS_LISTS}",
                first.fields,
            )
        is_short = len(first.fields) < (2 if self.options.value_field is None else self.width)
        is_count = is_short and _COUNTS.fullmatch(" ".join(first.fields))
        if is_count and self.options.header is None and not self.options.skip_bad_records:
            raise Doubt(
                f"{place} is no edge. Pass --header if it holds counts, or --skip-bad-records if "
                f"it lacks a field. {lookalikes.AS_LISTS}",
                first.fields,
            )


def _fractional(rows: Sequence[Row], width: int) -> list[int]:
    """The columns of fractions. pandas spells ids as 7.0 once they have a gap."""
    return [n for n in range(width) if any(map(_FRACTION.fullmatch, column_of(rows, n)))]
