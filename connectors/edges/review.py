"""Says what a run took for the graph, since a proof about the wrong one is worth nothing."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyarrow as pa

from fewpass.connectors.avro.edge_batches import EdgeBatch
from fewpass.connectors.edges.edge_source import EdgeSource, deal
from fewpass.connectors.edges.field_choice import COST_WORDS, WEIGHT_WORDS, last_word
from fewpass.connectors.edges.misreadings import Graph, signs_of_misreading
from fewpass.connectors.edges.selection import Selection
from fewpass.connectors.tables.spelling import spell
from fewpass.core.ids import Ids, to_arrow
from fewpass.errors import InputError

#: Edges are sampled in several places, since sorted input starts with few vertices.
_SAMPLES, _SAMPLE_BYTES = 8, 1 << 15

_MOST_VALUES, _DOUBLE_DIGITS = 256, 15

_MOST_NAMES = 8
_MOST_LETTERS = 40

logger = logging.getLogger(__name__)


def review(
    source: EdgeSource, *, vertex_ids: Sequence[Ids], records: int, self_loops: int
) -> dict[str, Any]:
    """Log what was read, and add any sign of a misreading to `source.warnings`.

    `vertex_ids` has a column for each side, or one in all unless the graph is bipartite.
    Returns what a report holds under `input`.
    """
    selection = source.selection or Selection("the input", ("src", "dst"), 2, (0, 1))
    batches = _sample(source)
    sample = _ends_of(batches, source)
    first = [spell(end[:1].combine_chunks())[0].as_py() for end in sample if len(end)]
    names = selection.names
    found: dict[str, Any] = {
        "src": selection.end_names[0],
        "dst": selection.end_names[1],
        "value": None if selection.value is None else names[selection.value],
        "ignored": [names[position] for position in selection.ignored],
        "sample": first or None,
        "vertices": list(map(len, vertex_ids)),
    }
    if records:
        logger.info("%s", _summary(found, records))
        if selection.value is None and (hint := _hint_of_values(selection)):
            logger.info("%s", hint)
    if first:
        vertices = list(map(to_arrow, vertex_ids, source.reader.id_types))
        graph = Graph(
            selection,
            source.has_named_ends,
            sample,
            vertices,
            records,
            self_loops,
            source.warnings,
            source.has_no_nulls,
        )
        for warning in (*signs_of_misreading(graph), *_long_decimals(batches, source, selection)):
            if warning not in source.warnings:
                logger.warning("%s", warning)
                source.warnings.append(warning)
    return found


def _sample(source: EdgeSource) -> list[EdgeBatch]:
    """Some edges, the first among them."""
    reader, batches = replace(source.reader, with_kept=False), []
    for share in deal(source.splits(), _SAMPLES):
        start = replace(share[0], end=min(share[0].end, share[0].start + _SAMPLE_BYTES))
        with suppress(InputError):  # A record may hold the marker by which a block is found.
            batches += [next(reader.read([start], 1, lambda _, batch: batch), None)]
    return [batch for batch in batches if batch is not None]


def _ends_of(batches: Sequence[EdgeBatch], source: EdgeSource) -> list[pa.ChunkedArray]:
    edges = [(batch.src, batch.dst) for batch in batches]
    return [
        pa.chunked_array([to_arrow(ends[end], id_type) for ends in edges], id_type)
        for end, id_type in enumerate(source.reader.id_types)
    ]


def _long_decimals(
    batches: Sequence[EdgeBatch], source: EdgeSource, selection: Selection
) -> Iterator[str]:
    """Values are held as doubles, from which only short decimals come back as they were."""
    if selection.value is None or not pa.types.is_decimal(source.reader.value_type):
        return
    values = (x for each in batches if each.values is not None for x in each.values[:_MOST_VALUES])
    if any(float(f"{value:.{_DOUBLE_DIGITS}g}") != value for value in values):
        name, field = selection.names[selection.value], selection.argument(selection.value)
        is_free = name not in ("weight", "cost")
        if selection.value not in selection.kept:
            yield (
                f"{name} has decimals of more than {_DOUBLE_DIGITS} digits, whose last digits the "
                "result rounds." + f" To have them in full too, pass --keep {field}." * is_free
            )


def _summary(found: dict[str, Any], records: int) -> str:
    ids = (
        f"{each[:_MOST_LETTERS]}{'…' * (len(each) > _MOST_LETTERS)}"
        for each in found["sample"] or ()
    )
    example = f", such as {' – '.join(ids)}" if found["sample"] else ""
    counts = found["vertices"]
    vertices = (
        f"{counts[0]:,} on the side of {found['src']} and {counts[1]:,} on that of {found['dst']}"
        if counts[1:]
        else f"{counts[0]:,}, which both ends share"
    )
    ignored = found["ignored"][:_MOST_NAMES]
    if more := len(found["ignored"]) - len(ignored):
        ignored.append(f"{more:,} more")
    return (
        f"Read {records:,} record{'s' * (records != 1)} as edges between {found['src']} and "
        f"{found['dst']}{example}. Vertices: {vertices}."
        + (f" Ignored: {', '.join(ignored)}." if ignored else "")
    )


def _hint_of_values(selection: Selection) -> str | None:
    """A note and no warning, since the most pairs may well be what is wanted."""
    ignored = [position for position in selection.ignored if position < selection.own]
    words = {position: last_word(selection.names[position]) for position in ignored}
    likely = [
        *(n for n in ignored if words[n] in WEIGHT_WORDS or words[n] in COST_WORDS),
        *(n for n in ignored if n in selection.fractional or (n == 2 and not selection.has_names)),
    ]
    for position in likely[:1]:
        name, field = selection.names[position], selection.argument(position)
        flags = [f"--weight {field} for its greatest total", f"--cost {field} for its least"]
        first, second = flags[::-1] if words[position] in COST_WORDS else flags
        return f"Only the number of pairs counts, and not {name}. Pass {first}, or {second}."
    return None
