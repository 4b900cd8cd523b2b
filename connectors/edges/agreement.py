"""What is settled once for all files of a run: which fields it reads, and in which types."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, permutations

import pyarrow as pa

from fewpass.connectors.avro.edge_file import EdgeFile
from fewpass.connectors.edges.edge_source import Reader
from fewpass.connectors.edges.field_choice import (
    NoSuchField,
    ask_for_endpoints,
    is_measure,
    last_word,
    usual_pairs,
)
from fewpass.connectors.edges.read_once import Remarks
from fewpass.connectors.edges.selection import Selection
from fewpass.connectors.tables.edge_values import common_value_type
from fewpass.connectors.tables.id_types import common_kept_type, common_type
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: The columns of the certificate and of the unmatched vertices, which `--by` adds its own to.
_VERTEX_COLUMNS = (
    "vertex",
    "side",
    "group",
    "price",
    "bonus",
    "tight",
    "odd_set",
    "inside",
    "room",
)

#: Folders of these names, or with a date for a value, only cut a log into pieces.
_PIECE_WORDS = re.compile(
    "year|month|week|day|date|dt|ds|hour|hr|minute|time|ts|timestamp"
    "|part|partition|shard|bucket|batch|chunk|run|version|split"
)
#: Folders of these names sort edges into kinds, and are hardly ever one of their ends.
_GROUP_WORDS = re.compile(
    "city|region|country|state|zone|area|market|site|tenant|env|lang|language|platform"
    "|type|kind|category|group|segment|status"
)
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}")

_MOST_ANNOUNCEMENTS = 10
_MOST_COMPARED = 100


def check_selections(
    selections: Sequence[Selection],
    options: ReadOptions,
    bipartite: bool,
    renamed: Mapping[str, str],
    remarks: Remarks,
) -> None:
    """Refuse ends that are in doubt. Those that differ between files are refused or announced."""
    firsts: dict[object, Selection] = {}
    for each in selections:
        firsts.setdefault((each.names, each.ends, each.lacking), each)
    kinds = list(firsts.values())
    _check_lacking(kinds, remarks)
    if options.src is None:
        _check_outer_fields(selections, remarks)
    named = [each for each in kinds if each.has_names and not each.has_fixed_ends][:_MOST_COMPARED]
    for one, other in permutations(named, 2):
        _check_alike(one, other, options, bipartite, renamed, remarks)
    choices: dict[tuple[str, str], str] = {}
    for each in kinds:
        choices.setdefault(each.end_names, each.where)
    if len(choices) > 1:  # The review names only those of the first file.
        for (src, dst), where in islice(choices.items(), _MOST_ANNOUNCEMENTS):
            message = f"Taking {src} as src and {dst} as dst in files like {where}."
            remarks.note(f"ends {src} {dst}", message)


def _check_lacking(kinds: Sequence[Selection], remarks: Remarks) -> None:
    """A field that was added to a schema is null in older files. One that no file has is a typo."""
    lacked = [{each.names[position] for position in each.lacking} for each in kinds]
    for each, names in zip(kinds, lacked, strict=True):
        for name in sorted(names):
            if all(name in others for others in lacked):
                raise NoSuchField(name, each.names[: each.lacking[0]], each.where)
            message = f"{each.where} has no field {name}, so that is null in its records."
            remarks.warn(f"lacks {name}", message)


def _check_outer_fields(selections: Sequence[Selection], remarks: Remarks) -> None:
    """Two fields are not the ends for being the only ones, if an index or folders could be."""
    values: dict[str, set[str | None]] = {}
    for each in selections:
        for position, text in each.constants.items():
            values.setdefault(each.names[position], set()).add(text)
    keys = {key for key, texts in values.items() if not _cuts_log(key, texts)}
    for each in selections:
        folders = [n for n in each.constants if each.names[n] in keys]
        outer = {*folders, *each.levels} and {*folders, *each.levels}.intersection(each.ignored)
        if not outer or each.has_fixed_ends or usual_pairs(each.end_names):
            continue
        has_measure = any(n in each.fractional or is_measure(each.names[n]) for n in each.ends)
        if has_measure or len(outer.intersection(each.levels)) > 1:
            raise ask_for_endpoints(each.names, each.where)
        if all(last_word(name) == "id" for name in each.end_names):
            continue
        for n in sorted(outer):
            key = each.names[n]
            if len(values.get(key, ())) > 1 and not _GROUP_WORDS.fullmatch(last_word(key)):
                remarks.warn(
                    "folders",
                    f"The ends are taken to be {' and '.join(each.end_names)}, and the folders' "
                    f"field {key} is ignored. If it is an end, name both with --src and --dst. "
                    f"To match within each folder, pass --by {each.argument(n)}.",
                )


def _cuts_log(key: str, texts: Iterable[str | None]) -> bool:
    is_dated = all(text is None or _DATE.match(text) for text in texts)
    return is_dated or _PIECE_WORDS.fullmatch(last_word(key)) is not None


def _check_alike(
    one: Selection,
    other: Selection,
    options: ReadOptions,
    bipartite: bool,
    renamed: Mapping[str, str],
    remarks: Remarks,
) -> None:
    def latest(names: Iterable[str]) -> list[str]:
        return [renamed.get(name, name).casefold() for name in names]

    if one.value is not None and other.value is not None:
        first, second = latest([one.names[one.value], other.names[other.value]])
        if first != second:
            remarks.warn(
                "values differ",
                f"The values are {first} in {one.where}, but {second} in {other.where}. "
                "If these differ in meaning, choose the field by its name.",
            )
    ends, others = latest(one.end_names), latest(other.end_names)
    (src, dst), is_guess = one.end_names, options.src is None
    is_reversed = bipartite and ends == others[::-1] != others
    if is_reversed and is_guess:
        raise InputError(
            f"{one.where} has {src} before {dst}, and {other.where} has them the other way round. "
            "Name the two sides with --src and --dst."
        )
    found = (
        f"The ends are {src} and {dst} in {one.where}, but "
        f"{' and '.join(other.end_names)} in {other.where}."
    )
    own = set(ends) - set(others)
    is_passed_over = not own.isdisjoint(latest(other.names))
    is_odd = bool(own) and not usual_pairs(one.end_names)
    if is_guess and (is_passed_over or (is_odd and len(own) == 1 and usual_pairs(other.end_names))):
        flags = "--src {} --dst {}".format(*map(other.argument, other.ends))
        raise InputError(
            f"{found} Leave the former out, or pass {flags} --skip-bad-records "
            "to skip the records that lack one."
        )
    if is_reversed or is_passed_over or is_odd:
        remarks.warn("ends differ", f"{found} If these differ in meaning, name --src and --dst.")


def check_problem(selection: Selection | None, options: ReadOptions, bipartite: bool) -> None:
    """Refuse what no result could hold."""
    if options.has_capacities and not bipartite:
        raise InputError("Capacities need a bipartite graph. Pass --bipartite.")
    groups, kept = _added_names(selection, options)
    taken = ["src", "dst", options.objective.column]
    for flag, names, columns in (
        ("--by", groups, [*taken, *_VERTEX_COLUMNS]),
        ("--keep", kept, [*taken, *groups]),
    ):
        for number, name in enumerate(names):
            if name in columns or name in names[:number]:
                raise InputError(
                    f"{flag} would add a column {name} to a result that has one already. "
                    "Leave that field out, or rename it in the input."
                )


def _added_names(selection: Selection | None, options: ReadOptions) -> list[Sequence[str]]:
    if selection is None:
        return [options.by, options.keep]
    return [list(map(selection.column_name, each)) for each in (selection.groups, selection.kept)]


def end_type(files: Sequence[EdgeFile], ends: Sequence[int]) -> pa.DataType:
    """The type that those ends have over all files."""
    common = common_type(file.end_types[end] for file in files for end in ends)
    return pa.int64() if common == pa.null() else common


def reader_for(
    files: Sequence[EdgeFile], selection: Selection | None, options: ReadOptions, bipartite: bool
) -> Reader:
    """The reader that gives each field one type."""
    src, dst = (end_type(files, [end] if bipartite else [0, 1]) for end in (0, 1))
    groups, kept = _added_names(selection, options)
    group_types = map(common_type, zip(*(file.group_types for file in files), strict=True))
    kept_types = map(common_kept_type, zip(*(file.kept_types for file in files), strict=True), kept)
    value_type = common_value_type(file.value_type for file in files)
    return Reader(
        (src, dst),
        bipartite,
        options.skip_bad_records,
        None if options.value_field is None else value_type,
        tuple(map(_field, groups, group_types)),
        tuple(map(_field, kept, kept_types)),
        (
            -math.inf if options.min_weight is None else options.min_weight,
            math.inf if options.max_cost is None else options.max_cost,
        ),
    )


def _field(name: str, column_type: pa.DataType) -> pa.Field:
    """Few formats can hold a column of the null type."""
    return pa.field(name, pa.string() if column_type == pa.null() else column_type)
