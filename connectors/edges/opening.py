"""From what the user points at to an `EdgeSource`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

import pyarrow as pa

from fewpass.connectors.capacities import read_capacities
from fewpass.connectors.columns.types import common_type
from fewpass.connectors.edges.copying import FileRange
from fewpass.connectors.edges.edge_source import EdgeFile, EdgeSource, Reader, Stragglers
from fewpass.connectors.edges.staging import Staged, Staging
from fewpass.connectors.executor import Executor
from fewpass.connectors.inputs import Input, open_input
from fewpass.connectors.projection import mixed_ids
from fewpass.connectors.selection import Selection, numbers_that_are_names
from fewpass.connectors.sniffing.across_files import check_selections
from fewpass.connectors.sniffing.ends import declare_two_sides, select_with_ends
from fewpass.connectors.source import Remark, Remarks, Severity
from fewpass.connectors.storage.temporary import TemporaryFiles
from fewpass.connectors.tables import PROOF_COLUMNS, UNMATCHED_COLUMNS
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: A key in the header of an Avro file, with the value `true`, if `convert --shuffle` wrote it.
SHUFFLED_NOTE = "fewpass.shuffled"


@contextmanager
def open_source(
    given: Any,
    options: ReadOptions,
    before_reading: Callable[[bool], object] = lambda bipartite: None,
    on_progress: Callable[[int, int | None], object] = lambda done, total: None,
    meanwhile: Callable[[], object] | None = None,
    executor: Executor | None = None,
    *,
    may_leave_stragglers: bool = False,
) -> Iterator[EdgeSource]:
    """Open a path, a list of paths, the files that `list_input` gave, or edges in memory.

    `before_reading` is told whether the graph is bipartite, when only headers have been read.
    Whatever is not Avro is then copied as Avro, and the copies last until the `with` block ends.
    `on_progress` gets the bytes parsed and their total, if known. Any thread may call it.
    `executor` copies the files. By default, this process does.
    With `may_leave_stragglers`, the source may come before all of its copies; see its `completed`.
    """
    remarks = Remarks()
    with (
        TemporaryFiles(options.temp_dir, lambda size: on_progress(size, None)) as temporary,
        ExitStack() as stack,
    ):
        opened = open_input(given, options, temporary)
        selected, bipartite = _select(opened, options, remarks)
        selections = [each.selection for each in selected]
        first = min(selections, key=lambda each: bool(each.lacking), default=None)
        _check_problem(first, options, bipartite)
        before_reading(bipartite)

        settled = replace(options.for_workers(), bipartite=bipartite)
        executor = executor or Executor(options.threads)
        staging = Staging(settled, executor, temporary, remarks, on_progress)
        if opened.fingerprint is not None:
            # Capacities are checked against the types of the ids, which a straggler may change.
            may_leave = may_leave_stragglers and not options.capacities
            staging_files = staging.stage_files(selected, meanwhile, may_leave_stragglers=may_leave)
            staged, originals = stack.enter_context(staging_files), opened.fingerprint
        else:
            if meanwhile is not None:
                meanwhile()
            copies, fingerprint = staging.stage_object(selected)
            staged, originals = Staged(copies), [fingerprint]

        def source_of(files: Sequence[EdgeFile], stragglers: Stragglers | None) -> EdgeSource:
            if not files:
                remarks.tell([Remark("no edges", "The input holds no edges.")])
                files = [staging.empty_shard()]
            reader = _reader_for(files, first, options, bipartite)
            if opened.fingerprint is None and _turns_integers_to_text(files, reader):
                remarks.tell([mixed_ids(originals[0].path)])
            is_one_file = len(files) == 1 and stragglers is None
            return EdgeSource(
                files,
                reader,
                originals,
                first,
                remarks,
                read_capacities(options, reader.id_types, reader.group_fields, remarks),
                is_shuffled=is_one_file and files[0].header.notes.get(SHUFFLED_NOTE) == "true",
                null_words=options.null,
                stragglers=stragglers,
            )

        if (all_files := staged.whole) is None:
            yield source_of(staged.files, None)
        else:
            whole = cache(lambda: source_of(all_files.result(), None))
            stragglers = Stragglers(staged.missing_fraction, all_files.done, whole)
            yield source_of(staged.files, stragglers)


def _select(opened: Input, options: ReadOptions, remarks: Remarks) -> tuple[list[FileRange], bool]:
    """The fields of each source, and whether the graph is bipartite."""
    remarks.tell(opened.remarks)
    selected, bipartite = [], options.bipartite
    for source in opened.sources:
        assert source.schema is not None
        selection = select_with_ends(source.schema, options)
        selected.append(FileRange(source, selection))
        remarks.tell(numbers_that_are_names(source.schema, options))
        if not bipartite and (source.schema.is_bipartite or declare_two_sides(selection.end_names)):
            message = f"Reading a bipartite graph, as {selection.where} declares."
            remarks.tell([Remark("sides", message, Severity.NOTE)])
            bipartite = True
    selections = [each.selection for each in selected]
    remarks.tell(check_selections(selections, opened.renamed or {}, bipartite=bipartite))
    return selected, bipartite


def _check_problem(selection: Selection | None, options: ReadOptions, bipartite: bool) -> None:
    """Refuse options that need a bipartite graph without one, and clashing names of columns."""
    if options.has_capacities and not bipartite:
        raise InputError("Capacities need a bipartite graph. Pass --bipartite.")
    if selection and not bipartite and len(selection.ends[0]) != len(selection.ends[1]):
        raise InputError(
            "--src and --dst name different numbers of fields, so no id could be at both ends. "
            "Name as many for each, or pass --bipartite."
        )
    columns = {"src", "dst", options.objective.column}
    for flag, names in zip(("--by", "--keep"), _added_names(selection, options), strict=True):
        for name in names:
            if name in columns:
                raise InputError(
                    f"{flag} would add a column {name} to a matching that has one already. "
                    "Leave that field out, or rename it in the input."
                )
            columns.add(name)
    for name in {*PROOF_COLUMNS, *UNMATCHED_COLUMNS} & set(options.by):
        if f"by_{name}" in options.by:
            raise InputError(f"--by {name} adds a column by_{name}, so rename the field by_{name}.")


def _added_names(selection: Selection | None, options: ReadOptions) -> list[Sequence[str]]:
    """Two lists: the columns that `--by` adds to the matching, and the ones that `--keep` adds."""
    if selection is None:
        return [options.by, options.keep]
    return [list(map(selection.column_name, each)) for each in (selection.groups, selection.kept)]


def end_type(files: Sequence[EdgeFile], ends: Sequence[int]) -> pa.DataType:
    """The common type of some ends over all files. In `ends`, 0 is `src` and 1 is `dst`."""
    return _or_else(common_type(file.types.ends[end] for file in files for end in ends), pa.int64())


def _or_else(column_type: pa.DataType, fallback: pa.DataType) -> pa.DataType:
    """`fallback` in place of the null type, which few output formats can hold."""
    return fallback if column_type == pa.null() else column_type


def _reader_for(
    files: Sequence[EdgeFile], selection: Selection | None, options: ReadOptions, bipartite: bool
) -> Reader:
    def fields(names: Sequence[str], types: list[tuple[pa.DataType, ...]]) -> tuple[pa.Field, ...]:
        common = (_or_else(common_type(each), pa.string()) for each in zip(*types, strict=True))
        return tuple(map(pa.field, names, common))

    src, dst = (end_type(files, [end] if bipartite else [0, 1]) for end in (0, 1))
    value_type = _or_else(common_type(file.types.value for file in files), pa.int64())
    groups, kept = _added_names(selection, options)
    return Reader(
        (src, dst),
        bipartite,
        None if options.value_field is None else value_type,
        fields(groups, [file.types.groups for file in files]),
        fields(kept, [file.kept_types for file in files]),
    )


def _turns_integers_to_text(files: Sequence[EdgeFile], reader: Reader) -> bool:
    ends = (end for file in files for end in zip(file.types.ends, reader.id_types, strict=True))
    return any(pa.types.is_integer(own) and common == pa.string() for own, common in ends)
