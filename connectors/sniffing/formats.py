"""Which format and encoding a file is in, by its first bytes and its name."""

import codecs
import re
from contextlib import closing
from dataclasses import replace
from pathlib import PurePath

from fewpass.connectors.formats import parquet
from fewpass.connectors.formats.avro.blocks import MAGIC, AvroFile, read_header
from fewpass.connectors.formats.avro.reader import Avro
from fewpass.connectors.formats.text.adjacency_lists import (
    HEAD,
    PUNCTUATION,
    TRAILING_COMMENT,
    AdjacencyLists,
    ListDialect,
)
from fewpass.connectors.formats.text.graph_formats import Dimacs, MatrixMarket, Metis
from fewpass.connectors.formats.text.json_lines import LAST_GLUED_RECORD
from fewpass.connectors.formats.text.lines import Piece, TextFile, count_lines
from fewpass.connectors.formats.text.rows import Dialect
from fewpass.connectors.formats.text.splitter import BLANKS, HAS_COMMENT_SIGN
from fewpass.connectors.sniffing.cells import SAMPLE_CELLS, null_words
from fewpass.connectors.sniffing.json_fields import Wanted, open_json
from fewpass.connectors.sniffing.table_layout import open_edge_table, open_named_table
from fewpass.connectors.source import Expected, Source, place_of
from fewpass.connectors.storage.compression import COMPRESSED_SUFFIXES, compression_of, read_blocks
from fewpass.connectors.storage.files import StoredFile
from fewpass.connectors.storage.temporary import BLOCK_BYTES, TemporaryFiles
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: Enough for every magic number below. The furthest in is tar's, at byte 257.
_START_BYTES = 512

#: Text may start with `PAR1` too, so Parquet's magic counts only before a control byte.
_BINARY_FORMATS = {
    "avro": re.escape(MAGIC),
    "parquet": parquet.MAGIC + rb"[\0-\x08\x0e-\x1f]",
}
_LOAD_IT = "Load it in Python and pass it to fewpass.match(), or save it as Parquet"
_OTHER_BINARY_FORMATS = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a zip archive or spreadsheet. Unpack it, or save it as CSV",
    rb"(?s).{257}ustar[\0 ][0 ][0\0]": "a tar archive. Unpack it first",
    b"|".join(_BINARY_FORMATS.values()): "Avro or Parquet, not plain text. Drop --format",
    rb"ARROW1\0\0|\x93NUMPY": f"an Arrow or NumPy file. {_LOAD_IT}",
    rb"(?s)ORC(?=.*[\0\x02-\x08])": f"an ORC file. {_LOAD_IT}",
    rb"<stata_dta>|[f-s][\x01\x02]\x01\0": f"a Stata file. {_LOAD_IT}",
    rb"\$FL[23]@|\0{12}\xc2\xea\x81\x60": f"an SPSS or SAS file. {_LOAD_IT}",
    rb"SQLite format 3\0|\x89HDF\r\n": f"an SQLite or HDF5 file. {_LOAD_IT}",
}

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

_BY_SUFFIX = {
    ".avro": "avro",
    ".parquet": "parquet",
    ".csv": "csv",
    ".tsv": "tsv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".mtx": "mtx",
    ".graph": "metis",
    ".metis": "metis",
    ".adjlist": "adjlist",
}
_COMMENTS = rb"(?:\s*+(?:#|//|```)[^\r\n]*+)*+\s*+"
_BY_CONTENT = {
    "mtx": MatrixMarket.BANNER,
    "dimacs": re.compile(rb"(?:\s*+[c#%][^\r\n]*+)*+\s*+p[ \t]+[a-z]\S*[ \t]+\d+[ \t]+\d+"),
    "jsonl": re.compile(
        _COMMENTS
        + rb'\x1e?(\{\s*["}]|\[\s*(?!\[ *[-.\d]+ +[-\d])[\[{"]|\[\s*-?\d+\s*,[^\r\n]*\]\s)'
    ),
}
_UNSUPPORTED = {
    "Pajek": re.compile(rb"(?i)(?:\s*+%[^\r\n]*+)*+\s*+\*(vertices|network)\s"),
    "XML or HTML": re.compile(rb"(?i)\s*+<(\?xml|!doctype|html|graphml|gexf)"),
    "GML": re.compile(_COMMENTS + rb"(?:(?:Creator|Version)[^\r\n]*+\s*+)*+graph\s*+\["),
    "DOT": re.compile(_COMMENTS + rb"(strict\s+)?(di)?graph\b[^\r\n{,]*+\s*+\{"),
    "a database's listing with a field on each line": re.compile(
        rb"\s*+(-\[ RECORD \d+ \]|\*+ 1\. row \*)"
    ),
    "Git LFS pointer": re.compile(rb"version \S+git-lfs"),
}
_DELIMITERS = {"csv": ",", "tsv": "\t", "edgelist": BLANKS}

