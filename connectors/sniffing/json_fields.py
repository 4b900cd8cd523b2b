"""The fields of JSON Lines, from its first records. Any record may lack some of them."""

from collections.abc import Iterator, Sequence
from itertools import islice, takewhile
from typing import Any, NamedTuple

from fewpass.connectors.formats.nesting import Path, parents_of, value_at
from fewpass.connectors.formats.text.json_lines import (
    NOT_JSON,
    JsonLines,
    parse_record,
    record_lines,
)
from fewpass.connectors.formats.text.lines import TextFile
from fewpass.connectors.selection import Fields
from fewpass.connectors.sniffing.ends import usual_pairs
from fewpass.connectors.source import Expected, Source
from fewpass.core import limits
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: The second, larger sample is taken only if the first does not show the fields.
_SAMPLE_RECORDS = (20, 500)


class Wanted(NamedTuple):
    """The fields that are known by a name or a number, and whether the ends are among them."""

    fields: Sequence[str | int]
    has_ends: bool
    #: The names whose case may change from one record to the next.
    in_any_case: Sequence[str] = ()

    @classmethod
    def of(cls, options: ReadOptions, expected: Expected | None) -> "Wanted":
        if expected is None:
            return cls(options.named_fields, bool(options.ends))
        names = [*expected.columns, *expected.optional]
        return cls(names, True, in_any_case=names)

    def lacking_in(self, file: JsonLines) -> list[str]:
        known = Fields(file.schema)
        return [str(each) for each in self.fields if known.find(each) is None]

    def are_all_in(self, file: JsonLines) -> bool:
        return bool(self.has_ends or usual_pairs(file.schema.names)) and not self.lacking_in(file)


def open_json(file: TextFile, wanted: Wanted) -> JsonLines | None:
    """None if the file has no record."""
    lines = (line for piece in file.pieces() for line in record_lines(piece))
    types: dict[Path, set[type]] = {}
    fractional, records, record = set(), 0, None
    for count in _SAMPLE_RECORDS:
        for number, line in islice(lines, count):
            record = parse_record(line, wanted.in_any_case)
            _check_is_record(record, line, file.place(number), is_first=not records)
            records += 1
            for path in _leaves_of(record):
                types.setdefault(path, set()).add(type(value := value_at(record, path)))
                if isinstance(value, float) and not value.is_integer():
                    fractional.add(path)
            if len(types) > limits.MAX_COLUMNS:
                break
        parents = set(parents_of(types))  # One that is null in some records is no field of its own.
        leaves = {path: seen for path, seen in types.items() if path not in parents}
        source = JsonLines(file, leaves, frozenset(fractional), wanted.in_any_case)
        if wanted.are_all_in(source):
            break
    if (
        records == 1
        and _is_whole_table(record)
        and not any("." in str(each) for each in wanted.fields)
    ):
        raise InputError(
            f"{source.where} holds a whole table in one object, so it is not JSON Lines. "
            'Save one record a line, as with to_json(orient="records", lines=True).'
        )
    if records and not leaves and record is NOT_JSON:
        raise InputError(f"{file.place(number)} is not valid JSON. Check the file's --format.")
    return source if records else None


def with_missing_fields(sources: Sequence[Source], wanted: Wanted) -> list[Source]:
    """The same files, with the fields that their first records lack. Spark leaves nulls out.

    Another file may show those fields, or else a search of the whole file.
    """
    files = [each for each in sources if isinstance(each, JsonLines)]
    complete = next(filter(wanted.are_all_in, files), None)

    def completed(source: Source) -> Source:
        if not isinstance(source, JsonLines) or wanted.are_all_in(source):
            return source
        if complete and (len(source.leaves) < 2 or source.leaves.keys() < complete.leaves.keys()):
            source = JsonLines(
                source.file, complete.leaves, complete.fractional, wanted.in_any_case
            )
        paths = [tuple(name.split(".")) for name in sorted(wanted.lacking_in(source))]
        late: dict[Path, set[type]] = {path: set() for path in _occurring(paths, source.file)}
        return JsonLines(source.file, source.leaves | late, source.fractional, wanted.in_any_case)

    return list(map(completed, sources))


def _occurring(paths: Sequence[tuple[str, ...]], file: TextFile) -> list[Path]:
    """The paths that some record has. Only lines with the right name in them are parsed."""
    unseen = {path: f'"{path[-1]}"'.encode(errors="replace") for path in paths}
    for piece in takewhile(lambda _: unseen, file.pieces() if paths else ()):
        for path, name in [each for each in unseen.items() if each[1] in piece.text]:
            records = (parse_record(line) for _, line in record_lines(piece) if name in line)
            parents = (value_at(record, path[:-1]) for record in records)
            if any(isinstance(parent, dict) and path[-1] in parent for parent in parents):
                del unseen[path]
    return [path for path in paths if path not in unseen]


def _check_is_record(record: Any, line: bytes, place: str, *, is_first: bool) -> None:
    opens_document = line in (b"[", b"{") or (line[:1] == b"[" and line[-1:] in b"[{}")
    holds_records = isinstance(record, list) and record and isinstance(record[0], list | dict)
    if holds_records or (record is NOT_JSON and is_first and opens_document):
        raise InputError(
            f"{place} is not one record, so the file is not JSON Lines. "
            "Put each record on a line of its own, as `jq -c '.[]'` does."
        )


def _leaves_of(record: Any, parent: Path = ()) -> Iterator[Path]:
    """The paths of the fields that are not objects."""
    if isinstance(record, dict) and len(parent) < limits.MAX_SCHEMA_DEPTH:
        for key, value in record.items():
            yield from _leaves_of(value, (*parent, key))
    elif parent:
        yield parent
    elif isinstance(record, list):
        yield from ((position,) for position in range(min(len(record), limits.MAX_COLUMNS)))


def _is_whole_table(record: Any) -> bool:
    """Whether it holds only lists, or columns by row number, as pandas writes by default."""
    parts = list(record.values()) if isinstance(record, dict) else []
    return len(parts) > 1 and all(
        isinstance(part, list) or (isinstance(part, dict) and all(map(str.isdecimal, part)))
        for part in parts
    )
