"""Shapes that a graph tends to have when its input was misread, and the flags that would mend it.

Each of them can also be a real graph, so they are warnings.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.edges.field_choice import is_measure, usual_pairs
from fewpass.connectors.edges.read_once import excerpt
from fewpass.connectors.edges.selection import Selection
from fewpass.connectors.tables.edge_values import NUMBER
from fewpass.connectors.tables.spelling import is_string, spell
from fewpass.core.ids import Texts, from_arrow, to_arrow

#: An end with no more values than this may be a kind of edge, or a rating.
HANDFUL = 10

#: What programs write where they have no id.
_PLACEHOLDERS = ("", "\\N", "NULL", "null", "None", "NaN", "nan", "<NA>", "N/A", "undefined")


@dataclass(frozen=True)
class Graph:
    """What is known of it after a pass."""

    selection: Selection
    has_named_ends: bool
    #: The two ends of some edges, starting with the first.
    sample: Sequence[pa.ChunkedArray]
    #: The ids of each side, or of all vertices unless the graph is bipartite.
    vertices: Sequence[pa.Array]
    records: int
    self_loops: int
    #: Those that were given while it was parsed.
    warnings: Sequence[str]
    has_no_nulls: bool

    def is_advised(self, flag: str) -> bool:
        """Whether a reader of text has named that flag already, and a line with it."""
        return any(flag in warning for warning in self.warnings)

    @property
    def first_edge(self) -> list[str]:
        return [spell(end[:1].combine_chunks())[0].as_py() for end in self.sample]


def signs_of_misreading(graph: Graph) -> Iterator[str]:
    """A sentence or two for each."""
    yield from _few_values(graph)
    yield from _self_loops(graph)
    yield from _change_log(graph.selection)
    texts = [getattr(ids, "storage", ids) for ids in graph.vertices if is_string(ids.type)]
    for check in (_odd_ones_out, _two_spellings, _placeholders, _stray_spaces):
        yield from next(filter(None, (list(check(ids, graph)) for ids in texts)), [])[:1]


def _few_values(graph: Graph) -> Iterator[str]:
    selection = graph.selection
    if graph.has_named_ends or selection.has_fixed_ends or usual_pairs(selection.end_names):
        return
    counts = [len(to_arrow(from_arrow(end)).unique()) for end in graph.sample]
    if graph.vertices[1:]:
        counts = [len(side) for side in graph.vertices]
    end = int(counts[1] < counts[0])
    if counts[end] > HANDFUL or counts[1 - end] < max(4, 2 * counts[end]):
        return
    others = [
        n
        for n in selection.ignored
        if n not in selection.fractional and not is_measure(selection.names[n])
    ]
    name, plural = selection.end_names[end], "s" * (counts[end] > 1)
    found = f"The end {name} has only {counts[end]} value{plural}."
    if others:
        src, dst = map(selection.argument, sorted((selection.ends[1 - end], others[0])))
        yield f"{found} If it only describes the edges, name others: --src {src} --dst {dst}."
    elif is_measure(name):
        yield f"{found} If it only describes the edges, the input lacks their other end."


def _self_loops(graph: Graph) -> Iterator[str]:
    """A matrix has its diagonal, while ends named like `user` and `item` should have no loops."""
    selection = graph.selection
    are_two_kinds = selection.has_names and not usual_pairs(selection.end_names)
    share = 0.8 if selection.has_fixed_ends else 0.1 if are_two_kinds else 0.5
    if graph.self_loops > max(1, share * graph.records):
        src, dst = selection.end_names
        yield (
            f"{graph.self_loops:,} of {graph.records:,} edges join a vertex to itself, and are "
            f"skipped. If {src} and {dst} number different things, pass --bipartite."
        )


def _change_log(selection: Selection) -> Iterator[str]:
    parents = {name.split(".")[-2] for name in selection.end_names if "." in name}
    if parents & {"before", "after"} and any(
        name.split(".")[-1] == "op" for name in selection.names
    ):
        yield (
            "The input looks like a log of changes, but each record is read as an edge, even if a "
            "later one deletes it. Match a snapshot of the table instead."
        )


def _may_be_numbers(ids: pa.Array) -> pa.Array:
    """Those that start like one. It spares most columns of words a slower search."""
    texts = from_arrow(ids)
    assert isinstance(texts, Texts)
    initials = np.append(texts.data, np.uint8(0))[texts.offsets[:-1]]
    rows = np.flatnonzero((initials >= ord("+")) & (initials <= ord("9")))
    return ids.take(to_arrow(rows))


def _odd_ones_out(ids: pa.Array, graph: Graph) -> Iterator[str]:
    """A word or two among numbers come from a header, a footer or a marker for null."""
    if graph.is_advised("--null") or len(_may_be_numbers(ids)) < len(ids) - 2:
        return
    words = ids.filter(pc.invert(pc.match_substring_regex(ids, NUMBER))).to_pylist()[:3]
    if not 0 < len(words) <= min(2, len(ids) // 3) or set(words) <= set(_PLACEHOLDERS):
        return
    found = f"All ids are numbers but for {' and '.join(map(excerpt, words))}."
    if set(words) <= set(graph.first_edge) and not graph.selection.has_names:
        yield f"{found} If the first row is a header, pass --header."
    else:
        yield f"{found} Remove such records if they are no edges, as a footer is not."


def _two_spellings(ids: pa.Array, graph: Graph) -> Iterator[str]:
    if graph.is_advised("--numeric-ids"):
        return
    likely = _may_be_numbers(ids)
    if not pc.match_substring_regex(likely, "^(0|-?[1-9][0-9]*)$").false_count:
        return
    texts = likely.filter(pc.match_substring_regex(likely, NUMBER)).unique()
    numbers = texts.cast(pa.float64()).to_numpy()
    # Larger numbers may differ although their doubles do not, and hexadecimal ids may overflow.
    order = np.flatnonzero(abs(numbers) < 10**15)
    order = order[np.argsort(numbers[order])]
    for row in np.flatnonzero(np.diff(numbers[order]) == 0)[:1]:
        one, other = sorted(texts[n].as_py() for n in order[row : row + 2])
        yield (
            f"The ids {excerpt(one)} and {excerpt(other)} are one number but two vertices. "
            "To make them one, pass --numeric-ids for text, or save the ids as integers."
        )


def _placeholders(ids: pa.Array, graph: Graph) -> Iterator[str]:
    if graph.has_no_nulls or graph.is_advised("--null"):
        return
    words = to_arrow(_texts(_PLACEHOLDERS), ids.type)
    for word in ids.filter(pc.is_in(ids, words))[:1].to_pylist():
        yield (
            f"{excerpt(word)} is read as an id. If it stands for a missing one, make it null (in "
            "text, name it with --null) and pass --skip-bad-records."
        )


def _texts(words: Sequence[str]) -> Texts:
    """`pa.array` would import pandas, which takes longer than a small run."""
    data = np.frombuffer("".join(words).encode(), np.uint8)
    return Texts(np.cumsum([0, *map(len, words)]), data)


def _stray_spaces(ids: pa.Array, graph: Graph) -> Iterator[str]:
    trimmed = pc.ascii_trim_whitespace(ids)
    padded = ids.filter(pc.not_equal(ids, trimmed))
    if len(padded):
        twins = padded.filter(pc.is_in(pc.ascii_trim_whitespace(padded), ids))
        for text in twins[:1].to_pylist():
            yield (
                f"The ids {excerpt(text)} and {excerpt(text.strip())} differ only in spaces, but "
                "are two vertices. To make them one, trim the ids."
            )