_COMMENT_LINE = re.compile(rb"(?m)^[ \t]*[#%].*")
_FIRST_RECORD = re.compile(rb"(?<![^\r\n])[ \t]*[^#%\s][^\r\n]*(\r\n?|\n)")
_ONLY_NUMBERS = re.compile(rb"(?:[\d\s%b]++|->|-(?=\d))*+" % re.escape(PUNCTUATION))
_LIST_SAMPLE_BYTES = 64 << 10


def open_file(
    file: StoredFile, options: ReadOptions, expected: Expected | None, temporary: TemporaryFiles
) -> Source | None:
    """The file as a source, or None if it has no record. Raises `Doubt` if it is ambiguous."""
    start = file.read(0, _START_BYTES)
    if is_compressed := compression_of(start) is not None:
        with closing(read_blocks(file, _START_BYTES)) as blocks:
            start, _ = next(blocks, (b"", 0))
    magics = (name for name, magic in _BINARY_FORMATS.items() if re.match(magic, start))
    path = PurePath(file.path.lower())
    path = path.with_suffix("") if path.suffix in COMPRESSED_SUFFIXES else path
    by_magic, by_name = next(magics, None), _BY_SUFFIX.get(path.suffix, "")
    if (name := options.format or by_magic or by_name) in _BINARY_FORMATS:
        if is_compressed and by_magic:  # These formats are read by ranges.
            file = temporary.save(file.path, (block for block, _ in read_blocks(file, BLOCK_BYTES)))
        return Avro(AvroFile(file, read_header(file))) if name == "avro" else parquet.Parquet(file)
    for magic, description in _OTHER_BINARY_FORMATS.items():
        if re.match(magic, start):
            raise InputError(f"{file.path} is {description}.")
    # `--encoding` is meant for the edges, so another table that is valid UTF-8 is read as UTF-8.
    given = None if expected and options.encoding and _is_utf8(file) else options.encoding
    is_verbatim = expected is not None and expected.is_result
    text = TextFile(file, encoding_of(start, given), is_verbatim, LAST_GLUED_RECORD)
    return _open_text(text, by_name, options, expected)


def _open_text(
    file: TextFile, by_name: str, options: ReadOptions, expected: Expected | None
) -> Source | None:
    start = file.start()
    name = options.format or _by_content(file.stored.path, start.text) or by_name
    if name == "jsonl":
        return open_json(file, Wanted.of(options, expected))
    if expected is not None:
        return open_named_table(file, start, expected.columns, is_verbatim=expected.is_result)
    if name == "mtx":
        return MatrixMarket(file, start)
    if name == "adjlist":
        return _open_lists(file, start, options)
    if name in ("dimacs", "metis"):
        return Dimacs(file) if name == "dimacs" else Metis(file)
    if options.format in ("tsv", "edgelist") and options.delimiter is None:
        options = replace(options, delimiter=_DELIMITERS[name])
    return open_edge_table(file, start, options, _DELIMITERS.get(name))


def _by_content(path: str, start: bytes) -> str | None:
    for name, pattern in _BY_CONTENT.items():
        if pattern.match(start):
            return name
    for description, pattern in _UNSUPPORTED.items():
        if pattern.match(start):
            raise InputError(
                f"{path} is a file of a kind that fewpass does not read ({description}). "
                "Save it as CSV, or name its --format."
            )
    return None


def encoding_of(start: bytes, given: str | None = None) -> str:
    """The encoding of a file with these first bytes. A byte-order mark overrules `given`."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    wide = (name for pattern, name in _WIDE_ASCII.items() if re.match(pattern, start))
    chosen = codecs.lookup(given or "utf-8").name
    if chosen in ("utf-16", "utf-32"):  # Python's decoders of these names insist on a mark.
        return next(wide, f"{chosen}-le")
    return chosen if given else next(wide, chosen)


def _is_utf8(file: StoredFile) -> bool:
    try:
        for _ in codecs.iterdecode((block for block, _ in read_blocks(file, BLOCK_BYTES)), "utf-8"):
            pass
    except UnicodeError:
        return False
    return True


def _open_lists(file: TextFile, start: Piece, options: ReadOptions) -> Source:
    names = _FIRST_RECORD.search(start.text) if options.header else None
    start = start.from_line(1 + count_lines(start.text[: names.end() if names else 0]))
    sample = TRAILING_COMMENT.sub(b"", _COMMENT_LINE.sub(b"", start.text[:_LIST_SAMPLE_BYTES]))
    is_numeric = options.delimiter is None and bool(_ONLY_NUMBERS.fullmatch(sample))
    neighbours = HEAD.sub(b"", sample)
    found = next((each for each in "\t,;|" if each.encode() in neighbours), BLANKS)
    delimiter = BLANKS if is_numeric else options.delimiter or found
    lists = ListDialect(Dialect(delimiter, options.quoting), is_numeric)
    rows = lists.rows(lists.plain(start))
    rows = rows[rows.flags & HAS_COMMENT_SIGN == 0]
    fields, row, _ = rows.flattened()
    cells = fields[:SAMPLE_CELLS].to_column(place_of("Line", rows.lines[row], file.stored.path))
    return AdjacencyLists(file, lists, start.line, null_words(cells, options.null, is_untyped=True))
