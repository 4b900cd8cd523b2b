"""JSON Lines: an object, or an array, on each line."""

import json
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from fewpass.connectors.edges.batch_making import make_batch
from fewpass.connectors.edges.field_choice import usual_pairs
from fewpass.connectors.edges.read_once import (
    Batch,
    ParallelFeed,
    Place,
    Remarks,
    Task,
    bad_record,
    excerpt,
)
from fewpass.connectors.edges.selection import Selection, choose_fields
from fewpass.connectors.tables.spelling import spread
from fewpass.connectors.tables.typed_columns import Path, column_at, dotted
from fewpass.connectors.text.json_records import (
    GLUE,
    NOT_JSON,
    as_id,
    as_spelled_number,
    leaves_of,
    parse_record,
    record_lines,
    to_column,
    value_at,
)
from fewpass.connectors.text.lines import Piece, TextFile
from fewpass.connectors.text.text_ids import as_numbers, not_utf8
from fewpass.core import limits
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

#: The second, larger sample is taken only if the first does not show the fields.
_SAMPLE_RECORDS = (20, 500)

_MOST_ATTEMPTS = 16

_INVALID = "is not valid JSON (`jq -c .` puts records that span lines on one line each)"

_ARROW_TYPES = {str: pa.string(), float: pa.float64(), int: pa.int64(), bool: pa.bool_()}


class JsonLines(ParallelFeed):
    """pyarrow parses each piece that it can. Python takes the others, and finds their faults."""

    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        self.where, self._file, self._skip = file.stored.path, file, options.skip_bad_records
        self._options = options
        #: Whether the sample has the fields that the user named, or ones with the usual names.
        self.is_named = False
        lines = (line for piece in file.pieces() for line in record_lines(piece))
        paths: dict[Path, None] = {}
        sample: list[Any] = []
        for count in _SAMPLE_RECORDS:
            for number, line in islice(lines, count):
                if (record := parse_record(line)) is NOT_JSON:
                    self._check_is_record(number, line, is_first=not sample)
                elif isinstance(record, list) and record and isinstance(record[0], list | dict):
                    raise self._not_lines(number)
                paths.update(dict.fromkeys(leaves_of(record)))
                sample = [*sample[: _SAMPLE_RECORDS[0]], record]
                if len(paths) > limits.MAX_COLUMNS:
                    break
            # A parent that is null in one record is no field of its own.
            parents = {path[:length] for path in paths for length in range(len(path))}
            self._leaves = [path for path in paths if path not in parents]
            if options.src is not None or usual_pairs(tuple(map(dotted, self._leaves))):
                with suppress(InputError):
                    self.is_named = not self._choose(sample).lacking
                if self.is_named:
                    break
        if len(sample) == 1 and _is_whole_table(sample[0]) and "." not in str(options.src):
            raise InputError(
                f"{self.where} holds a whole table in one object, so it is not JSON Lines. "
                'Save one edge a line, as with to_json(orient="records", lines=True).'
            )
        #: Kept only until `follow`, since a log may have very many shards.
        self._sample = [] if self.is_named else sample

    def _choose(self, sample: list[Any]) -> Selection:
        """Choose among the leaves, and note the types that each chosen field is likely to have."""
        names = [dotted(path) for path in self._leaves]
        seen = [[value_at(record, path) for record in sample] for path in self._leaves]
        fractional = [
            position
            for position, values in enumerate(seen)
            if any(isinstance(each, float) and as_id(each) is None for each in values)
        ]
        selection = choose_fields(
            names, self._options, self.where, fractional=fractional, nested=True
        )
        self._paths = {
            n: self._leaves[n] if n < len(names) else tuple(selection.names[n].split("."))
            for n in selection.stored()
        }
        self._likely_types = {
            n: _likely_types(
                [value_at(record, path) for record in sample], is_id=n in selection.ends
            )
            for n, path in self._paths.items()
        }
        self.selection = selection
        return selection

    def follow(self, model: "JsonLines | None") -> None:
        """Settle the fields unless `is_named`. Spark omits nulls, so a sample may lack one."""
        if model is not None and (len(self._leaves) < 2 or set(self._leaves) < set(model._leaves)):
            self._leaves = model._leaves
        elif not self._sample:
            self.selection = None
            return
        selection = self._choose(self._sample)
        lacking = [tuple(selection.names[n].split(".")) for n in selection.lacking]
        if late := [path for path in lacking if self._mentions(path[-1])]:
            self._leaves = [*self._leaves, *late]
            self._choose(self._sample)
        self._sample = []

    def _mentions(self, key: str) -> bool:
        return any(
            f'"{key}"'.encode(errors="replace") in piece.text for piece in self._file.pieces()
        )

    def _check_is_record(self, number: int, line: bytes, *, is_first: bool) -> None:
        if is_first and (line in (b"[", b"{") or (line[:1] == b"[" and line[-1:] in b"[{}")):
            raise self._not_lines(number)
        if not self._skip:
            raise self._bad_line(number, line, _INVALID)

    def _not_lines(self, number: int) -> InputError:
        return InputError(
            f"{self._file.place(number)} is not one edge, so the file is not JSON Lines. "
            "Put each edge on a line of its own, as `jq -c '.[]'` does."
        )

    def _bad_line(self, number: int, line: bytes, problem: str) -> InputError:
        text = excerpt(line[:300].decode(errors="replace"))
        return bad_record(f"{self._file.place(number)}, {text},", problem)

    def tasks(self, bipartite: bool, remarks: Remarks) -> Iterator[Task]:
        if self.selection is not None:
            for piece in self._file.pieces():
                yield partial(self._parse, piece, self.selection)

    def _parse(self, piece: Piece, selection: Selection) -> list[Batch]:
        return [self._parse_quickly(piece, selection) or self._parse_slowly(piece, selection)]

    def _parse_quickly(self, piece: Piece, selection: Selection) -> Batch | None:
        """None unless every record is an object whose fields have the likely types."""
        data = np.frombuffer(b"\n" + piece.text, np.uint8)
        initials = data[np.flatnonzero(data[:-1] == ord("\n")) + 1]
        has_arrays = any(isinstance(path[0], int) for path in self._paths.values())
        if has_arrays or not self._paths or not np.isin(initials, list(b"{\r\n")).all():
            return None
        # pyarrow gives up at the first value of another type, so each attempt costs little.
        for types in islice(product(*self._likely_types.values()), _MOST_ATTEMPTS):
            table = _read_table(piece, list(zip(self._paths.values(), types, strict=True)))
            if table is not None:
                break
        else:
            return None
        glued = len(table) - (initials == ord("{")).sum()
        if glued and glued != len(GLUE.findall(piece.text)):
            return None
        columns = {n: column_at(table, path).combine_chunks() for n, path in self._paths.items()}
        # Python can tell whether such a float was spelled as an integer, and was rounded.
        floats = (each for each in columns.values() if each.type == pa.float64())
        if any(
            (abs(each.to_numpy(zero_copy_only=False)) > limits.MAX_WHOLE_VALUE).any()
            for each in floats
        ):
            return None
        with suppress(InputError):  # Python will find the line.
            return self._batch(selection, columns, len(table), str, 0)
        return None

    def _parse_slowly(self, piece: Piece, selection: Selection) -> Batch:
        records, numbers, bad_records = [], [], 0
        ends = {selection.names[n]: self._paths[n] for n in selection.ends if n in self._paths}
        for number, line in record_lines(piece):
            record = parse_record(line)
            missing = [name for name, path in ends.items() if as_id(value_at(record, path)) is None]
            if record is not NOT_JSON and not missing:
                records.append(record)
                numbers.append(number)
            elif self._skip:
                bad_records += 1
            elif record is NOT_JSON:
                raise self._bad_line(number, line, _INVALID)
            else:
                raise self._bad_line(number, line, f"has no integer or string in {missing[0]}")

        def place(row: int) -> str:
            return self._file.place(numbers[row])

        columns = {}
        for position, path in self._paths.items():
            values = [value_at(record, path) for record in records]
            if position in (*selection.ends, selection.value):
                values = list(
                    map(as_id if position in selection.ends else as_spelled_number, values)
                )
            try:
                columns[position] = to_column(values)
            except UnicodeError:
                raise not_utf8(place(_first_unencodable(values))) from None
        return self._batch(selection, columns, len(records), place, bad_records)

    def _batch(
        self, selection: Selection, columns: dict[int, pa.Array], rows: int, place: Place, bad: int
    ) -> Batch:
        for end in selection.ends if self._options.numeric_ids else ():
            if end in columns and (column := columns[end]).type == pa.string():
                columns[end] = spread(
                    as_numbers(column.drop_null(), self._options), column.is_valid()
                )
        return make_batch(
            selection, columns, rows, place, skip_bad_records=self._skip, bad_records=bad
        )


