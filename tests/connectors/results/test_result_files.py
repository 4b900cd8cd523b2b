import csv
import datetime
import json
import random
import uuid
from contextlib import suppress
from decimal import Decimal

import fastavro
import pyarrow as pa
import pyarrow.parquet
import pytest

from fewpass import InputError, verify
from fewpass.connectors import tables
from fewpass.connectors.columns.types import UUID_STRING
from fewpass.connectors.edges.opening import open_source
from fewpass.connectors.formats.avro.writer import AvroWriter, FieldType
from fewpass.connectors.writing.table_files import FORMATS, in_standard_types, write_table
from fewpass.core.ids import to_arrow
from fewpass.core.options import ReadOptions

FORMULAS = ["=1+1", "+49 30", "-x", "@SUM(A1)", "\t=1", "\r=1", " =1", "＝1", "-1+1", "-"]
AWKWARD = [
    *["\ufeffa", "", " ", "NA", "null", "007", "7", "-5", "1e3", "2024-01-01", "#", "é😀", "\0"],
    *['"', 'a"b', "a,b", "a;b", "a\tb", "a\nb", "a\r\nb", "\r", " a ", "\\", "\\n", "\u2028"],
    *["'", "'a", "'-5", "'=1", "''=1", "src", "x" * (1 << 16), *FORMULAS],
]
SOME_UUID = uuid.UUID("f81d4fae-7dec-11d0-a765-00a0c91e6bf6")
COLUMNS = [
    pa.array(AWKWARD),
    pa.array([-128, 0, 127], pa.int8()),
    pa.array([0, 2**32 - 1], pa.uint32()),
    pa.array([-(2**63), -5, 2**63 - 1]),
    pa.array([0, 128, 2**63, 2**64 - 1], pa.uint64()),
    pa.array([b"", b"\0", b"\xff\n", b"abc"]),
    pa.array([b"\0\0", b"\xff,"], pa.binary(2)),
    pa.array([SOME_UUID.bytes, bytes(16)], pa.uuid()),
    pa.array([Decimal("-1.28"), Decimal(0), Decimal("1" * 30)], pa.decimal128(38, 2)),
    pa.array([Decimal("1e-12"), Decimal("-" + "9" * 50)], pa.decimal256(70, 12)),
    pa.array([-1, 0, 20_000, 2**31 - 1], pa.date32()),
    pa.array([0, 86_399_999], pa.time32("ms")),
    pa.array([0, 86_399_999_999_999], pa.time64("ns")),
    pa.array([-1, 1_700_000_000], pa.timestamp("s")),
    pa.array([-1, 0, 1_700_000_000_123, 2**62], pa.timestamp("ms", "UTC")),
    pa.array([-(2**63), 1_700_000_000_123_456_789], pa.timestamp("ns", "Europe/Paris")),
    pa.array([-5, 5], pa.duration("us")),
]


def save(path, table):
    with open(path, "wb") as file:
        write_table(table, file, str(path))
    return str(path)


def read_matching(path, types):
    """The pairs whose ids can be of these types."""
    ends = tables.read_matching(path, ReadOptions()).select(["src", "dst"])
    return pa.table(list(map(tables.as_type, ends.columns, types)), ["src", "dst"]).drop_null()


def pairs_of(column):
    return pa.table({"src": column, "dst": column[::-1]})


@pytest.mark.parametrize("extension", FORMATS)
@pytest.mark.parametrize("column", COLUMNS, ids=lambda column: str(column.type))
def test_ids_of_every_type_come_back_from_every_format(tmp_path, column, extension):
    for table in (pairs_of(column), pairs_of(column[:0])):
        path = save(tmp_path / f"m{extension}", table)
        assert read_matching(path, [column.type] * 2).equals(table)


@pytest.mark.parametrize("column", COLUMNS, ids=lambda column: str(column.type))
def test_avro_keeps_the_type_and_the_nulls_of_a_column(tmp_path, column):
    with open(tmp_path / "g.avro", "wb") as file:
        types = {"src": FieldType(column.type, True), "dst": FieldType(pa.int64(), True)}
        writer = AvroWriter(file, types)
        holed = column.take(pa.array([0, None, 1, 0]))
        writer.write([holed, pa.array([1, 2, 3, None])])
    options = ReadOptions(bipartite=True, skip_bad_records=True)
    with open_source(tmp_path / "g.avro", options) as source:
        assert source.reader.id_types == (column.type, pa.int64())
        (batch,) = source.batches(1)
    assert to_arrow(batch.src, column.type).equals(column[:2])
    assert (batch.dst.tolist(), batch.bad_records) == ([1, 3], 2)


@pytest.mark.parametrize("column", COLUMNS, ids=lambda column: str(column.type))
def test_a_verdict_can_name_ids_of_every_type(tmp_path, column):
    graph = save(tmp_path / "g.avro", pa.table({"src": column[:1], "dst": column[1:2]}))
    twice = pa.table({"src": column[:1], "dst": column[:1]})
    nothing = pa.table({"vertex": column[:0], "group": pa.nulls(0)})
    first, second = verify(graph, twice, nothing).problems
    assert "matched more than once" in first and "misses the edge" in second


