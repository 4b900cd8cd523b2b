"""From the first lines of a table to its layout and its fields."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

from fewpass.connectors.formats.text.delimited import (
    AS_LISTS,
    Delimited,
    TableLayout,
    without_footers,
)
from fewpass.connectors.formats.text.lines import Piece, TextFile
from fewpass.connectors.formats.text.rows import Dialect, Rows
from fewpass.connectors.formats.text.splitter import BLANKS, COMMENT
from fewpass.connectors.sniffing import not_edges
from fewpass.connectors.sniffing.delimiters import CANDIDATES, DECLARATION, find_delimiter
from fewpass.connectors.sniffing.ends import first_free, usual_pairs
from fewpass.connectors.sniffing.header import HeaderSearch
from fewpass.connectors.sniffing.printed_tables import find_frame
from fewpass.connectors.sniffing.sample import (
    ENOUGH_ROWS,
    Doubt,
    Row,
    as_sample,
    column_of,
    counts_up,
    is_numeric,
    take_sample,
    usual_width,
    without_padding,
)
from fewpass.connectors.source import Remark, Schema, Severity, excerpt, numbered
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: How much text below any comments is split for the sample.
_FIRST_BYTES = 128 << 10
#: How many lines of titles and comments may come before the header of a table of known columns.
_PREAMBLE_LINES = 100

_KONECT = re.compile(rb"%[ \t]*(bip|sym|asym)\b[^\r\n]*(?:\s+%[ \t]*(\d{1,18})[ \t]+\d+[ \t]+\d+)?")
_SNAP_COUNT = re.compile(rb"#[ \t]*Nodes:[ \t]*\d+,?[ \t]+Edges:[ \t]*(\d{1,18})")
_NOT_MARKED = re.compile(rb"(?<![^\r\n])[ \t]*[^#%\s]")
_NOT_COMMENT = re.compile(rb"(?<![^\r\n])[ \t]*([^#%\s]|[#%][^#%\s])")
_ATTRIBUTE_NAME = re.compile(r"""[{,] *['"]([^'"]+)['"] *:""")
_NUMBER = re.compile(r"[0-9]{1,9}")
_FRACTION = re.compile(r"[+-]?[0-9]*[.,][0-9]*[1-9][0-9]*")
_COUNTS = re.compile(r"[0-9]+([ \t]+[0-9]+){0,2}")


def open_edge_table(
    file: TextFile, start: Piece, options: ReadOptions, suggested: str | None
) -> Delimited | None:
    """A table of edges, or None if it has only comments. Raises `Doubt` if it is ambiguous.

    `suggested` is the delimiter that the file's suffix or `--format` implies.
    """
    where, konect, frame = file.stored.path, _KONECT.match(start.text), find_frame(start)
    snap = _SNAP_COUNT.search(start.text, 0, 4096)
    pieces = map(frame.strip, file.pieces()) if frame else file.pieces()
    start = frame.strip(start) if frame else start
    # The generator reads `start` lazily, so it follows when `start` moves past leading comments.
    later = (piece for piece in pieces if piece.line > start.line)
    if not _NOT_COMMENT.search(start.text):
        start = next((piece for piece in later if _NOT_COMMENT.search(piece.text)), start)
    given = (frame and frame.delimiter) or options.delimiter or (konect and BLANKS)
    dialect = Dialect(given or find_delimiter(start, suggested, where), options.quoting)
    if frame and frame.header_lines:
        options = replace(options, header=True)
    rows = _first_rows(
        start.from_line(2 if DECLARATION.match(start.text) else 1), later, dialect, where
    )
    if rows is None:
        return None
    sniffer = _Sniffer(file, dialect, options, bool(konect), len(rows))
    table = sniffer.table(
        take_sample(rows, where), is_guessed=not given, is_csv=suggested in (",", "\t")
    )
    if table is not None:
        declared = konect[2] if konect else snap and snap[1]
        table.layout = replace(
            table.layout, unframe=frame.strip if frame else None, declared_rows=int(declared or 0)
        )
        table.schema = replace(table.schema, is_bipartite=bool(konect and konect[1] == b"bip"))
    return table


def _first_rows(start: Piece, later: Iterator[Piece], dialect: Dialect, where: str) -> Rows | None:
    """The rows of the first piece that has anything but comments, or None if no piece has."""
    record = _NOT_MARKED.search(start.text)
    cut = start.text.find(b"\n", record.start() + _FIRST_BYTES) + 1 if record else 0
    head = Piece(start.text[:cut], start.line)
    rest = Piece(start.text[cut:], head.line + head.line_count)
    filled = (without_footers(rows, where) for rows in dialect.rows(chain([head, rest], later)))
    return next((rows for rows in filled if (rows.flags & COMMENT == 0).any()), None)


def open_named_table(
    file: TextFile, start: Piece, columns: Sequence[str], *, is_verbatim: bool
) -> Delimited:
    """A table whose header must name these columns. That leaves little to guess."""
    frame = None if is_verbatim else find_frame(start)
    unframe = frame.strip if frame else None
    start = unframe(start) if unframe else start
    head = Piece(start.text[: start.text.find(b"\n", _FIRST_BYTES) + 1 or None], start.line)
    for delimiter in CANDIDATES + BLANKS:
        dialect = Dialect(delimiter, "double" if is_verbatim else None, is_verbatim)
        rows = dialect.split(head)
        sample = as_sample(rows[rows.filled > 0][:_PREAMBLE_LINES])
        for number, top in enumerate(sample):
            if set(columns) <= set(map(str.casefold, header := top.names)):
                body = sample[number + 1 :][:ENOUGH_ROWS]
                is_counted = len(body) > 1 and counts_up(column_of(body, 0))
                is_quoted = all(row.as_typed.startswith('"') for row in body)
                if _is_one_name_short(header, body) and (is_counted or is_quoted):
                    header = ("", *header)  # R leaves the column of row names bare.
                layout = TableLayout(
                    dialect, top.next_line, len(header), header, unframe, sign_starts_ids=True
                )
                return Delimited(file, layout, Schema(file.stored.path, header, is_untyped=True))
    raise InputError(
        f"{file.stored.path} does not name its columns. Start it with a line that names "
        f"{', '.join(columns[:-1])} and {columns[-1]}."
    )


def _is_one_name_short(header: Sequence[str], body: Sequence[Row]) -> bool:
    return bool(body) and all(len(without_padding(row.fields)) == len(header) + 1 for row in body)


def _attribute_names(rows: Sequence[Row]) -> tuple[str, ...] | None:
    """The keys of the dictionaries that NetworkX writes after the ends, or None without any."""
    tails = [",".join(row.fields[2:]) for row in rows if len(row.fields) > 2]
    if not tails or not all(tail.startswith("{") and tail.endswith("}") for tail in tails):
        return None
    return tuple(dict.fromkeys(key for tail in tails for key in _ATTRIBUTE_NAME.findall(tail)))


def _fractional(rows: Sequence[Row], width: int) -> frozenset[int]:
    """The columns with a fraction. 7.0 is none: pandas writes ids so in a column with nulls."""
    return frozenset(n for n in range(width) if any(map(_FRACTION.fullmatch, column_of(rows, n))))


@dataclass
class _Sniffer:
    """Works out where the records of a table of edges start, and what their fields are."""

    file: TextFile
    dialect: Dialect
    options: ReadOptions
    #: KONECT's files have no header, and their ends come first.
    is_konect: bool
    #: How many rows were split for the sample. `rows` has only the first few.
    row_count: int
    rows: Sequence[Row] = ()
    width: int = 0
    #: The other ways in which the table might be read.
    warnings: list[str] = field(default_factory=list)

    @property
    def where(self) -> str:
        return self.file.stored.path

    @property
    def by_blanks(self) -> bool:
        return self.dialect.delimiter == BLANKS

    def table(self, sample: Sequence[Row], *, is_guessed: bool, is_csv: bool) -> Delimited | None:
        """`is_guessed`: nobody named the delimiter. `is_csv`: a comma or a tab is expected."""
        plain = [row for row in sample if not row.has_comment_sign]
        # Rows such as `#python,ann` may be comments or edges.
        hashtags = [row for row in sample if row.has_comment_sign and not row.is_comment]
        self.width = usual_width(plain or hashtags)
        sign_starts_ids = self.width > 1 and not is_numeric(plain[1:] or plain, 0)
        marked = [
            row
            for row in hashtags
            if len(row.fields) == self.width > 1
            and (sign_starts_ids or (not self.by_blanks and row.is_word_and_number))
        ]
        self.rows = rows = sorted(plain + marked, key=lambda row: row.line)
        if not rows:
            return None
        is_named = self.options.ends or any(usual_pairs(row.fields) for row in rows[:ENOUGH_ROWS])
        if self.by_blanks and is_guessed and not is_named:
            self.warnings += not_edges.check_one_column(rows, self.where, is_csv=is_csv)
        table, top = self._find_start(
            next((row for row in sample[::-1] if row.line < rows[0].line), None)
        )
        table.layout = replace(table.layout, sign_starts_ids=sign_starts_ids)
        table.schema = replace(table.schema, has_semicolons=self.dialect.delimiter == ";")
        # A warning's last sentence is its advice. It serves as the kind, so each is given once.
        table.remarks = tuple(Remark(each.rpartition(". ")[2], each) for each in self.warnings)
        for title in [row for row in plain if row.line < top.line][:1]:
            message = f"{self.file.place(title.line)} is taken for a title."
            table.remarks += (Remark("title", message, Severity.NOTE),)
        return table

    def _find_start(self, comment: Row | None) -> tuple[Delimited, Row]:
        """The table, and the row at which it starts. `comment` is the last one above the rows."""
        rows, options = self.rows, self.options
        search = HeaderSearch(rows, self.width, options, self.where, self.by_blanks)
        wrapped = set() if options.ends else not_edges.rows_if_wrapped_matrix(rows)
        if self.row_count - 1 in wrapped:
            raise Doubt(not_edges.matrix_message(self.where), rows[0].fields)
        if options.header is not False and (options.header or _attribute_names(rows[:1]) is None):
            if named := search.named_header():
                return self._with_header(named, named.names), named
            if above := next(filter(self._names_row_numbers, (comment, rows[0])), None):
                return self._with_header(above, ("", *above.fields[1:])), above
            if comment and search.lists_columns(comment.names):
                return self._with_header(comment, comment.names), comment
            # With `--header`, counts at the top are skipped. The row count may yet show a matrix.
            if options.header and 0 < (counts := self._leading_counts()) < len(rows):
                fault = Remark("matrix", not_edges.matrix_message(self.where), Severity.ERROR)
                return self._without_header(rows[counts:], dict.fromkeys(wrapped, fault)), rows[0]
            top = rows[start := search.after_title(may_be_padded=True)]
            if options.header or (not self.is_konect and self._starts_with_header(search, start)):
                return self._with_header(top, top.fields), top
        # `Report,` above numbers is a title. Above words, it is more likely an edge without `dst`.
        start = search.after_title(may_be_padded=is_numeric(rows[-1:], 0))
        return self._without_header(rows[start:], {}), rows[start]

    def _names_row_numbers(self, row: Row | None) -> bool:
        """Whether it is a header such as `#,rider,driver`, whose first column is called `#`."""
        is_full = row is not None and len(row.fields) == self.width and not self.by_blanks
        return bool(row and is_full and row.fields[0] == "#" and not row.has_number)

    def _starts_with_header(self, search: HeaderSearch, start: int) -> bool:
        """Before asking whether a row is a header, refuse a file that is no list of edges."""
        try:
            return search.starts_with_header(start)
        except Doubt:
            if not self.options.ends:
                rows, skip = self.rows[start:], self.options.skip_bad_records
                not_edges.check_list_cells(rows, self.where, has_header=False)
                not_edges.check_list_cells(rows[1:] or rows, self.where, has_header=True)
                not_edges.check_ragged(rows, self.where, by_blanks=self.by_blanks, may_skip=skip)
            raise

    def _leading_counts(self) -> int:
        """How many rows at the top hold counts, and not the fields of an edge."""
        for position, row in enumerate(self.rows):
            is_unlike = len(row.fields) != self.width or not self.options.ends
            is_odd = len(row.fields) == 1 or (position == 0 and is_unlike)
            if not is_odd or not _COUNTS.fullmatch(" ".join(row.fields)):
                return position
        return len(self.rows)

    def _with_header(self, top: Row, header: tuple[str, ...]) -> Delimited:
        """The table with that header."""
        body = [row for row in self.rows if row.line > top.line]
        if _is_one_name_short(header, body):
            header = self._add_missing_name(top, header, body)
        objection = None
        if body and not self.options.ends and not usual_pairs(header):
            not_edges.check_list_cells(body, self.where, has_header=True)
            try:
                objection = next(not_edges.check_matrix(body, self.where), None)
            except Doubt as doubt:
                objection = str(doubt)
        filled = max(len(without_padding(each)) for each in (header, *(row.fields for row in body)))
        schema = Schema(
            self.where,
            tuple(name or f"column {n}" for n, name in enumerate(header[:filled], 1)),
            is_untyped=True,
            fractional=_fractional(body, filled),
            has_row_numbers=not header[0] and len(body) > 1 and counts_up(column_of(body, 0)),
            objection=objection,
        )
        layout = TableLayout(
            self.dialect, top.next_line, len(header), header, allows_surplus=self.by_blanks
        )
        return Delimited(self.file, layout, schema)

    def _add_missing_name(
        self, top: Row, header: tuple[str, ...], body: Sequence[Row]
    ) -> tuple[str, ...]:
        """Pad a header that is one name short: in front for row names, at the end for weights."""
        has_weights = self.by_blanks and is_numeric(body, len(header))
        if not not_edges.has_distinct_heads(body):
            return (*header, "") if has_weights else header
        is_quoted = all(row.as_typed.startswith('"') for row in (top, *body))
        is_indented = top.as_typed[0] in " \t" and body[0].as_typed[0] not in " \t"
        is_counted = counts_up(column_of(body, 0))
        if is_indented or (is_quoted and (is_counted or is_numeric(body, 0))):
            return ("", *header)
        if self.options.ends and all(_NUMBER.fullmatch(str(end)) for end in self.options.ends):
            return (*header, "")
        message = (
            f"The rows of {self.where} have one field more than its header. If they start "
            "with row names, as R's do, give the ends by number, as in --src 2 --dst 3."
        )
        if has_weights:
            may_be_numbered = is_counted and len(body) > 1 and all(row.is_whole for row in body)
            self.warnings += [message] * may_be_numbered
            return (*header, "")
        if len(body) > 1:
            raise Doubt(f"{message} If they do not, pass --src 1 --dst 2.", header)
        return header

    def _without_header(self, rows: Sequence[Row], remark_by_rows: dict[int, Remark]) -> Delimited:
        """The table without a header. For `remark_by_rows`, see `TableLayout`."""
        options, first, attributes = self.options, rows[0], _attribute_names(rows)
        count = 2 if attributes is not None else max(len(row.fields) for row in rows)
        is_guess = not options.ends and not self.is_konect and attributes is None
        warnings: list[str] = []
        if not options.ends:
            self._check_has_edges(first)
        if is_guess:
            free = first_free(count, self._taken_columns())
            others = [row.only(free) for row in rows]
            warnings += not_edges.check_first_two(others, free, options, self.where, self.by_blanks)
        if options.header is None and not warnings and not self.is_konect:
            message = (
                f"{self.file.place(first.line)}, {excerpt(' '.join(first.fields))}, is read as an "
                "edge, but may count the vertices and edges. If it does, pass --header."
            )
            remark_by_rows = {n + 1: Remark("counts", message) for n in not_edges.may_count(rows)}
        self.warnings += warnings
        schema = Schema(
            self.where,
            (*numbered("column", count), *(attributes or ())),
            aliases={"weight": "column 3"} if self.is_konect and count > 2 else {},
            is_untyped=True,
            is_positional=True,
            fractional=_fractional(rows, count),
        )
        layout = TableLayout(
            self.dialect,
            first.line,
            self.width if attributes is None else 2,
            header=None,
            first_record=first.fields,
            has_attributes=attributes is not None,
            allows_surplus=True,
            may_list_neighbours=is_guess and not_edges.has_distinct_heads(rows),
            remark_by_rows=remark_by_rows,
        )
        return Delimited(self.file, layout, schema)

    def _taken_columns(self) -> set[int]:
        """The columns that other options name by number. `--keep 1` or `2` may still be an end."""
        options = self.options

        def positions(*given: str | int | None) -> set[int]:
            return {int(str(each)) - 1 for each in given if _NUMBER.fullmatch(str(each))}

        kept = positions(*options.keep) - {0, 1}
        return positions(options.value_field, *options.by) | kept

    def _check_has_edges(self, first: Row) -> None:
        place = first.place(self.where)
        if self.width == 1:
            raise Doubt(
                f"{place} has one column, and an edge needs two. "
                f"Check the path, or pass --delimiter. {AS_LISTS}",
                first.fields,
            )
        is_short = len(first.fields) < (2 if self.options.value_field is None else self.width)
        is_count = is_short and _COUNTS.fullmatch(" ".join(first.fields))
        if is_count and self.options.header is None and not self.options.skip_bad_records:
            raise Doubt(
                f"{place} is no edge. Pass --header if it holds counts, or --skip-bad-records if "
                f"it lacks a field. {AS_LISTS}",
                first.fields,
            )
