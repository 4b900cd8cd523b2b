"""The Avro copies of other input: temporary ones, and those of `convert`."""

import itertools
from collections import Counter

import fastavro
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.stats import chisquare

from fewpass import InputError, match
from fewpass.connectors.edges import shuffle
from fewpass.connectors.edges.conversion import convert
from fewpass.connectors.edges.opening import open_source
from fewpass.connectors.formats.text import lines
from fewpass.core.options import ReadOptions
from tests.support.commands import fewpass
from tests.support.graphs import write_avro
from tests.support.object_stores import s3, s3_server  # noqa: F401
from tests.support.reading import edges_of, read, save

EDGES = [(n, n * 7 % 1000) for n in range(5000)]
TEXT = "".join(f"{u} {v}\n" for u, v in EDGES)


def test_formats_mix_in_name_order(tmp_path):
    save(tmp_path / "0.csv", "src,dst\n1,2\n")
    write_avro(tmp_path / "1.avro", [(3, 4)])
    pq.write_table(pa.table({"u": ["x"], "v": ["5"]}), tmp_path / "2.parquet")
    save(tmp_path / "3.avro", "")
    with (tmp_path / "4.avro").open("wb") as file:
        fastavro.writer(file, {"type": "record", "name": "Nothing", "fields": []}, [])
    save(tmp_path / "5.jsonl", '{"from": 6, "to": 7}')
    assert read(tmp_path) == [("1", "2"), ("3", "4"), ("x", "5"), ("6", "7")]


def test_many_small_files_share_one_copy(tmp_path):
    for u, v in EDGES[:300]:
        save(tmp_path / f"{u:04}.csv", f"src,dst\n{u},{v}\n")
    with open_source(tmp_path, ReadOptions()) as source:
        assert (len(source.files), len(source.originals)) == (1, 300)
        assert edges_of(source) == EDGES[:300]


def test_copies_are_laid_out_alike_and_removed_even_on_failure(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "PIECE_BYTES", 3000)
    scratch, layouts = tmp_path / "scratch", []
    for workers in (1, 3):
        options = ReadOptions(temp_dir=scratch, workers=workers)
        with open_source(save(tmp_path / "a", TEXT), options) as source:
            (copy,) = source.files
            assert copy.stored.path.startswith(str(scratch))
            layouts.append(copy.stored.read(0, 10**6).replace(copy.header.sync, b"|"))
    assert layouts[0] == layouts[1]
    with pytest.raises(InputError, match="Line 5002"):
        read(save(tmp_path / "a", TEXT + "x y\n9\n"), temp_dir=scratch)
    assert not list(scratch.iterdir())


def test_an_interrupt_that_numba_wrapped_is_still_an_interrupt(tmp_path):
    def edges():
        yield from EDGES
        raise SystemError from KeyboardInterrupt()

    with pytest.raises(KeyboardInterrupt):
        match(edges(), temp_dir=tmp_path)


def test_a_refusal_comes_before_any_copy(tmp_path):
    def refuse(bipartite):
        raise InputError(f"bipartite is {bipartite}")

    path, options = save(tmp_path / "a", "% bip\n1 1\n"), ReadOptions(temp_dir=tmp_path / "scratch")
    with pytest.raises(InputError, match="bipartite is True"), open_source(path, options, refuse):
        pass
    assert not (tmp_path / "scratch").exists()


def test_input_and_copies_in_a_bucket(s3):
    s3.put("edges.txt", TEXT.encode())
    with open_source(s3.url("edges.txt"), ReadOptions(temp_dir=s3.url("scratch/"))) as source:
        assert source.files[0].stored.path.startswith(s3.url("scratch/"))
        assert edges_of(source) == EDGES
    assert list(s3.keys()) == ["edges.txt"]


def test_convert_settles_the_types_and_remembers_the_sides(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "PIECE_BYTES", 3000)
    path, output = save(tmp_path / "a", f"% bip\n{TEXT}007 1\n5\n"), tmp_path / "b.avro"
    done = convert(path, str(output), ReadOptions(skip_bad_records=True), codec="deflate")
    assert (done.edges, done.bad_records) == (5001, 1)
    with output.open("rb") as file:
        records = [(record["src"], record["dst"]) for record in fastavro.reader(file)]
    assert records == [(str(u), v) for u, v in EDGES] + [("007", 1)]
    with open_source(output, ReadOptions()) as source:
        assert source.reader.bipartite
        assert not source.is_shuffled


def test_convert_does_not_overwrite_text(tmp_path):
    path = save(tmp_path / "a.csv", TEXT)
    with pytest.raises(InputError, match=r"must end in \.avro"):
        convert(path, str(path), ReadOptions())


def test_shuffle_is_a_seeded_permutation_on_disk_too(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "PIECE_BYTES", 1000)
    monkeypatch.setattr(shuffle, "BUFFER_BYTES", 4000)
    monkeypatch.setattr(shuffle, "PILES", 4)
    path = save(tmp_path / "a", TEXT + "x y\n")
    outputs = [str(tmp_path / f"{number}.avro") for number in range(3)]
    for output, seed, workers in zip(outputs, (1, 1, 2), (1, 3, 1), strict=True):
        convert(path, output, ReadOptions(workers=workers, temp_dir=tmp_path / "t"), seed=seed)
    first, again, other = map(read, outputs)
    assert first == again != other
    assert sorted(first) == sorted(other) == sorted(read(path))
    assert not list((tmp_path / "t").iterdir())
    for source, is_shuffled in ((outputs[0], True), (outputs[:2], False)):
        with open_source(source, ReadOptions()) as opened:
            assert opened.is_shuffled == is_shuffled


def test_every_order_is_equally_likely(tmp_path, monkeypatch):
    monkeypatch.setattr(shuffle, "BUFFER_BYTES", 16)  # Two records.
    monkeypatch.setattr(shuffle, "PILES", 3)
    batches = [pa.record_batch({"id": [number]}) for number in range(4)]

    def order(seed):
        tables = shuffle.shuffled(batches, np.random.default_rng(seed), str(tmp_path / "pile"))
        return tuple(pa.concat_tables(tables)["id"].to_pylist())

    counts = Counter(map(order, range(600)))
    assert set(counts) == set(itertools.permutations(range(4)))
    assert chisquare(list(counts.values())).pvalue > 0.001


def test_the_command(tmp_path):
    save(tmp_path / "a.csv", "day;rider;driver\nMon;1;1\nMon;2;1\nTue;3;\n")
    flags = "--src", "rider", "--dst", "driver", "--skip-bad-records", "--shuffle", "--seed", 3
    process = fewpass("convert", "a.csv", "-o", "a.avro", *flags, cwd=tmp_path)
    assert process.stderr == "Taking rider as src and driver as dst.\n"
    assert process.stdout == "Wrote 2 edges to a.avro.\nSkipped 1 bad record.\n"
    assert sorted(read(tmp_path / "a.avro")) == [(1, 1), (2, 1)]


def test_integers_at_the_ends_of_each_length_are_written_as_avro_defines(tmp_path):
    ids = [sign * 2**bits + step for bits in range(63) for sign in (1, -1) for step in (-1, 0)]
    table, output = pa.table({"src": ids, "dst": ids[::-1]}), tmp_path / "g.avro"
    convert(table, str(output), ReadOptions())
    with output.open("rb") as file:
        assert list(fastavro.reader(file)) == table.to_pylist()
