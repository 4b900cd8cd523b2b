"""Says how the input was read as a graph, since a proof about the wrong graph is worth nothing."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from fewpass.connectors.columns.spelling import spell
from fewpass.connectors.edges.edge_source import EdgeBatch, EdgeSource, deal
from fewpass.connectors.selection import Selection
from fewpass.connectors.sniffing.misreadings import (
    WhatWasRead,
    hint_of_values,
    signs_in_ids,
    signs_of_misreading,
)
from fewpass.connectors.source import Schema
from fewpass.core.ids import to_arrow
from fewpass.errors import InputError

#: Edges are sampled in several places, since sorted input starts with few vertices.
_SAMPLES, _SAMPLE_BYTES = 8, 1 << 15

_MOST_NAMES = 8
_MOST_LETTERS = 40

logger = logging.getLogger(__name__)


def review(
    source: EdgeSource, vertices: Sequence[pa.Array], groups: Sequence[pa.Array], **counts: int
) -> dict[str, Any]:
    """Log what was read, and warn of any sign of a misreading. Returns the report's `input`.

    `vertices` has a column of ids for each side, or one in all unless the graph is bipartite.
    `groups` has a column for each field of `--by`, and a row for each group.
    `counts` are the numbers of `records`, `self_loops` and `bad_records`.
    """
    graph = _sampled(source)
    selection = graph.selection
    found: dict[str, Any] = {
        "src": selection.end_names[0],
        "dst": selection.end_names[1],
        "value": None if selection.value is None else selection.names[selection.value],
        "ignored": [selection.names[position] for position in selection.ignored],
        "sample": [spell(end[:1])[0].as_py() for end in graph.sample if len(end)] or None,
        "vertices": list(map(len, vertices)),
    }
    if records := counts["records"]:
        logger.info("%s", _summary(found, records))
        if selection.value is None and (hint := hint_of_values(selection)):
            logger.info("%s", hint)
        graph = replace(graph, vertices=vertices, groups=groups, **counts)  # type: ignore[arg-type]
        source.remarks.tell(signs_of_misreading(graph))
    return found


def review_sample(source: EdgeSource) -> None:
    """For a command that never lists the vertices: warn of what a sample of the ids shows."""
    graph = _sampled(source)
    sides = graph.sample if source.reader.bipartite else [pa.concat_arrays(graph.sample)]
    distinct = [getattr(side, "storage", side).unique().cast(side.type) for side in sides]
    source.remarks.tell(signs_in_ids(replace(graph, vertices=distinct)))


def _sampled(source: EdgeSource) -> WhatWasRead:
    """A sample of edges from several places in the input. It starts with the first edge."""
    reader, batches = replace(source.reader, with_kept=False), list[EdgeBatch]()
    for share in deal(source.splits(), _SAMPLES):
        start = replace(share[0], end=min(share[0].end, share[0].start + _SAMPLE_BYTES))
        with suppress(InputError):  # Data may mimic Avro's sync marker. Then skip this sample.
            batches += islice(reader.read([start], 1, lambda batch: batch), 1)
    ends = []
    for end, id_type in enumerate(reader.id_types):
        columns = (to_arrow(batch.dst if end else batch.src, id_type) for batch in batches)
        ends.append(pa.concat_arrays([pa.nulls(0, id_type), *columns]))
    values = np.concatenate([[], *(each.values for each in batches if each.values is not None)])
    names = "src", "dst"
    selection = source.selection or Selection(Schema("the input", names), names, ((0,), (1,)))
    return WhatWasRead(selection, source.null_words, ends, values, reader.value_type)


def _summary(found: dict[str, Any], records: int) -> str:
    ids = (
        f"{each[:_MOST_LETTERS]}{'…' * (len(each) > _MOST_LETTERS)}"
        for each in found["sample"] or ()
    )
    example = f", such as {' – '.join(ids)}" if found["sample"] else ""
    counts = found["vertices"]
    vertices = (
        f"{counts[0]:,} of {found['src']} and {counts[1]:,} of {found['dst']}"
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
