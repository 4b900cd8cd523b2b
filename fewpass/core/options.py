"""Every option, declared once. Keywords, flags and the keys of job files all derive from these."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any, TypeAlias

from fewpass.core.objective import Objective
from fewpass.core.option_declaration import (
    Data,
    InMemory,
    Normalized,
    Options,
    Section,
    Table,
    option_set,
)
from fewpass.errors import InputError

_TABLE_FORMATS = ("avro", "parquet", "csv", "tsv", "jsonl")
FORMATS = (*_TABLE_FORMATS, "edgelist", "adjlist", "mtx", "metis", "dimacs")

#: In place of a path: standard output.
STANDARD_OUTPUT = "-"

#: With fewer, the edges that the certificate rests on would leave no room for a new one.
MIN_EDGES_PER_VERTEX = 2
#: A certificate with prices rests on more edges.
MIN_EDGES_PER_VERTEX_WITH_PRICES = 4

DEFAULT_MEMORY_BYTES = 2 * 10**9

#: Delimiters that are awkward to type in a shell.
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}

#: The field that holds one end of an edge, or the fields of an id in several parts.
End: TypeAlias = str | int | tuple[str, ...]

_End: TypeAlias = Normalized[str | int | Sequence[str] | None, End | None]
_Fields: TypeAlias = Normalized[str | int | Sequence[str] | None, tuple[str, ...]]
_Path: TypeAlias = Normalized[str | os.PathLike[str] | None, str | None]


def parts_of(end: End) -> tuple[str | int, ...]:
    """The fields of an end, reading `A,B` as two. The caller checks for a field named `A,B`."""
    if isinstance(end, str):
        return tuple(map(str.strip, end.split(","))) if "," in end else (end,)
    return end if isinstance(end, tuple) else (end,)


def _as_end(end: End) -> End | None:
    return None if end == () else end


def _as_fields(given: str | int | Sequence[str]) -> tuple[str, ...]:
    names = str(given).split(",") if isinstance(given, str | int) else given
    if "" in (fields := tuple(dict.fromkeys(name.strip() for name in names))):
        raise InputError(f"{','.join(names)!r} has an empty name. List fields as in city,day.")
    return fields


def _as_words(given: str | Sequence[str]) -> tuple[str, ...]:
    words = given.split(",") if isinstance(given, str) else given
    return tuple(filter(None, map(str.strip, words)))


def _as_table(given: Any) -> Table:
    if isinstance(given, str | os.PathLike):
        return os.fsdecode(given)
    return given if isinstance(given, InMemory) else InMemory(given)


def _as_tables(given: Any) -> tuple[Table, ...]:
    """A list may hold several tables, or the rows of one."""

    def is_table(item: Any) -> bool:
        return isinstance(item, str | os.PathLike | InMemory) or hasattr(item, "__arrow_c_stream__")

    is_list = isinstance(given, list | tuple) and all(map(is_table, given))
    return tuple(dict.fromkeys(map(_as_table, given if is_list else [given])))


def _as_limit(value: float) -> float:
    if math.isnan(value):
        raise InputError("--min-weight and --max-cost must be numbers, not NaN.")
    return value


def _as_encoding(name: str) -> str:
    try:
        "\n".encode(name)
    except (LookupError, ValueError):
        raise InputError(
            f"There is no encoding {name!r}. Use a name such as utf-8, utf-16, cp1252 or shift_jis."
        ) from None
    return name


def _as_delimiter(name: str) -> str:
    delimiter = _DELIMITER_NAMES.get(name, name)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise InputError(f"--delimiter must be one ASCII character, tab or space, not {name!r}.")
    return delimiter


def _as_bytes(size: str | int) -> int:
    """MB and M count in thousands, and MiB and Mi in 1,024s."""
    parts = re.fullmatch(r"(?i)\s*([0-9]{1,18}(?:\.[0-9]+)?)\s*(?:([KMGT])(i?))?B?\s*", str(size))
    if parts is None:
        raise InputError(f"--memory must be a size such as 500MB or 8GB, not {size!r}.")
    base, power = 1024 if parts[3] else 1000, " KMGT".index((parts[2] or " ").upper())
    return int(float(parts[1]) * base**power)


@option_set
class ProblemOptions(Options):
    """Which matching is wanted: its objective, capacities and groups."""

    weight: str | int | None = Section.PROBLEM.option(
        "FIELD", "Find the matching with the greatest total of this field, however few its pairs."
    )
    most_pairs: bool = Section.PROBLEM.switch(
        "With --weight: among the matchings with the most pairs, find the heaviest."
    )
    cost: str | int | None = Section.PROBLEM.option(
        "FIELD", "Among the matchings with the most pairs, find the least total of this field."
    )
    min_weight: float | None = Section.PROBLEM.option(
        "X", "Leave out edges that weigh less than X.", convert=_as_limit
    )
    max_cost: float | None = Section.PROBLEM.option(
        "X", "Leave out edges that cost more than X.", convert=_as_limit
    )
    src_capacity: int = Section.PROBLEM.option(
        "N", "With --bipartite: how many partners each src may have.", default=1, least=0
    )
    dst_capacity: int = Section.PROBLEM.option(
        "N", "With --bipartite: how many partners each dst may have.", default=1, least=0
    )
    capacities: Normalized[Data | Sequence[str] | None, tuple[Table, ...]] = Section.PROBLEM.option(
        "FILE",
        "A table of the vertices that have a capacity of their own. Its columns are vertex, side "
        "and capacity: the row ann,src,3 lets the src ann have 3 partners.",
        default=(),
        convert=_as_tables,
        repeatable=True,
    )
    by: _Fields = Section.PROBLEM.option(
        "FIELD,...",
        "Group the records by these fields, and match each group separately. --by city gives a "
        "matching for each city.",
        default=(),
        convert=_as_fields,
        repeatable=True,
    )
    keep: _Fields = Section.PROBLEM.option(
        "FIELD,...",
        "Copy these fields from each matched record into the output, as further columns.",
        default=(),
        convert=_as_fields,
        repeatable=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weight is not None and self.cost is not None:
            raise InputError("Give --weight or --cost, but not both.")
        if self.min_weight is not None and self.weight is None:
            raise InputError("--min-weight needs --weight. With --cost, use --max-cost.")
        if self.max_cost is not None and self.cost is None:
            raise InputError("--max-cost needs --cost. With --weight, use --min-weight.")

    @property
    def objective(self) -> Objective:
        if self.weight is None:
            return Objective.PAIRS if self.cost is None else Objective.COST
        return Objective.MOST_PAIRS_WEIGHT if self.most_pairs else Objective.WEIGHT

    @property
    def value_field(self) -> str | int | None:
        """The field that holds each edge's weight or cost, if there is one."""
        return self.cost if self.weight is None else self.weight

    @property
    def has_capacities(self) -> bool:
        return (self.src_capacity, self.dst_capacity, self.capacities) != (1, 1, ())

    def described(self) -> dict[str, Any]:
        """The report's `problem`. Its `capacities` is None, one path, or a list of several."""
        names = {each.name for each in ProblemOptions.declared()} - {"keep"}
        problem = {name: value for name, value in self.decisive().items() if name in names}
        tables = problem["capacities"]
        return problem | {"capacities": tables if tables[1:] else next(iter(tables), None)}


