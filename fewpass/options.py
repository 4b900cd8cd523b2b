"""The options of a run, under the names of the command line's flags."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

from .errors import InputError

#: With fewer, the edges that witness the certificate would leave no room for a new one.
MIN_EDGES_PER_VERTEX = 2

FORMATS = ("avro", "parquet", "csv", "tsv", "edgelist", "jsonl", "mtx", "metis", "dimacs")

#: Delimiters that are awkward to type in a shell.
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How files become edges."""

    bipartite: bool = False
    src: str | int | None = None
    dst: str | int | None = None
    #: The next four are detected from the file when they are None.
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    skip_bad_records: bool = False
    workers: int | None = None
    #: Where input that is not Avro is kept as Avro during the run.
    temp_dir: str | None = None

    def __post_init__(self) -> None:
        _require_at_least("--workers", self.workers, 1)
        if self.format is not None and self.format not in FORMATS:
            raise InputError(f"There is no format {self.format!r}. Use {', '.join(FORMATS)}.")
        if self.header not in (None, True, False):
            raise InputError(f"header must be True or False, not {self.header!r}.")
        if self.encoding is not None:
            _require_encoding(self.encoding)
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _as_delimiter(self.delimiter))
        if self.temp_dir is not None:
            object.__setattr__(self, "temp_dir", os.fspath(self.temp_dir) or None)

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """Build options from a command's parameters, passing over the others."""
        return cls(**{each.name: values[each.name] for each in fields(cls) if each.name in values})

    @property
    def threads(self) -> int:
        """How many threads decode input in this process."""
        if hasattr(os, "sched_getaffinity"):
            return self.workers or len(os.sched_getaffinity(0))
        return self.workers or os.cpu_count() or 1


@dataclass(frozen=True, kw_only=True)
class MatchOptions(ReadOptions):
    """What to compute, and where."""

    algorithm: str = "certified"
    triangle_free: bool = False
    random_order: bool = False
    max_passes: int | None = None
    epsilon: float | None = None
    tau: float | None = None
    seed: int = 0
    edges_per_vertex: int | None = None
    warm_start: str | None = None
    redis: str | None = field(default=None, repr=False)  # may hold a password
    run_id: str | None = None
    state_dir: str | None = None
    runner: str = "DirectRunner"
    dask_scheduler: str | None = None
    beam_args: Sequence[str] = field(default=(), repr=False)  # may hold credentials

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_at_least("--max-passes", self.max_passes, 1)
        _require_at_least("--edges-per-vertex", self.edges_per_vertex, MIN_EDGES_PER_VERTEX)
        _require_at_least("--seed", self.seed, 0)


def _require_encoding(name: str) -> None:
    try:
        "\n".encode(name)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"There is no encoding {name!r}. Use a name such as utf-8, utf-16, cp1252 or shift_jis."
        ) from None


def _as_delimiter(name: str) -> str:
    delimiter = _DELIMITER_NAMES.get(str(name), str(name))
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise InputError(f"--delimiter must be one ASCII character, tab or space, not {name!r}.")
    return delimiter


def _require_at_least(flag: str, value: int | None, least: int) -> None:
    if value is None:
        return
    if isinstance(value, bool) or not hasattr(value, "__index__") or not least <= value < 2**63:
        raise InputError(f"{flag} must be a whole number of at least {least}, not {value!r}.")
