import gzip
import json
import os
import re

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.commands import fewpass
from tests.support.graphs import write_avro

PATH_OF_THREE = [(1, 2), (0, 1), (2, 3)]


def test_generate_match_and_verify(tmp_path):
    fewpass("generate", "rmat", "--vertices", 500, "-o", "g.avro", cwd=tmp_path)
    outputs = ["-o", "m.csv", "--certificate", "c.avro", "--report", "r.json"]
    run = fewpass("match", "g.avro", *outputs, "--edges-per-vertex", 2, cwd=tmp_path)
    assert "This is the maximum, and that is proven." in run.stdout
    assert "Pass 2: 5,000 edges" in run.stderr
    report = json.loads((tmp_path / "r.json").read_text())
    assert report["optimal"] and report["edges"] == 5000
    assert len(report["per_pass"]) == report["passes"]
    check = ["verify", "g.avro", "--matching", "m.csv", "--certificate", "c.avro"]
    assert "maximum" in fewpass(*check, cwd=tmp_path).stdout
    with open(tmp_path / "m.csv", "a") as file:
        file.write("900,901\n")
    assert "not an edge" in fewpass(*check, cwd=tmp_path, expect=1).stdout


def test_convert_a_gzipped_list_and_match_it_greedily(tmp_path):
    (tmp_path / "g.txt.gz").write_bytes(gzip.compress(b"# comment\n1\t2\n0 1\n2 3\n"))
    fewpass("convert", "g.txt.gz", "-o", "g.avro", cwd=tmp_path)
    run = fewpass("match", "g.avro", "-o", "m.avro", "--algorithm", "greedy", cwd=tmp_path)
    assert "at least 50.00% of the maximum" in run.stdout


def test_algorithms_as_json():
    listing = {each["name"]: each for each in json.loads(fewpass("algorithms", "--json").stdout)}
    assert listing["kt-two-pass"]["guarantee"]["general"] == "17/32"


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["absent.avro"], 2, "absent.avro"),
        (["*.none"], 2, "*.none"),
        (["cut.avro"], 2, "truncated"),
        (["g.avro", "--src", "rider", "--dst", "dst"], 2, "rider"),
        (["g.avro", "--algorithm", "gredy"], 2, "Did you mean greedy"),
        (["g.avro", "--redis", "unix://:secret@/absent/redis.sock"], 3, "/absent/redis.sock"),
    ],
)
def test_a_failure_names_its_cause_and_leaves_the_earlier_output(tmp_path, arguments, code, cause):
    write_avro(tmp_path / "g.avro", PATH_OF_THREE)
    (tmp_path / "cut.avro").write_bytes((tmp_path / "g.avro").read_bytes()[:-3])
    (tmp_path / "m.csv").write_text("earlier")
    before = sorted(tmp_path.iterdir())
    run = fewpass(
        "match", *arguments, "-o", "m.csv", "--report", "r.json", cwd=tmp_path, expect=code
    )
    assert cause in run.stderr and "secret" not in run.stderr
    assert (tmp_path / "m.csv").read_text() == "earlier"
    assert sorted(tmp_path.iterdir()) == before


def test_timestamps_from_parquet_reach_every_format_without_pandas(tmp_path):
    times = pa.array([1, 2, 3, 4], pa.timestamp("ns"))
    pq.write_table(pa.table({"src": times[:3], "dst": times[1:]}), tmp_path / "g.parquet")
    outputs = ["-o", "m.jsonl", "--certificate", "c.tsv", "--unmatched", "u.parquet"]
    environment = {**os.environ, "PYTHONVERBOSE": "1"}
    run = fewpass("match", "g.parquet", *outputs, cwd=tmp_path, env=environment)
    imported = set(re.findall(r"^import '([\w.]+)'", run.stderr, re.MULTILINE))
    assert "numba" in imported
    assert not imported & {"pandas", "scipy", "IPython", "boto3", "pymongo", "requests"}
    check = ["verify", "g.parquet", "--matching", "m.jsonl", "--certificate", "c.tsv"]
    assert "2 pairs is valid" in fewpass(*check, cwd=tmp_path).stdout


def test_a_warm_start_with_an_oversized_id_needs_no_pandas(tmp_path):
    write_avro(tmp_path / "g.avro", PATH_OF_THREE)
    (tmp_path / "m.csv").write_text(f"src,dst\n0,1\n{2**64},3\n")
    run = fewpass("match", "g.avro", "-o", "m.csv", "--warm-start", "m.csv", cwd=tmp_path)
    assert "Matched 2 pairs" in run.stdout