@option_set
class ReadOptions(ProblemOptions):
    """How files become edges, and where. A setting left at None is detected from the input."""

    bipartite: bool = Section.INPUT.switch(
        "src and dst are different kinds of thing, so that user 7 and item 7 are two vertices."
    )
    src: _End = Section.INPUT.option(
        "FIELD",
        "The field that holds each edge's first end, by its name or its position from 1. For an "
        "id in two parts, name both fields: --src shop,order.  [default: detected]",
        convert=_as_end,
    )
    dst: _End = Section.INPUT.option(
        "FIELD", "The field that holds the second end, written as for --src.", convert=_as_end
    )
    format: str | None = Section.INPUT.option(
        "NAME", f"One of {', '.join(FORMATS)}.  [default: detected]", choices=FORMATS
    )
    encoding: str | None = Section.INPUT.option(
        "NAME", "The encoding of text that is not Unicode, such as cp1252.", convert=_as_encoding
    )
    delimiter: str | None = Section.INPUT.option(
        "CHAR", "The character between fields, or the word tab or space.", convert=_as_delimiter
    )
    header: bool | None = Section.INPUT.option(
        None, "Whether the first line of a text file names the fields.  [default: detected]"
    )
    quoting: str | None = Section.INPUT.option(
        "STYLE",
        'How a quote is written inside a quoted cell: double ("") or backslash (\\").',
        choices=("double", "backslash"),
    )
    decimal: str | None = Section.INPUT.option(
        "MARK", "The decimal mark: point (1.5) or comma (1,5).", choices=("point", "comma")
    )
    null: Normalized[str | Sequence[str] | None, tuple[str, ...] | None] = Section.INPUT.option(
        "WORD,...",
        "Read these words as missing values, as in --null NA,-1.",
        convert=_as_words,
        repeatable=True,
    )
    numeric_ids: bool = Section.INPUT.switch(
        "Compare ids and the fields of --by as numbers, so that 7, 007 and 7.0 are the same."
    )
    skip_bad_records: bool = Section.INPUT.switch(
        "Skip and count bad records, such as one with no dst. Without this, they stop the run."
    )
    no_escape: bool = Section.OUTPUT.switch(
        "Leave text in CSV results as it is. By default =A1 is written as '=A1, so that no "
        "spreadsheet runs it as a formula, and the apostrophe is removed when it is read back."
    )
    workers: int | None = Section.RUNNING.option(
        "N", "How many threads read the input.  [default: one for each core]", least=1
    )
    temp_dir: _Path = Section.RUNNING.option(
        "DIR",
        "Input that is not Avro is first copied to Avro, in this folder or URL.  [default: TMPDIR]",
        convert=lambda path: path or None,
    )
    runner: str = Section.RUNNING.option(
        "NAME",
        "DirectRunner (this process), dask, pyspark, or another Beam runner.",
        default="DirectRunner",
    )
    dask_scheduler: str | None = Section.RUNNING.option(
        "ADDRESS", "With --runner dask: the cluster's scheduler, such as tcp://127.0.0.1:8786."
    )
    spark_master: str | None = Section.RUNNING.option(
        "URL", "With --runner pyspark: the cluster's master, such as spark://127.0.0.1:7077."
    )
    beam_args: Normalized[Sequence[str] | None, tuple[str, ...]] = Section.RUNNING.option(
        None, "Pipeline options for Beam.", default=(), flags=()
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.src is None) != (self.dst is None):
            raise InputError("Give both --src and --dst, or neither.")

    @property
    def ends(self) -> tuple[End, ...]:
        """`src` and `dst`, or nothing if they are to be guessed."""
        return tuple(end for end in (self.src, self.dst) if end is not None)

    @property
    def named_fields(self) -> list[str | int]:
        """Every field that an option names."""
        ends = [part for end in self.ends for part in parts_of(end)]
        value = [] if self.value_field is None else [self.value_field]
        return [*ends, *value, *self.by, *self.keep]

    @property
    def threads(self) -> int:
        """How many threads decode input in this process."""
        if hasattr(os, "sched_getaffinity"):
            return self.workers or len(os.sched_getaffinity(0))
        return self.workers or os.cpu_count() or 1

    @property
    def uses_default_runner(self) -> bool:
        return self.runner == "DirectRunner" and not (self.dask_scheduler or self.spark_master)

    def for_workers(self) -> "ReadOptions":
        """A copy that is fit to store: it holds no password, and no table in memory."""
        names = (
            each.name for each in ReadOptions.declared() if each.section is not Section.RUNNING
        )
        values = {name: getattr(self, name) for name in names}
        return ReadOptions(**values | {"capacities": tuple(map(str, self.capacities))})


