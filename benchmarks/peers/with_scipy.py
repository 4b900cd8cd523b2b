"""Prints the size of a maximum bipartite matching: polars reads, and SciPy solves.

Ids serve as row and column numbers, unless `--renumber` says that they cannot.
"""

import sys

import numpy as np
import polars as pl
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching


def numbers(column: pl.Series) -> np.ndarray:
    if "--renumber" in sys.argv:
        ids = column.unique()
        column = column.replace_strict(ids, pl.int_range(len(ids), dtype=pl.Int32, eager=True))
    return column.cast(pl.Int32).to_numpy()


def read(path: str) -> pl.DataFrame:
    if path.endswith(".avro"):
        import polars_avro

        return polars_avro.read_avro(path)
    return pl.read_csv(path) if path.endswith(".csv") else pl.read_parquet(path)


rows, columns = map(numbers, read(sys.argv[1]).get_columns())
matrix = csr_array((np.ones(len(rows), np.bool_), (rows, columns)))
del rows, columns
print(np.count_nonzero(maximum_bipartite_matching(matrix) >= 0))
