"""Reads any input back as Python values."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.edges.opening import open_source
from fewpass.connectors.edges.review import review
from fewpass.core.ids import concatenate, from_arrow, to_arrow
from fewpass.core.options import ReadOptions


def edges_of(source):
    edges = []
    for batch in source.batches(1):
        columns = map(to_arrow, (batch.src, batch.dst), source.reader.id_types)
        edges += zip(*(column.to_pylist() for column in columns), strict=True)
    return edges


def read(source, **options):
    with open_source(source, ReadOptions(**options)) as opened:
        return edges_of(opened)


def rows_of(source):
    """Each edge as (src, dst, value, groups..., kept fields...), as far as the options ask."""
    reader, rows = replace(source.reader, with_kept=True), []
    for batch in replace(source, reader=reader).batches(1):
        rows += zip(*(column.to_pylist() for column in reader.columns_of(batch)), strict=True)
    return rows


def read_all(source, **options):
    with open_source(source, ReadOptions(**options)) as opened:
        return rows_of(opened)


def reviewed(source, **options):
    """What `review` returns after a pass, and the warnings."""
    with open_source(source, ReadOptions(**options)) as opened:
        reader, batches = opened.reader, list(opened.batches(1))
        src, dst = (
            to_arrow(concatenate(end))
            for end in zip(*((b.src, b.dst) for b in batches), strict=True)
        )
        sides = [src, dst] if reader.bipartite else [pa.concat_arrays([src, dst])]
        found = review(
            opened,
            vertex_ids=[from_arrow(side.unique()) for side in sides],
            records=sum(batch.records for batch in batches),
            self_loops=0 if reader.bipartite else pc.equal(src, dst).true_count,
        )
        return found, opened.warnings


def read_skipping(source, **options):
    """The good edges, and the number of bad records."""
    with open_source(source, ReadOptions(skip_bad_records=True, **options)) as opened:
        return edges_of(opened), sum(batch.bad_records for batch in opened.batches(1))


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