@option_set
class MatchOptions(ReadOptions):
    """Which algorithm runs, and where it keeps its state."""

    algorithm: str = Section.ALGORITHM.option(
        "NAME", "One of those that `fewpass algorithms` lists.", default="certified"
    )
    triangle_free: bool = Section.ALGORITHM.switch(
        "Declare that no three vertices are all joined to one another. This is not checked. Some "
        "algorithms then guarantee more: kt-two-pass finds 9/16 of the maximum, in place of 17/32."
    )
    random_order: bool = Section.ALGORITHM.switch(
        "Declare that the edges are in uniformly random order. This is not checked. Without it, "
        "kmm-one-pass and farhadi guarantee only 1/2 of the maximum."
    )
    max_passes: int | None = Section.ALGORITHM.option(
        "N", "Stop after N passes over the input, with what is proven by then.", least=1
    )
    epsilon: float | None = Section.ALGORITHM.option(
        "E",
        "Stop once the result is proven to be within this fraction of the best: 0.01 means 1%. "
        "For kt-multi-pass and tirodkar, it is the ε of the guarantee.",
    )
    tau: float | None = Section.ALGORITHM.option(
        "T", "farhadi reads the input in slices. Each is this fraction of what is still unread."
    )
    seed: int = Section.ALGORITHM.option("N", "The seed of random choices.", default=0, least=0)
    edges_per_vertex: int | None = Section.ALGORITHM.option(
        "K",
        "Keep at most K times as many edges in memory as there are vertices. A lower K may take "
        "more passes.  [default: 8; more on small graphs]",
        least=MIN_EDGES_PER_VERTEX,
    )
    warm_start: Normalized[Data | None, Table | None] = Section.ALGORITHM.option(
        "FILE", "An earlier matching to start from.", convert=_as_table
    )
    memory: Normalized[str | int | None, int | None] = Section.RUNNING.option(
        "SIZE",
        "When a pass gains little, the next keeps more edges in memory, up to this size. "
        "It does not limit the whole process.  [default: 2GB]",
        convert=_as_bytes,
    )
    redis: str | None = Section.RUNNING.option(
        "URL", "The Redis server for the run's state.  [default: FEWPASS_REDIS, or a private one]"
    )
    run_id: str | None = Section.RUNNING.option(
        "ID", "Name the run. If it stops, the same command resumes it from --redis or --state-dir."
    )
    state_dir: _Path = Section.RUNNING.option(
        "DIR", "Save the run's state in this folder. If it stops, the same command resumes it."
    )


@option_set
class OutputOptions(Options):
    """The paths or URLs to write. None stands for a file that is not wanted."""

    output: _Path = Section.OUTPUT.option(
        "FILE",
        "Write the matching here. The name's ending picks the format: .avro, .parquet, .csv, .tsv "
        "or .jsonl. The last three may be followed by .gz.  [default: CSV on standard output]",
        flags=("--output", "-o"),
    )
    certificate: _Path = Section.OUTPUT.option(
        "FILE", "Write the proof of how close to the best the matching is, for `fewpass verify`."
    )
    unmatched: _Path = Section.OUTPUT.option(
        "FILE", "Write the vertices that have no partner, or fewer than their capacity."
    )
    report: _Path = Section.OUTPUT.option("FILE", "Write the run's figures, as JSON.")

    @property
    def uses_standard_output(self) -> bool:
        return STANDARD_OUTPUT in astuple(self)
