"""`--keep`: one more read, which finds the record of each pair and copies some of its fields."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fewpass.connectors.edges.edge_source import EdgeBatch, EdgeSource
from fewpass.connectors.edges.shares import EdgeShare, read_in_shares
from fewpass.connectors.executor import Executor
from fewpass.connectors.storage.temporary import TemporaryFiles
from fewpass.core.compiling import NONE, Array
from fewpass.pipelines.verification.claimed_pairs import PairIndex
from fewpass.pipelines.worker.numbering import changed_between_passes, digest_of
from fewpass.pipelines.worker.shares import names_for
from fewpass.state.store import Access, Store


class _Records(NamedTuple):
    """The first record of each pair that some consecutive edges have."""

    #: Of all those edges.
    digest: int
    #: For each record: the pair's row in the matching, and its ends as the record has them.
    pairs: Array
    ends: Array
    #: Gives the kept fields of the records at some positions.
    fields: Callable[[Array], pa.Table]


def read_kept_fields(
    source: EdgeSource,
    executor: Executor,
    temporary: TemporaryFiles,
    pairs: Array,
    values: Array | None,
    *,
    access: Access,
    attempt: str,
    digest: int | None,
) -> tuple[Array, pa.Table]:
    """The pairs as their records run, and the kept fields of those records.

    A pair's record is the first that has its value. `digest` is that of the passes. `access` and
    `attempt` lead a worker to the run's vertex numbers.
    """
    source = replace(source, reader=replace(source.reader, with_kept=True))
    merge = partial(_first_records, len(pairs), pa.schema(source.reader.kept_fields))
    work = partial(_search_share, access, attempt)
    found = read_in_shares(
        source, executor, temporary, "Read the kept fields", work, (pairs, values), merge
    )
    if len(found.pairs) < len(pairs) or digest not in (None, found.digest):
        raise changed_between_passes("The input")
    order = np.argsort(found.pairs)
    return found.ends[order].astype(pairs.dtype), found.fields(order)


def _search_share(
    access: Access, attempt: str, share: EdgeShare, matching: tuple[Array, Array | None]
) -> _Records:
    (pairs, values), names = matching, names_for(attempt, share.reader)
    with closing(Store(access)) as store:
        names.catch_up(store)
    index = PairIndex(pairs[:, 0], pairs[:, 1], len(names))
    schema = pa.schema(share.reader.kept_fields)

    def search(batch: EdgeBatch) -> _Records:
        groups = names.find_groups(batch.groups)
        src, dst = names.find(0, batch.src, groups), names.find(1, batch.dst, groups)
        if min(src.min(initial=0), dst.min(initial=0)) == NONE:
            raise changed_between_passes(batch.where)
        rows, found = index.among(src, dst)
        if values is not None and batch.values is not None:
            has_value = batch.values[rows] == values[found]
            rows, found = rows[has_value], found[has_value]
        firsts = np.sort(np.unique(found, return_index=True)[1])
        rows = rows[firsts]
        return _Records(
            digest_of(src, dst, batch.values),
            found[firsts],
            np.column_stack((src[rows], dst[rows])),
            lambda chosen: pa.table(batch.kept(rows[chosen]), schema=schema),
        )

    return _first_records(len(pairs), schema, share.read(search))


def _first_records(count: int, schema: pa.Schema, parts: Iterator[_Records]) -> _Records:
    """Join the records of consecutive batches or shares. The matching has `count` pairs."""
    is_found, digest = np.zeros(count, np.bool_), 0
    pairs, ends = [np.empty(0, np.int64)], [np.empty((0, 2), np.int32)]
    tables = [pa.Table.from_batches([], schema)]
    for part in parts:
        digest = (digest + part.digest) % 2**64
        if len(new := np.flatnonzero(~is_found[part.pairs])):
            is_found[part.pairs] = True
            pairs.append(part.pairs[new])
            ends.append(part.ends[new])
            tables.append(part.fields(new))
    fields = partial(_take, pa.concat_tables(tables))
    return _Records(digest, np.concatenate(pairs), np.concatenate(ends), fields)


def _take(table: pa.Table, rows: Array) -> pa.Table:
    return table.take(rows)
