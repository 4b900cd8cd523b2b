"""Prints the size of a maximum bipartite matching: polars-avro reads, and SciPy solves.

Ids serve as row and column numbers, unless `--renumber` says that they cannot.
"""

import sys

import numpy as np
import polars as pl
import polars_avro
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching


def numbers(column: pl.Series) -> np.ndarray:
    if "--renumber" in sys.argv:
        ids = column.unique()
        column = column.replace_strict(ids, pl.int_range(len(ids), dtype=pl.Int32, eager=True))
    return column.cast(pl.Int32).to_numpy()


rows, columns = map(numbers, polars_avro.read_avro(sys.argv[1]).get_columns())
matrix = csr_array((np.ones(len(rows), np.bool_), (rows, columns)))
del rows, columns
print(np.count_nonzero(maximum_bipartite_matching(matrix) >= 0))
