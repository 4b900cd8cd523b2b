import random

import fastavro
import pyarrow as pa
import pytest

from fewpass import InputError
from fewpass.connectors.avro import blocks
from fewpass.connectors.avro.codecs import COMPRESSORS
from fewpass.connectors.avro.writer import AvroWriter
from fewpass.connectors.inputs import open_source
from fewpass.connectors.source import deal, slice_splits
from fewpass.ids import from_arrow, to_arrow
from fewpass.options import ReadOptions
from tests.support.graphs import write_avro, write_records

DICE = random.Random(0)
EDGES = [
    tuple(DICE.randrange(-(2**bits), 2**bits) for bits in DICE.choices(range(64), k=2))
    for _ in range(2000)
] + [(-(2**63), 2**63 - 1)]


def edges_in(source, splits):
    def to_python(_, batch):
        columns = map(to_arrow, (batch.src, batch.dst), source.reader.id_types)
        return zip(*(column.to_pylist() for column in columns), strict=True)

    return [edge for batch in source.reader.read(splits, 2, to_python) for edge in batch]


def read(path, **options):
    with open_source(path, ReadOptions(**options)) as source:
        return edges_in(source, source.splits())


@pytest.mark.parametrize("codec", COMPRESSORS)
def test_every_codec_both_ways(tmp_path, codec):
    assert read(write_avro(tmp_path / "in.avro", EDGES, codec=codec, sync_interval=999)) == EDGES
    records = [{"src": u, "dst": f"é{v}" * 3} for u, v in EDGES]
    with open(tmp_path / "out.avro", "w+b") as file:
        writer = AvroWriter(file, {"src": pa.int64(), "dst": pa.string()}, codec=codec)
        writer.write([from_arrow(column) for column in pa.Table.from_pylist(records).columns])
        file.seek(0)
        assert list(fastavro.reader(file)) == records


@pytest.mark.parametrize("extra", ["double", {"type": "map", "values": "long"}])
def test_other_fields_are_skipped_and_nulls_are_refused_or_counted(tmp_path, extra):
    fields = [
        {"name": "note", "type": ["null", "string"]},
        {"name": "dst", "type": ["string", "null"]},
        {"name": "extra", "type": extra},
        {"name": "src", "type": ["null", "long"]},
    ]
    filler = 0.5 if extra == "double" else {"a": 1}
    edges = [(1, "a"), (None, "b"), (3, None), (4, "")]
    records = [{"note": v, "src": u, "dst": v, "extra": filler} for u, v in edges]
    path = write_records(tmp_path / "g.avro", fields, records)
    assert read(path, bipartite=True, skip_bad_records=True) == [(1, "a"), (4, "")]
    with pytest.raises(InputError, match=r"Record 2 of .*g\.avro"):
        read(path)


@pytest.mark.parametrize("window", [7, 100, 1 << 20])
def test_any_number_of_shares_reads_each_record_once(tmp_path, monkeypatch, window):
    monkeypatch.setattr(blocks, "WINDOW_BYTES", window)
    write_avro(tmp_path / "a.avro", EDGES[:40], sync_interval=30)
    write_avro(tmp_path / "b.avro", [])
    write_avro(tmp_path / "c.avro", EDGES[40:60], sync_interval=90)
    with open_source(tmp_path, ReadOptions()) as source:
        for count in (1, 2, 7, 50, source.size):
            splits = [split for share in deal(source.splits(), count) for split in share]
            assert edges_in(source, splits) == EDGES[:60]


def test_slices_are_exact(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "WINDOW_BYTES", 500)
    monkeypatch.setattr("fewpass.connectors.source.LANDMARK_BYTES", 1500)
    with open_source(
        write_avro(tmp_path / "g.avro", EDGES, sync_interval=99), ReadOptions()
    ) as source:
        counted = source.counted_splits(1)
        for first, stop in [(0, 0), (0, 1), (5, 700), (699, 2001), (0, 2001)]:
            assert edges_in(source, slice_splits(counted, first, stop)) == EDGES[first:stop]


def test_a_file_cut_anywhere_but_between_blocks_is_refused(tmp_path):
    path = tmp_path / "g.avro"
    write_avro(path, EDGES[:10], sync_interval=40)
    data = path.read_bytes()
    for length in range(1, len(data)):
        if not data[:length].endswith(data[-16:]):
            path.write_bytes(data[:length])
            with pytest.raises(InputError, match=r"g\.avro"):
                read(path)
