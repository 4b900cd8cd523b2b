"""Whether each entry of a matrix has its mirror image, found without holding the entries."""

import numpy as np

from fewpass.connectors.source import Remark
from fewpass.core.compiling import GOLDEN_RATIO, Array


def imbalance(rows: Array, columns: Array) -> int:
    """A checksum in which an entry and its image cancel out. Add these up for `is_symmetric`."""
    low, high = (each(rows, columns).astype(np.uint64) for each in (np.minimum, np.maximum))
    hashes = (low * np.uint64(GOLDEN_RATIO) + high) * np.uint64(0xBF58476D1CE4E5B9)
    hashes ^= hashes >> np.uint64(31)
    return int(hashes[rows < columns].sum()) - int(hashes[rows > columns].sum())


def is_symmetric(total_imbalance: int) -> bool:
    return total_imbalance % 2**64 == 0


def not_symmetric(where: str) -> Remark:
    """For a square matrix that is read as a general graph."""
    return Remark(
        "direction",
        f"Some entries of {where} have no mirror image. Each entry is read as an edge without "
        "direction, and row 7 as the same vertex as column 7. To match rows to columns, pass "
        "--bipartite.",
    )
