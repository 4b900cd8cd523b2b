"""From a text file as it is stored to whole lines of UTF-8."""

import codecs
import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from fewpass.connectors.storage.files import StoredFile
from fewpass.connectors.text.compression import read_blocks
from fewpass.core import limits
from fewpass.errors import InputError

#: How much is read, and then parsed, at once.
PIECE_BYTES = 1 << 20

#: UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
#: Without a mark, wide encodings show in the zero bytes of ASCII characters.
_WIDE_ASCII = {
    rb"([\t-~]\0\0\0){3}": "utf-32-le",
    rb"(\0\0\0[\t-~]){3}": "utf-32-be",
    rb"([\t-~]\0){3}": "utf-16-le",
    rb"(\0[\t-~]){3}": "utf-16-be",
}
_DOS_END_OF_FILE = b"\x1a"
_LINE_ENDING = re.compile(rb"\r\n?|\n")

_OTHER_FORMATS = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a zip archive or spreadsheet. Unpack it, or save it as CSV",
    rb"(?s).{257}ustar[\0 ][0 ][0\0]": "a tar archive. Unpack it first",
    rb"Obj\x01|PAR1\x15": "Avro or Parquet, not plain text. Drop --format",
    rb"ARROW1\0\0|\x93NUMPY": "an Arrow or NumPy file. Load it, and pass it to fewpass.match()",
}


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
        """Those lines, without their endings."""
        return _LINE_ENDING.split(self.text, maxsplit=count)[:count]

    def from_line(self, line: int) -> "Piece":
        """The piece without the lines above that one."""
        if line <= self.line:
            return self
        ending = next(islice(_LINE_ENDING.finditer(self.text), line - self.line - 1, None), None)
        return Piece(self.text[ending.end() :] if ending else b"", line)


@dataclass(frozen=True)
class TextFile:
    """A file of text, which may be compressed."""

    stored: StoredFile
    #: The user's choice. A byte-order mark overrules it.
    encoding: str | None
    #: Matches up to the last place where a piece may end within a line.
    last_break: re.Pattern[bytes] | None = None

    def place(self, line: int) -> str:
        return f"Line {line} of {self.stored.path}"

    def pieces(self) -> Generator[Piece, None, None]:
        """The text, in pieces. Bytes of a file taken for UTF-8 are passed on unchecked."""
        rest, line = b"", 1
        for block in self._decoded():
            rest += block
            # A final \r waits, since its \n may be in the next block.
            cut = max(rest.rfind(b"\n"), rest.rfind(b"\r", 0, -1)) + 1
            if len(rest) > limits.MAX_LINE_BYTES:
                self._check_first_line(rest, line)
            if cut:
                piece = self._piece(rest[:cut], line)
                rest, line = rest[cut:], line + piece.line_count
                yield piece
            elif self.last_break and (records := self.last_break.match(rest)):
                yield self._piece(records[0] + b"\n", line)
                rest = rest[records.end() :]
        if rest := rest.removesuffix(_DOS_END_OF_FILE):
            yield self._piece(rest + b"\n", line)

    def _check_first_line(self, text: bytes, line: int) -> None:
        if all(text.find(ending, 0, limits.MAX_LINE_BYTES + 1) < 0 for ending in (b"\n", b"\r")):
            raise InputError(
                f"{self.place(line)} is beyond the limit of {limits.MAX_LINE_BYTES >> 20} MiB. "
                "Text input has one record on each line."
            )

    def _piece(self, text: bytes, line: int) -> Piece:
        if (zero := text.find(b"\0")) >= 0:
            raise InputError(
                f"{self.place(line + count_lines(text[:zero]))} holds a zero byte, so the file is "
                "damaged, or is not text, Avro or Parquet. If it is UTF-16, pass --encoding."
            )
        return Piece(text, line)

    def _decoded(self) -> Iterator[bytes]:
        blocks = read_blocks(self.stored, PIECE_BYTES)
        block = next(blocks, b"")
        for pattern, description in _OTHER_FORMATS.items():
            if re.match(pattern, block):
                raise InputError(f"{self.stored.path} is {description}.")
        encoding, block = self._encoding_of(block)
        if encoding == "utf-8":
            yield block
            yield from blocks
            return
        decoder, line = codecs.getincrementaldecoder(encoding)(), 1
        while block:
            following = next(blocks, b"")
            try:
                text = decoder.decode(block, final=not following).encode()
            except UnicodeError as error:
                if isinstance(error, UnicodeDecodeError):
                    line += error.object[: error.start].decode(encoding, "replace").count("\n")
                raise InputError(
                    f"{self.place(line)} is not valid {encoding}. "
                    "Check that the file is whole, and name its code page with --encoding."
                ) from None
            yield text
            block, line = following, line + text.count(b"\n")

    def _encoding_of(self, start: bytes) -> tuple[str, bytes]:
        """The encoding, and the start of the file without its byte-order mark."""
        for mark, encoding in _BYTE_ORDER_MARKS.items():
            if start.startswith(mark):
                return encoding, start[len(mark) :] or "\n".encode(encoding)
        wide = (name for pattern, name in _WIDE_ASCII.items() if re.match(pattern, start))
        chosen = codecs.lookup(self.encoding or "utf-8").name
        if chosen in ("utf-16", "utf-32"):  # Python's decoders of these names insist on a mark.
            return next(wide, f"{chosen}-le"), start
        return chosen if self.encoding else next(wide, chosen), start


def count_lines(text: bytes) -> int:
    """The number of line endings, of any of the three kinds."""
    data = np.frombuffer(text, np.uint8)  # NumPy counts ten times as fast as `bytes` does.
    is_feed, lone_returns = data == ord("\n"), 0
    if b"\r" in text:
        is_lone = (data[:-1] == ord("\r")) & ~is_feed[1:]
        lone_returns = int(np.count_nonzero(is_lone)) + text.endswith(b"\r")
    return int(np.count_nonzero(is_feed)) + lone_returns
