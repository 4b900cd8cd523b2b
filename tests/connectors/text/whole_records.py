"""Reads an input back with its values, groups and kept fields."""

from dataclasses import dataclass

import pyarrow as pa

from fewpass.connectors.edges.opening import open_source
from fewpass.core.options import ReadOptions
from tests.support.reading import rows_of


@dataclass
class Records:
    rows: list
    value_type: pa.DataType
    bad_records: int
    warnings: list


def read_records(path, **options):
    with open_source(path, ReadOptions(**options)) as source:
        bad_records = sum(batch.bad_records for batch in source.batches(1))
        return Records(rows_of(source), source.reader.value_type, bad_records, source.warnings)