def test_other_readers_see_the_same_ids(tmp_path):
    moment = datetime.datetime(2024, 5, 6, 7, 8, 9, tzinfo=datetime.UTC)
    row = {"big": 2**64 - 1, "raw": b"\xff", "at": moment, "key": str(SOME_UUID), "n": -5}
    types = pa.uint64(), pa.binary(), pa.timestamp("ms", "UTC"), UUID_STRING, pa.int64()
    table = pa.table(
        [pa.array([cell], own) for cell, own in zip(row.values(), types, strict=True)], list(row)
    )
    table = in_standard_types(table)
    with open(save(tmp_path / "t.avro", table), "rb") as file:
        assert list(fastavro.reader(file)) == [{**row, "key": SOME_UUID}]
    assert pyarrow.parquet.read_table(save(tmp_path / "t.parquet", table)).to_pylist() == [row]
    spelled = {**row, "raw": "ff", "at": "2024-05-06 07:08:09.000Z"}
    with open(save(tmp_path / "t.jsonl", table)) as file:
        assert json.load(file) == spelled
    with open(save(tmp_path / "t.csv", table)) as file:
        assert file.read() == f"{','.join(row)}\n{','.join(map(str, spelled.values()))}\n"


def test_awkward_text_is_plain_json(tmp_path):
    save(tmp_path / "m.jsonl", pairs_of(pa.array(AWKWARD)))
    lines = (tmp_path / "m.jsonl").read_text("utf-8").splitlines()
    assert [json.loads(line)["src"] for line in lines] == AWKWARD


@pytest.mark.parametrize(("extension", "delimiter"), [(".csv", ","), (".tsv", "\t")])
def test_only_formulas_and_their_look_alikes_get_an_apostrophe(tmp_path, extension, delimiter):
    path = save(tmp_path / f"m{extension}", pairs_of(pa.array(AWKWARD)))
    with open(path, newline="", encoding="utf-8") as file:
        cells = [row["src"] for row in csv.DictReader(file, delimiter=delimiter)]
    marked = [*FORMULAS, "\r", "'-5", "'=1", "''=1"]
    assert cells == ["'" + text if text in marked else text for text in AWKWARD]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("m.csv", "\ufeffsrc,dst\r\n1,2\r\n3,4".encode()),
        ("m.csv", "src;dst\n1;2\n\n;\n  \n3;4\n".encode("utf-16")),
        ("m.csv", b'Pairs of May\n# two\n,"DST", Src ,note\n0,2, 1,a\n1,4,3,"b\nc"\n'),
        ("m.tsv", b"src\tdst\r1\t2.0\r3\t4.0\r"),
        ("m.jsonl", b'\xef\xbb\xbf{"src": 1, "dst": 2, "x": []}\r\n\r\n{"dst": 4, "src": 3}'),
        ("m.jsonl", b'{"SRC": 1, "dst": "2"}\n{"src": "3", "dst": 4}\n'),
        ("m.jsonl", b'{"src": 1, "dst": 2}\n{"Src": 3, "DST": 4}\n'),
    ],
)
def test_a_matching_as_people_save_it(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    found = read_matching(str(tmp_path / name), [pa.int64()] * 2)
    assert found.to_pydict() == {"src": [1, 3], "dst": [2, 4]}


def test_a_folder_of_parts(tmp_path):
    (folder := tmp_path / "m.parquet").mkdir()
    (folder / "_SUCCESS").touch()
    for part in (1, 2):
        save(folder / f"part-{part}.parquet", pa.table({"src": [part], "dst": [-part]}))
    assert read_matching(str(folder), [pa.int64()] * 2)["dst"].to_pylist() == [-1, -2]


def test_rows_that_cannot_be_of_the_types_are_dropped(tmp_path):
    path = tmp_path / "m.csv"
    path.write_text("src,dst\n1,a\n007,b\n0x7,c\n,d\nx,e\n2147483648,f\n1.5,g\n-2,\n")
    types = pa.int32(), pa.string()
    kept = read_matching(str(path), types)
    assert kept.to_pydict() == {"src": [1, -2], "dst": ["a", ""]}


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("m.csv", b"", "does not name its columns"),
        ("m.csv", b"1,2\n3,4\n", "does not name its columns"),
        ("m.csv", b"src,dst,src\n1,2,3\n", "several fields 'src'"),
        ("m.csv", b"src,dst\n1,2,3\n", "1,2,3"),
        ("m.csv", b"src,dst\n1,2\n\xe9,4\n", "not valid UTF-8"),
        ("m.jsonl", b'{"src": 1, "dst": 2}\n{"src": 3,\n', "is not valid JSON"),
        ("m.jsonl", b'{"src": 1, "to": 2}\n', "no column dst"),
        ("m.jsonl", b'{"src": "\\ud800", "dst": 2}\n', "not valid UTF-8"),
        ("m.parquet", b"src,dst\n1,2\n", "Parquet"),
        ("m.avro", b"src,dst\n1,2\n", "not an Avro file"),
    ],
)
def test_an_unreadable_table_is_explained(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=rf"{name}.*{cause}"):
        read_matching(str(tmp_path / name), [pa.int64()] * 2)


@pytest.mark.parametrize("extension", FORMATS)
def test_mutated_tables_are_read_or_refused(tmp_path, extension):
    dice, path, readable = random.Random(0), tmp_path / f"m{extension}", 0
    for _ in range(150):
        column = dice.choice(COLUMNS)[:20]
        save(path, pairs_of(column))
        data = bytearray(path.read_bytes())
        data[dice.randrange(len(data))] = dice.choice([dice.randrange(256), *b'",\n0{'])
        path.write_bytes(data)
        with suppress(InputError):
            types = [column.type, dice.choice(COLUMNS).type]
            assert read_matching(str(path), types).schema.types == types
            readable += 1
    assert 0 < readable < 150
