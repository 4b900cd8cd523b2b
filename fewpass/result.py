"""What `match` returns."""

from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa


@dataclass(frozen=True)
class Result:
    """A matching, with the proof of how close to the maximum it is."""

    #: Columns `src` and `dst`, in the ids' original type.
    matching: pa.Table = field(repr=False)
    #: Columns `vertex`, `side` and `group`.
    certificate: pa.Table = field(repr=False)
    #: The vertices left out of the matching. Columns `vertex` and `side`.
    unmatched: pa.Table = field(repr=False)
    #: What `--report` writes.
    report: dict[str, Any]

    @property
    def matching_size(self) -> int:
        """The number of matched pairs."""
        return int(self.report["matching_size"])

    @property
    def upper_bound(self) -> int:
        """No matching of this input is larger, as the certificate proves."""
        return int(self.report["upper_bound"])

    @property
    def optimal(self) -> bool:
        """Whether the matching is proven to be a maximum one."""
        return bool(self.report["optimal"])

    @property
    def passes(self) -> int:
        """How many times the input was read."""
        return int(self.report["passes"])

    def pairs(self) -> list[tuple[Any, Any]]:
        """The matching as Python tuples."""
        return list(zip(*(column.to_pylist() for column in self.matching.columns), strict=True))
