"""From pieces of text to their rows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fewpass.connectors.text.fields import Fields, Rows
from fewpass.connectors.text.lines import Piece
from fewpass.connectors.text.splitter import BAD_QUOTE, BLANKS, STRAY_QUOTE, split

_ESCAPES = {"double": ord('"'), "backslash": ord("\\")}

#: Besides the delimiter, what may come before a quote that leaves its field open. The last ends
#: a byte-order mark.
_BEFORE_OPEN_QUOTE = b" \t\r\n\\\xbf"
_LOOK_BACK_BYTES = 4096


@dataclass(frozen=True)
class Dialect:
    """How lines are split into fields."""

    delimiter: str
    #: As `--quoting` names it. With None, each piece is read in the way that leaves fewer faults.
    quoting: str | None = None

    def rows(self, pieces: Iterable[Piece]) -> Iterator[Rows]:
        """The rows of each piece, in this thread."""
        return map(self.split, self.whole_rows(pieces))

    def whole_rows(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
        """The same text, never cut within quotes, so that each piece can be split by itself."""
        rest = Piece(b"", 1)
        for piece in pieces:
            if rest.text:
                piece, rest = Piece(rest.text + piece.text, rest.line), Piece(b"", 1)
            if self._may_end_in_quotes(piece.text):
                rest = self._best_split(piece, is_last=False)[1]
                piece = Piece(piece.text[: len(piece.text) - len(rest.text)], piece.line)
            if piece.text:
                yield piece
        if rest.text:
            yield rest

    def _may_end_in_quotes(self, text: bytes) -> bool:
        """In a field that is still open, the last quote that is not doubled is the opening one."""
        if self.delimiter == BLANKS or not (end := text.rfind(b'"') + 1):
            return False
        tail = text[max(end - _LOOK_BACK_BYTES, 0) : end].replace(b'""', b"")
        return tail.rpartition(b'"')[0][-1:] in _BEFORE_OPEN_QUOTE + self.delimiter.encode()

    def split(self, piece: Piece) -> Rows:
        """The rows of a piece that starts and ends with one."""
        return self._best_split(piece, is_last=True)[0]

    def _best_split(self, piece: Piece, *, is_last: bool) -> tuple[Rows, Piece]:
        usual = self._split(piece, self.quoting or "double", is_last)
        if self.quoting is None and b"\\" in piece.text and b'\\"' in piece.text:
            return min(usual, self._split(piece, "backslash", is_last), key=_faults)
        return usual

    def _split(self, piece: Piece, quoting: str, is_last: bool) -> tuple[Rows, Piece]:
        """The rows, and the start of one whose quote is still open."""
        data = np.frombuffer(bytearray(piece.text), np.uint8)
        table, spans, used, lines = split(data, ord(self.delimiter), _ESCAPES[quoting], is_last)
        rest = Piece(piece.text[used:], piece.line + int(lines))
        return Rows(table, Fields(data, spans), piece, quoting), rest


def _faults(reading: tuple[Rows, Piece]) -> int:
    rows, rest = reading
    return int(np.count_nonzero(rows.flags & (BAD_QUOTE | STRAY_QUOTE))) + bool(rest.text)
