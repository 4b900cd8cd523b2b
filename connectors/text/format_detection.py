"""Which text format a file is in, and what the shards of a log tell about one another."""

import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import PurePath

from fewpass.connectors.edges.read_once import Feed
from fewpass.connectors.storage.files import StoredFile
from fewpass.connectors.text.adjacency_lists import AdjacencyLists
from fewpass.connectors.text.compression import COMPRESSED_SUFFIXES
from fewpass.connectors.text.dimacs import Dimacs
from fewpass.connectors.text.edge_list import EdgeList
from fewpass.connectors.text.json_lines import JsonLines
from fewpass.connectors.text.json_records import LAST_GLUED_RECORD
from fewpass.connectors.text.lines import Piece, TextFile
from fewpass.connectors.text.matrix_market import MatrixMarket
from fewpass.connectors.text.metis import Metis
from fewpass.connectors.text.sample_rows import Doubt
from fewpass.connectors.text.splitter import BLANKS
from fewpass.connectors.text.table_shape import Shape
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

_BY_SUFFIX = {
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


def open_text(stored: StoredFile, options: ReadOptions) -> Feed | Doubt:
    """The file's edges, or the question that must be answered first."""
    file = TextFile(stored, options.encoding, LAST_GLUED_RECORD)
    with closing(file.pieces()) as pieces:
        start = next(pieces, Piece(b"\n", 1))
    name = options.format or _detect(stored.path, start.text)
    if name == "jsonl":
        return JsonLines(file, options)
    if name == "mtx":
        return MatrixMarket(file, start.text, options)
    if name == "adjlist":
        return AdjacencyLists(file, start, options)
    if name in ("dimacs", "metis"):
        return (Dimacs if name == "dimacs" else Metis)(file, options)
    if options.format in ("tsv", "edgelist") and options.delimiter is None:
        options = replace(options, delimiter=_DELIMITERS[name])
    try:
        return EdgeList(file, start, options, _DELIMITERS.get(name))
    except Doubt as doubt:
        return doubt.with_traceback(None)


def _detect(path: str, start: bytes) -> str:
    for name, pattern in _BY_CONTENT.items():
        if pattern.match(start):
            return name
    for description, pattern in _UNSUPPORTED.items():
        if pattern.match(start):
            raise InputError(
                f"{path} is a file of a kind that fewpass does not read ({description}). "
                "Save its edges as CSV, or name its --format."
            )
    plain = PurePath(path.lower())
    if plain.suffix in COMPRESSED_SUFFIXES:
        plain = plain.with_suffix("")
    return _BY_SUFFIX.get(plain.suffix, "")


def settle(opened: Sequence[tuple[StoredFile, Feed | Doubt]], options: ReadOptions) -> list[Feed]:
    """The same files, where each that is unsure of its header or fields follows the others.

    A shard with few rows, or none, shows too little by itself.
    """
    shapes = [shape for _, feed in opened if (shape := _shape(feed))]
    headers = {shape.header for shape in shapes if shape.header}
    feeds = []
    for stored, feed in opened:
        shape = _shape(feed)
        first_row = feed.first_row if isinstance(feed, Doubt) else shape and shape.first_row
        if options.header is None and not (shape and shape.header):
            if first_row in headers:
                feed = open_text(stored, replace(options, header=True))
            elif isinstance(feed, Doubt) and shapes and not headers:
                feed = open_text(stored, replace(options, header=False))
        if isinstance(feed, Doubt):
            raise InputError(str(feed))
        feeds.append(feed)
    logs = [feed for feed in feeds if isinstance(feed, JsonLines)]
    model = next((log for log in logs if log.is_named), None)
    for log in logs:
        if not log.is_named:
            log.follow(model)
    if options.src is None:
        _check_positions(feeds)
    return feeds


def _shape(feed: Feed | Doubt) -> Shape | None:
    return feed.shape if isinstance(feed, EdgeList) else None


def _check_positions(feeds: Sequence[Feed]) -> None:
    """`split` leaves a header in the first shard alone, and its ends need not come first."""
    shapes = [(feed.where, shape) for feed in feeds if (shape := _shape(feed))]
    named = {shape.width: (where, shape.selection.ends) for where, shape in shapes if shape.header}
    for where, shape in shapes:
        other, (src, dst) = named.get(shape.width, (where, shape.selection.ends))
        if shape.header is None and shape.selection.ends != (src, dst):
            raise InputError(
                f"{where} has no header, and {other} has one. "
                f"If their columns are alike, pass --src {src + 1} --dst {dst + 1}."
            )
