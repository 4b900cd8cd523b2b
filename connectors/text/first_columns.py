"""Whether the first two columns of a table without a header can be taken for the ends."""

import re
from collections.abc import Iterator, Sequence

from fewpass.connectors.edges.field_choice import ask_for_endpoints
from fewpass.connectors.text import lookalikes
from fewpass.connectors.text.sample_rows import (
    ENOUGH_ROWS,
    Doubt,
    Kind,
    Row,
    column_of,
    counts_up,
    kinds_of,
    usual_width,
)
from fewpass.core.options import ReadOptions

_UNIX_TIME = re.compile(r"1[0-9]{9}([0-9]{3})?")


def check_first_two(
    rows: Sequence[Row], columns: Sequence[int], options: ReadOptions, where: str, by_blanks: bool
) -> Iterator[str]:
    """Ask, or give warnings, unless they surely can. `columns` are the positions in the file."""
    first = rows[0]
    lookalikes.check_list_cells(rows, where, has_header=False)
    yield from lookalikes.check_ragged(
        rows, where, by_blanks=by_blanks, may_skip=options.skip_bad_records
    )
    matrix_warnings = list(lookalikes.check_matrix(rows, where))
    if not _first_two_are_ends(rows, usual_width(rows)):
        widest = max(rows, key=lambda row: len(row.fields)).fields
        examples = [f"{n + 1} ({field})" for n, field in zip(columns, widest, strict=False)]
        hints = [lookalikes.AS_LISTS] if all(row.is_whole for row in rows) else []
        question = str(ask_for_endpoints(examples, where))
        raise Doubt(" ".join([question, *(matrix_warnings or hints)]), first.fields)
    yield from matrix_warnings
    is_over_words = kinds_of(rows[1:], 0) == kinds_of(rows[1:], 1) == {Kind.WORD}
    is_over_tabs = len(rows) > 2 and ["\t" in row.as_typed for row in rows].count(False) == 1
    is_unlike = is_over_words or (is_over_tabs and "\t" not in first.as_typed)
    if options.header is None and first.is_whole and is_unlike:
        yield f"{first.place(where)} is unlike the lines below it. If it is no edge, pass --header."


def _first_two_are_ends(rows: Sequence[Row], width: int) -> bool:
    """Weights and times may follow an edge, but a row number, time or label may lead it."""
    # NetworkX writes attributes in braces.
    others = [n for n in range(2, width) if column_of(rows, n)]
    if not others or all(value[0] in "{#%" for value in column_of(rows, others[0])):
        return True
    if not any(re.search(r"\w", field) for field in column_of(rows, 1)):  # As in `1 -> 2`.
        return False
    first, second = kinds_of(rows, 0), kinds_of(rows, 1)
    if {Kind.MEASURE} in (first, second):
        return False
    if first == {Kind.WORD} and second == kinds_of(rows, 2) == {Kind.WHOLE}:
        return False
    if Kind.WORD in first | second:
        return not any(Kind.WORD in kinds_of(rows, number) for number in others)
    if {Kind.WORD} == kinds_of(rows, 2) == kinds_of(rows, 3):
        return False
    if Kind.MEASURE in kinds_of(rows, 2) or first != {Kind.WHOLE}:
        return True
    leading = column_of(rows, 0)
    is_time = all(map(_UNIX_TIME.fullmatch, leading))
    if is_time and not any(map(_UNIX_TIME.fullmatch, column_of(rows, 1))):
        return False
    return not counts_up(leading) or len(leading) < (
        ENOUGH_ROWS if leading[0] in ("0", "1") else 10
    )
