"""The record of what a run has finished, from which a later driver goes on."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from fewpass.state.store import FORMAT_VERSION, Store

JOURNAL = "journal"


@dataclass
class PassRecord:
    """One entry of the report's `per_pass`."""

    edges: int = 0
    seconds: float = 0.0
    size: int | None = None
    bound: int | None = None
    #: Of weights or costs.
    total: float | None = None
    total_bound: float | None = None
    #: The part of `seconds` that went into reading, and not into solving.
    read_seconds: float = 0.0


@dataclass
class Journal:
    """Written as one field, so that a read or checkpoint is either finished or never happened.

    A read is one pipeline: a pass, or a part of one. Reads are numbered from 0.
    """

    format_version: int = FORMAT_VERSION
    passes: list[PassRecord] = field(default_factory=list)
    #: Whether the last of `passes` has parts still to come.
    is_mid_pass: bool = False
    #: The name that the algorithm's last checkpoint is stored under, and how far the run was then.
    checkpoint: str | None = None
    checkpoint_reads: int = 0
    checkpoint_passes: int = 0
    checkpoint_is_mid_pass: bool = False
    #: The number of vertices known at the checkpoint, and then after each later read.
    vertices: list[int] = field(default_factory=lambda: [0])
    #: Counts over the first pass.
    totals: dict[str, int] = field(
        default_factory=lambda: {"records": 0, "self_loops": 0, "bad_records": 0, "left_out": 0}
    )
    #: Of the edges of a whole pass, and of those of the last pass so far.
    digest: int | None = None
    running_digest: int | None = None
    #: The processes that have read some of the input.
    workers: list[str] = field(default_factory=list)
    kept_edges: int = 0
    count_scans: int = 0

    @property
    def reads(self) -> int:
        """The number of finished reads."""
        return self.checkpoint_reads + len(self.vertices) - 1

    @property
    def finished_passes(self) -> int:
        """The number of passes that have read all of the input."""
        return len(self.passes) - self.is_mid_pass

    def move_checkpoint_to_end(self) -> None:
        """Note that the checkpoint stands for every finished read."""
        self.checkpoint_reads, self.vertices = self.reads, self.vertices[-1:]
        self.checkpoint_passes, self.checkpoint_is_mid_pass = len(self.passes), self.is_mid_pass

    @classmethod
    def load(cls, store: Store) -> Self:
        """The run's journal, which is empty for a new run."""
        return cls.parse(store.read(JOURNAL)[0])

    @classmethod
    def parse(cls, stored: bytes | None) -> Self:
        """The journal that a field holds."""
        values: dict[str, Any] = {"format_version": 1, **json.loads(stored)} if stored else {}
        return cls(passes=[PassRecord(**each) for each in values.pop("passes", [])], **values)

    def save(self, store: Store) -> None:
        """Replace the stored journal."""
        with store.access.server.syncing():
            store.write({JOURNAL: json.dumps(asdict(self))})