def _first_unencodable(values: list[Any]) -> int:
    spelled = (json.dumps(each, ensure_ascii=False) for each in values)
    return next(
        n for n, text in enumerate(spelled) if text.encode(errors="replace").decode() != text
    )


def _is_whole_table(record: Any) -> bool:
    """Whether it holds only lists, or columns by row number, as pandas writes by default."""
    parts = list(record.values()) if isinstance(record, dict) else []
    return len(parts) > 1 and all(
        isinstance(part, list) or (isinstance(part, dict) and all(map(str.isdecimal, part)))
        for part in parts
    )


def _likely_types(values: list[Any], *, is_id: bool) -> list[pa.DataType]:
    """The types to try for a field that starts so. There are none for lists and objects."""
    seen = set(map(type, values)) - {type(None)}
    if is_id:
        return [pa.string(), pa.int64()] if str in seen else [pa.int64(), pa.string()]
    if seen == {int}:
        return [pa.int64(), pa.float64()]
    if not seen:
        return [pa.string(), pa.int64(), pa.float64()]
    return [wanted for kind, wanted in _ARROW_TYPES.items() if kind in seen][:1]


def _read_table(piece: Piece, leaves: list[tuple[Path, pa.DataType]]) -> pa.Table | None:
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(piece.text),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(piece.text) + 1),
            pyarrow.json.ParseOptions(
                explicit_schema=pa.schema(_fields(leaves)), unexpected_field_behavior="ignore"
            ),
        )
        table.validate(full=True)
    except (pa.ArrowException, UnicodeError):
        return None
    return table


def _fields(leaves: list[tuple[Path, pa.DataType]]) -> list[pa.Field]:
    """The nested fields that hold exactly these leaves."""
    fields = []
    for name in dict.fromkeys(path[0] for path, _ in leaves):
        inside = [(path[1:], leaf_type) for path, leaf_type in leaves if path[0] == name]
        fields.append(
            pa.field(str(name), pa.struct(_fields(inside)) if inside[0][0] else inside[0][1])
        )
    return fields
