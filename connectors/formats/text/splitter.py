"""Splitting lines into fields, in compiled code.

pyarrow's CSV reader has no comments, runs of blanks, rows of unequal length or line numbers, and
every format here needs some of them.
"""

from typing import Any

import numpy as np

from fewpass.core import limits
from fewpass.core.compiling import Array, compiled, kernel
from fewpass.core.ids import byte_at
from fewpass.core.interpreting import interpreted_if_small

#: As a delimiter: any run of spaces and tabs.
BLANKS = " "

# The columns of the table of rows. FIRST is the index of a row's first field in the table of
# fields. FILLED is its WIDTH without any empty fields at its end. LINE counts from 0 in the piece.
FIRST, WIDTH, FILLED, LINE, FLAGS = range(5)
# The columns of the table of fields.
START, END = range(2)

# A row's flags. HAS_COMMENT_SIGN: it starts with # or %. COMMENT: no word is attached to that sign,
# as one is in `#python`. BAD_QUOTE: a quoted field is not closed at its end. STRAY_QUOTE: a quote
# at one end of a field is taken for a character.
HAS_COMMENT_SIGN, COMMENT, BAD_QUOTE, STRAY_QUOTE = 1, 2, 4, 8

_TAB, _LF, _CR, _SPACE, _QUOTE, _HASH, _PERCENT = b'\t\n\r "#%'


@kernel
def _is_line_end(byte: Any) -> Any:
    return (byte == _LF) | (byte == _CR)


@kernel
def _is_padding(byte: Any, delimiter: int) -> Any:
    return (byte == _SPACE) | ((byte == _TAB) & (delimiter != _TAB))


@kernel
def _ends_field(byte: Any, delimiter: int) -> Any:
    return (byte == delimiter) | _is_line_end(byte) | ((byte == _TAB) & (delimiter == _SPACE))


@kernel
def _is_escape(data: Array, position: int, escape: int) -> Any:
    return data[position] == escape and (
        data[position + 1] == _QUOTE or data[position + 1] == escape
    )


@kernel
def _closing_quote(
    data: Array, position: int, escape: int, may_span_lines: bool
) -> tuple[int, int, bool]:
    """Where the quote that opens at `position` ends, the lines it passes, and if it holds tabs."""
    lines, has_tab = 0, False
    position += 1
    while position < len(data):
        byte = data[position]
        if _is_escape(data, position, escape):
            position += 1
        elif byte == _QUOTE:
            break
        elif _is_line_end(byte):
            if not may_span_lines:
                break
            lines += byte == _CR or data[position - 1] != _CR
        has_tab |= byte == _TAB
        position += 1
    return position, lines, has_tab


@kernel
def _unescape(data: Array, start: int, end: int, escape: int) -> int:
    written = start
    while start < end:
        if _is_escape(data, start, escape):
            start += 1
        data[written] = data[start]
        start, written = start + 1, written + 1
    return written


@interpreted_if_small
@compiled
def split(
    data: Array, delimiter: int, escape: int, is_verbatim: bool, is_last: bool
) -> tuple[Array, Array, int, int]:
    """The table of rows, the table of fields, and how many bytes and lines the rows take up.

    `data` ends with a line ending, which stops every scan. Quoted fields are unquoted in place.
    Within them, `escape` (" or a backslash) makes the next quote a character. Unless `is_last`,
    a last row whose quote is still open is left for the next piece.
    """
    rows, spans = np.empty((len(data), 5), np.int32), np.empty((len(data), 2), np.int32)
    position = line = row = count = 0
    while position < len(data):
        row_start, row_line, first, filled, flags = position, line, count, 0, 0
        has_bom = (
            data[position] == 0xEF and data[position + 1] == 0xBB and data[position + 2] == 0xBF
        )
        if has_bom and not is_verbatim:
            position += 3  # Files that were joined keep their byte-order marks.
        while _is_padding(data[position], delimiter):
            position += 1
        if (data[position] == _HASH or data[position] == _PERCENT) and not is_verbatim:
            after = data[position + 1]
            is_alone = after <= _SPACE or after == data[position]
            flags = HAS_COMMENT_SIGN | COMMENT if is_alone else HAS_COMMENT_SIGN
        while delimiter != _SPACE or not _is_line_end(data[position]):
            start, end = position, -1
            if data[position] == _QUOTE:
                may_span_lines = delimiter != _SPACE and not flags & HAS_COMMENT_SIGN
                close, lines, has_tab = _closing_quote(data, position, escape, may_span_lines)
                if close == len(data):
                    if not is_last and close - row_start <= limits.MAX_LINE_BYTES:
                        return rows[:row], spans[:first], row_start, row_line
                elif data[close] == _QUOTE:
                    after_quote = close + 1
                    while delimiter != _SPACE and _is_padding(data[after_quote], delimiter):
                        after_quote += 1
                    if _ends_field(data[after_quote], delimiter):
                        if delimiter == _TAB and lines and has_tab and not is_verbatim:
                            flags |= BAD_QUOTE  # More likely two stray quotes, with rows between.
                        else:
                            start, end = start + 1, _unescape(data, start + 1, close, escape)
                            position, line = after_quote, line + lines
                # Writers of tabs and blanks seldom quote, so there a stray quote is a character.
                if end < 0 and delimiter != _TAB and delimiter != _SPACE:
                    flags |= BAD_QUOTE
            if end < 0:
                while not _ends_field(byte_at(data, position), delimiter):
                    position += 1
                end = position
                while end > start and _is_padding(data[end - 1], delimiter):
                    end -= 1
                if end > start and (data[start] == _QUOTE or data[end - 1] == _QUOTE):
                    flags |= STRAY_QUOTE
            spans[count, START], spans[count, END] = start, end
            count += 1
            if end > start:
                filled = count - first
            if _is_line_end(data[position]):
                break
            position += 1
            while _is_padding(data[position], delimiter):
                position += 1
        rows[row, FIRST], rows[row, WIDTH], rows[row, FILLED] = first, count - first, filled
        rows[row, LINE], rows[row, FLAGS] = row_line, flags
        if data[position] == _CR and position + 1 < len(data) and data[position + 1] == _LF:
            position += 1
        position, line, row = position + 1, line + 1, row + 1
    return rows[:row], spans[:count], position, line
