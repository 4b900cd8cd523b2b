"""What Parquet files and data in memory have in common: they come as Arrow columns."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from fewpass.connectors.edges.batch_making import make_batch
from fewpass.connectors.edges.field_choice import NoSuchField
from fewpass.connectors.edges.read_once import Batch, Feed, Remarks
from fewpass.connectors.edges.selection import Selection, choose_fields
from fewpass.core import limits
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: The names, or positions in a list, that lead to a nested field.
Path: TypeAlias = tuple[str | int, ...]

BATCH_ROWS = 1 << 16

#: A number of rows, and their column for each position in `Selection.stored`.
Columns: TypeAlias = tuple[int, Mapping[int, pa.Array]]


def dotted(path: Path) -> str:
    """The name by which `--src` and `--dst` know a field."""
    return ".".join(step if isinstance(step, str) else str(step + 1) for step in path)


def leaf_paths(fields: Iterable[pa.Field], parent: Path = ()) -> Iterator[Path]:
    """The fields that are not structs, however deep."""
    for field in fields:
        if pa.types.is_struct(field.type) and len(parent) < limits.MAX_SCHEMA_DEPTH:
            yield from leaf_paths(field.type, (*parent, field.name))
        else:
            yield *parent, field.name


def column_at(table: pa.Table | pa.RecordBatch, path: Path) -> Any:
    """A nested column, which is null wherever a parent is."""
    column = table.column(path[0])
    return pc.struct_field(column, list(path[1:])) if path[1:] else column


def choose_columns(
    schema: pa.Schema, options: ReadOptions, where: str
) -> tuple[Selection, dict[int, Path]]:
    """The chosen fields of a table, and the way to each that it stores."""
    leaves = list(leaf_paths(schema))
    # pandas saves an unnamed index as columns.
    index = [path for path in leaves if dotted(path).startswith("__index_level")]
    own, levels = [path for path in leaves if path not in index], index if index[1:] else []
    names = [dotted(path) for path in own]
    selection = choose_fields(names, options, where, levels=list(map(dotted, levels)), nested=True)
    fields = own + levels
    paths = {
        n: fields[n] if n < len(fields) else _record_named(selection.names[n], own, where)
        for n in selection.stored()
    }
    if any(fields.count(path) > 1 or schema.names.count(path[0]) > 1 for path in paths.values()):
        raise InputError(f"{where} has several columns of one name. Rename them.")
    return selection, paths


def _record_named(name: str, leaves: Sequence[Path], where: str) -> Path:
    for parent in (path[:depth] for path in leaves for depth in range(1, len(path))):
        if dotted(parent) == name:
            return parent
    raise NoSuchField(name, list(map(dotted, leaves)), where)


def batch_of(selection: Selection, columns: Columns, done: int, options: ReadOptions) -> Batch:
    """The edges of the rows that follow `done` others."""
    return make_batch(
        selection,
        columns[1],
        columns[0],
        lambda row: f"Row {done + row + 1} of {selection.where}",
        skip_bad_records=options.skip_bad_records,
    )


class ColumnFeed(Feed):
    """An object in memory."""

    def __init__(self, where: str, options: ReadOptions) -> None:
        self.where, self._options = where, options

    @abstractmethod
    def _columns(self, stored: Sequence[int]) -> Iterator[Columns]:
        """The fields at those positions, in pieces of about `BATCH_ROWS`."""

    def batches(self, bipartite: bool, remarks: Remarks) -> Iterator[Batch]:
        if (selection := self.selection) is None:
            return
        done = 0
        try:
            for columns in self._columns(selection.stored()):
                yield batch_of(selection, columns, done, self._options)
                done += columns[0]
        except pa.ArrowException as error:
            raise InputError(f"Cannot read {self.where} beyond row {done}: {error}") from None
