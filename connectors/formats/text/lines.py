"""From a text file as it is stored to whole lines of UTF-8."""

import codecs
import re
from abc import abstractmethod
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, islice

import numpy as np

from fewpass.connectors.source import UNKNOWN_LINE, Batch, Cursor, Part, Request, Source
from fewpass.connectors.storage.compression import is_compressed, read_blocks
from fewpass.connectors.storage.files import StoredFile
from fewpass.core import limits
from fewpass.errors import InputError

#: How much is read, and then parsed, at once.
PIECE_BYTES = 1 << 20

_SHOWN_BYTES = 400
_DOS_END_OF_FILE = b"\x1a"
_LINE_ENDING = re.compile(rb"\r\n?|\n")


@dataclass(frozen=True)
class Piece:
    """Whole lines, each with its line ending."""

    text: bytes
    #: The number of the first, counted from 1.
    line: int

    @cached_property
    def line_count(self) -> int:
        return count_lines(self.text)

    def first_lines(self, count: int) -> list[bytes]:
        """The first `count` lines, without their endings."""
        return _LINE_ENDING.split(self.text, maxsplit=count)[:count]

    def from_line(self, line: int) -> "Piece":
        """The piece from line number `line` of the file onwards."""
        if line <= self.line:
            return self
        ending = next(islice(_LINE_ENDING.finditer(self.text), line - self.line - 1, None), None)
        return Piece(self.text[ending.end() :] if ending else b"", line)

    def start_of_line(self, line: int) -> str:
        """As much of that line as a message would show."""
        return self.from_line(line).text[:_SHOWN_BYTES].splitlines()[0].decode(errors="replace")


@dataclass(frozen=True)
class TextFile:
    """A file of text, which may be compressed."""

    stored: StoredFile
    encoding: str
    #: A zero byte usually shows damage. But an id in a result may hold one.
    may_hold_zeros: bool = False
    #: Where to cut JSON that has no line breaks: it matches up to the end of the last whole object.
    last_break: re.Pattern[bytes] | None = None

    def place(self, line: int) -> str:
        return f"Line {line} of {self.stored.path}"

    def start(self) -> Piece:
        """The first piece."""
        with closing(self.pieces()) as pieces:
            return next(pieces, Piece(b"\n", 1))

    def pieces(self, cursor: Cursor | None = None) -> Generator[Piece, None, None]:
        """The text, in pieces. Bytes of a file taken for UTF-8 are passed on unchecked."""
        cursor = cursor or Cursor()
        rest, is_start = cursor.open_line, cursor.position == 0
        for block in self._decoded(cursor):
            rest += block.removeprefix(codecs.BOM_UTF8) if is_start else block
            cut, is_start = _end_of_lines(rest), False
            if len(rest) > limits.MAX_LINE_BYTES:
                self._check_first_line(rest, cursor.line)
            if cut:
                piece = self._piece(rest[:cut], cursor.line)
                rest, cursor.line = rest[cut:], cursor.line + piece.line_count
                yield piece
            elif self.last_break and (records := self.last_break.match(rest)):
                yield self._piece(records[0] + b"\n", cursor.line)
                rest = rest[records.end() :]
        if cursor.stop is not None:
            cursor.open_line = rest
        elif rest := rest.removesuffix(_DOS_END_OF_FILE):
            yield self._piece(rest + b"\n", cursor.line)

    def _check_first_line(self, text: bytes, line: int) -> None:
        if all(text.find(ending, 0, limits.MAX_LINE_BYTES + 1) < 0 for ending in (b"\n", b"\r")):
            raise InputError(
                f"{self.place(line)} is beyond the limit of {limits.MAX_LINE_BYTES >> 20} MiB. "
                "Text input has one record on each line."
            )

    def _piece(self, text: bytes, line: int) -> Piece:
        if not self.may_hold_zeros and (zero := text.find(b"\0")) >= 0:
            raise InputError(
                f"{self.place(line + count_lines(text[:zero]))} holds a zero byte, so the file is "
                "damaged, or is not text, Avro or Parquet. If it is UTF-16, pass --encoding."
            )
        return Piece(text, line)

    def _blocks(self, cursor: Cursor) -> Iterator[bytes]:
        """The blocks that start within the range. So the pieces do not depend on the ranges."""
        start = _next_block(cursor.position)
        count = None if cursor.stop is None else len(range(start, cursor.stop, PIECE_BYTES))
        for block, position in islice(read_blocks(self.stored, PIECE_BYTES, start), count):
            cursor.position = position
            yield block

    def _decoded(self, cursor: Cursor) -> Iterator[bytes]:
        if self.encoding == "utf-8":
            yield from self._blocks(cursor)
            return
        decoder, line = codecs.getincrementaldecoder(self.encoding)(), 1
        for block in chain(self._blocks(cursor), [b""]):
            try:
                text = decoder.decode(block, final=not block).encode()
            except UnicodeError as error:
                if isinstance(error, UnicodeDecodeError):
                    line += error.object[: error.start].decode(self.encoding, "replace").count("\n")
                raise InputError(
                    f"{self.place(line)} is not valid {self.encoding}. "
                    "Check that the file is whole, and name its code page with --encoding."
                ) from None
            yield text
            line += text.count(b"\n")


def _next_block(position: int) -> int:
    """Where the first block at or after this byte starts."""
    return position + -position % PIECE_BYTES


def _end_of_lines(text: bytes) -> int:
    """Where the last whole line ends. A final \\r waits, since its \\n may be in the next block."""
    feed = text.rfind(b"\n")
    return max(feed, text.rfind(b"\r", feed + 1, -1)) + 1


def not_utf8(place: str) -> InputError:
    """The error for a field that is in some other encoding."""
    return InputError(
        f"{place} is not valid UTF-8. Name the file's code page, as in --encoding cp1252."
    )


def count_lines(text: bytes) -> int:
    """The number of line endings, of any of the three kinds."""
    data = np.frombuffer(text, np.uint8)  # NumPy counts ten times as fast as `bytes` does.
    is_feed, lone_returns = data == ord("\n"), 0
    if b"\r" in text:
        is_lone = (data[:-1] == ord("\r")) & ~is_feed[1:]
        lone_returns = int(np.count_nonzero(is_lone)) + text.endswith(b"\r")
    return int(np.count_nonzero(is_feed)) + lone_returns


class TextSource(Source):
    """A file of text whose records start at `first_line`."""

    first_line = 1

    def __init__(self, file: TextFile) -> None:
        self.file, self.where, self.stored = file, file.stored.path, file.stored

    def is_splittable(self) -> bool:
        return self.file.encoding == "utf-8" and not is_compressed(self.file.stored)

    def cursor_at(self, start: int, stop: int | None) -> Cursor:
        """Guesses that the block before the range has a line ending, and ends outside quotes."""
        if not start:
            return Cursor(start, stop)
        before = self.file.stored.read(_next_block(start) - PIECE_BYTES, PIECE_BYTES)
        return Cursor(start, stop, UNKNOWN_LINE, before[_end_of_lines(before) :])

    def parts(self, request: Request, cursor: Cursor) -> Iterator[Part]:
        return (partial(self._read, piece, request) for piece in self._pieces(cursor))

    @abstractmethod
    def _read(self, piece: Piece, request: Request) -> list[Batch]:
        """The records of one piece."""

    def _pieces(self, cursor: Cursor) -> Iterator[Piece]:
        pieces = (piece.from_line(self.first_line) for piece in self.file.pieces(cursor))
        return (piece for piece in pieces if piece.text)
