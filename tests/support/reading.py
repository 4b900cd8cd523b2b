"""Reads any input back as Python values."""

from dataclasses import replace

import numpy as np

from fewpass.connectors.edges.opening import open_source
from fewpass.core.ids import to_arrow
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
        columns = list(map(to_arrow, (batch.src, batch.dst), reader.id_types))
        if batch.values is not None:
            columns.append(reader.values_to_arrow(batch.values))
        for group, field in zip(batch.groups, reader.group_fields, strict=True):
            columns.append(group.to_arrow(field.type))
        if batch.kept is not None:
            columns += batch.kept(np.arange(len(batch.src))).columns
        rows += zip(*(column.to_pylist() for column in columns), strict=True)
    return rows


def read_all(source, **options):
    with open_source(source, ReadOptions(**options)) as opened:
        return rows_of(opened)


def read_skipping(source, **options):
    """The good edges, and the number of bad records."""
    with open_source(source, ReadOptions(skip_bad_records=True, **options)) as opened:
        return edges_of(opened), sum(batch.bad_records for batch in opened.batches(1))


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
