"""The bytes of a file that may be compressed, which its first bytes tell."""

import bz2
import lzma
import re
import sys
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import Any, BinaryIO

from isal import igzip, isal_zlib

from fewpass.connectors.storage.files import StoredFile, is_url
from fewpass.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

COMPRESSED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd")


def _gunzip(file: BinaryIO, size: int) -> Iterator[bytes]:
    with igzip.open(file) as expanded:  # type: ignore[no-untyped-call]
        while block := expanded.read(size):
            yield block


def expand(new_decompressor: Callable[[], Any], file: BinaryIO, size: int) -> Iterator[bytes]:
    """The content of consecutive streams, as parallel compressors write them, in blocks of `size`.

    `bz2.open` is of no use here, since it stops quietly at a damaged stream.
    """
    block, data = b"", file.read(size)
    while data:
        if data := data.lstrip(b"\0"):  # xz allows such padding between streams.
            decompressor = new_decompressor()
            while not decompressor.eof:
                if decompressor.needs_input and not (data := data or file.read(size)):
                    raise EOFError("it ends in the middle of a stream")
                block, data = block + decompressor.decompress(data, size - len(block)), b""
                if len(block) == size:
                    yield block
                    block = b""
            data = decompressor.unused_data
        data = data or file.read(size)
    if block:
        yield block


_COMPRESSIONS: dict[str, tuple[bytes, Callable[[BinaryIO, int], Iterator[bytes]]]] = {
    "gzip": (rb"\x1f\x8b", _gunzip),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", partial(expand, bz2.BZ2Decompressor)),
    "xz": (rb"\xfd7zXZ\x00", partial(expand, lzma.LZMADecompressor)),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", partial(expand, zstd.ZstdDecompressor)),
}
_LONGEST_MAGIC = 10
ERRORS: tuple[Any, ...] = (EOFError, OSError, isal_zlib.error, lzma.LZMAError, zstd.ZstdError)


def compression_of(start: bytes) -> str | None:
    """The compression that a file's first bytes show, if any."""
    return next(
        (name for name, (magic, _) in _COMPRESSIONS.items() if re.match(magic, start)), None
    )


def is_compressed(stored: StoredFile) -> bool:
    return compression_of(stored.read(0, _LONGEST_MAGIC)) is not None


def read_blocks(
    stored: StoredFile, size: int, offset: int = 0
) -> Generator[tuple[bytes, int], None, None]:
    """The content in blocks of that size, but for the last. With each, the stored bytes used.

    Only a file that is not compressed can be read from an `offset`.
    """
    start = stored.read(0, _LONGEST_MAGIC)
    if (name := compression_of(start)) is None:
        # A browser may have expanded the file and kept its name. Then it has a line of text.
        is_cut = len(start) < _LONGEST_MAGIC and b"\n" not in start
        if is_cut and stored.path.lower().endswith(COMPRESSED_SUFFIXES):
            raise InputError(f"{stored.path} is truncated. Copy or write it again.")
        with stored.open(buffered=is_url(stored.path)) as file:
            file.seek(offset)
            while block := file.read(size):
                yield block, file.tell()
        return
    try:
        with stored.open() as file:
            for block in _COMPRESSIONS[name][1](file, size):
                yield block, file.tell()
    except ERRORS as error:
        raise InputError(
            f"{stored.path} is truncated or corrupt {name} data ({error}). Copy or write it again."
        ) from None
