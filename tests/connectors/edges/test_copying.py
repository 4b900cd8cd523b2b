"""However the input is cut into shares, and however they are run, the copy is the local one."""

import csv
import gzip
import io
import json
import logging
import random

import pyarrow as pa
import pytest

from fewpass import InputError
from fewpass.connectors.edges import staging
from fewpass.connectors.edges.opening import open_source
from fewpass.connectors.formats import parquet
from fewpass.connectors.formats.text import lines
from fewpass.core.options import ReadOptions
from tests.one_way_in.formats import write_parquet, written
from tests.support.concurrency import unruly_executor
from tests.support.graphs import write_avro
from tests.support.reading import rows_of, save

NUMBERS = range(300)
TABLE = pa.table({"src": NUMBERS, "dst": NUMBERS[::-1], "w": [n / 4 for n in NUMBERS]})
PLAIN = [f"{n},{n + 1000}\n" for n in NUMBERS]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(lines, "PIECE_BYTES", 200)
    monkeypatch.setattr(staging, "MIN_SHARE_BYTES", 1)
    monkeypatch.setattr(parquet, "BATCH_ROWS", 20)
    monkeypatch.setattr(parquet, "PART_ROWS", 40)


@pytest.fixture
def both(tmp_path, caplog):
    """Reads an input locally and in shares, and returns what both found, and the pipelines."""
    caplog.set_level(logging.INFO, "fewpass")

    def outcome(path, options, executor=None):
        caplog.clear()
        try:
            with open_source(path, options, executor=executor) as source:
                kinds = [
                    kind
                    for batch in source.batches(1)
                    for kind in "e" * len(batch.src)
                    + "b" * batch.bad_records
                    + "l" * batch.left_out
                ]
                found = {"rows": rows_of(source), "kinds": kinds, "reader": source.reader}
        except InputError as error:
            found = {"error": str(error)}
        return found | {"told": caplog.messages}

    def read(path, seed=0, shares=6, **keywords):
        options, pipelines = ReadOptions(temp_dir=tmp_path / "_temp", **keywords), []
        with unruly_executor(seed, shares) as executor:
            runner, run = executor.runner(), executor.runner().run
            runner.run = lambda tasks: pipelines.append(len(tasks.elements)) or run(tasks)
            found = outcome(path, options, executor)
        assert found == outcome(path, options)
        assert not list((tmp_path / "_temp").glob("*"))
        return found | {"pipelines": pipelines}

    return read


@pytest.mark.parametrize("name", ["csv", "tsv", "jsonl", "csv.gz", "delta"])
def test_each_format_is_cut_if_it_can_be(both, tmp_path, name):
    found = both(written(TABLE, name, tmp_path), weight="w")
    assert found["rows"] == [(n, 299 - n, n / 4) for n in NUMBERS]
    assert found["pipelines"] == [1 if name in ("csv.gz", "delta") else 6]


@pytest.mark.parametrize("group_rows", [7, 25, 50, 160])
def test_each_row_group_is_copied_once(both, tmp_path, group_rows):
    table = TABLE.append_column("note", pa.array(map(str, NUMBERS)))
    path = write_parquet(table, tmp_path / "g.parquet", row_group_size=group_rows)
    found = both(path, weight="w", min_weight=5, keep="note")
    assert found["rows"] == [(n, 299 - n, n / 4, str(n)) for n in NUMBERS[20:]]
    assert found["pipelines"] == [6]


def test_the_first_bad_row_of_parquet_is_named_without_a_second_try(both, tmp_path):
    table = TABLE.set_column(0, "src", pa.array([None if n in (170, 290) else n for n in NUMBERS]))
    found = both(write_parquet(table, tmp_path / "g.parquet", row_group_size=25))
    assert found["error"].startswith("Row 171 ") and found["pipelines"] == [6]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_the_first_bad_line_is_named(both, tmp_path, ending):
    text = "".join([*PLAIN[:170], "5,\n", *PLAIN[170:], "6,\n"]).replace("\n", ending)
    assert both(path := save(tmp_path / "g.csv", text))["error"].startswith("Line 171 ")
    assert both(path, skip_bad_records=True)["kinds"] == list("e" * 300 + "bb")


def test_only_the_share_with_the_first_remark_is_copied_again(both, tmp_path):
    header = "rider,driver\n"
    text = "".join([header, *PLAIN[:120], header, *PLAIN[120:280], header, *PLAIN[280:]])
    found = both(save(tmp_path / "g.csv", text))
    assert found["told"][0].startswith("Line 122 ") and found["pipelines"] == [6, 1]


def with_notes(dice, rows=120):
    """Whole pieces of some notes would pass for plain rows."""
    notes = ["", "x", '"', "a\r\nb", "\n1,2,x" * dice.choice([3, 90]) + "\n", '""\n3,4,"y"\n']
    records = [(n, dice.randrange(999), dice.choice(notes)) for n in range(rows)]
    csv.writer(text := io.StringIO()).writerows([("src", "dst", "note"), *records])
    return text.getvalue(), [record[:2] for record in records]


@pytest.mark.parametrize("seed", range(4))
def test_a_cut_within_quotes_is_mended(both, tmp_path, seed):
    text, edges = with_notes(random.Random(seed))
    found = both(save(tmp_path / "g.csv", text), seed)
    assert found["rows"] == edges and len(found["pipelines"]) > 1


MATRIX = "%%MatrixMarket matrix coordinate pattern general\n2000 2000 {}\n"
ENTRIES = "".join(f"{n + 1} {n + 1000}\n" for n in NUMBERS)
TEXTS = {
    "long-comment.txt": "# note\n" * 200 + ENTRIES,
    "long-line.csv": "".join([*PLAIN[:99], f"{'x' * 900},1\n", *PLAIN[99:]]),
    "no-last-ending.csv": "".join(PLAIN).rstrip() + "\x1a",
    "late-text.csv": "".join([*PLAIN, "ann,007\n"]),
    "marked.csv": "\ufeff" + "".join(PLAIN),
    "wide.csv": "".join(PLAIN).encode("utf-16"),
    "glued.json": "".join(json.dumps({"src": n, "dst": -n}) for n in NUMBERS),
    "boxed.txt": "+---+---+\n| u | v |\n+---+---+\n" + "".join(f"| {n} | 7 |\n" for n in NUMBERS),
    "g.adjlist": "".join(f"v{n}: a{n}, b{n}\n" for n in NUMBERS),
    "g.mtx": MATRIX.format(300) + ENTRIES,
    "g.dimacs": "p edge 2000 300\n" + ENTRIES,
    "g.metis": "300 150\n" + "".join(f"% note\n{(n ^ 1) + 1}\n" for n in NUMBERS),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_of_every_kind(both, tmp_path, name):
    assert len(both(save(tmp_path / name, TEXTS[name]))["rows"]) >= 150


def test_a_declared_count_is_checked_over_all_shares(both, tmp_path):
    found = both(save(tmp_path / "g.mtx", MATRIX.format(301) + ENTRIES))
    assert "declares 301 entries but holds 300" in found["error"]


def test_the_first_rows_settle_the_decimal_mark_for_every_share(both, tmp_path):
    text = "src;dst;w\n1;2;0,5\n" + "3;4;1\n" * 200 + "5;6;1.000\n"
    found = both(save(tmp_path / "g.csv", text), weight="w")
    assert found["rows"][-1] == (5, 6, 1000) and found["told"][0].startswith("Line 203 ")


def test_records_keep_their_places_among_files_that_need_no_copy(both, tmp_path):
    save(tmp_path / "0.csv", "".join(["src,dst\n", "5,\n", *PLAIN]))
    write_avro(tmp_path / "1.avro", [(-1, -2)])
    save(tmp_path / "2.csv.gz", gzip.compress("".join(["src,dst\n", *PLAIN]).encode()))
    save(tmp_path / "3.csv", "".join(["src,dst\n", *PLAIN, "5,\n"]))
    found = both(tmp_path, skip_bad_records=True)
    assert found["rows"][300] == (-1, -2)
    assert found["kinds"] == list("e" * 300 + "b" + "e" * 601 + "b")


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(150))
def test_damaged_text_is_read_alike(both, tmp_path, monkeypatch, seed):
    dice = random.Random(seed)
    monkeypatch.setattr(lines, "PIECE_BYTES", dice.choice([64, 200, 700]))
    name, text = dice.choice([*TEXTS.items(), *[("g.csv", with_notes(dice)[0])] * 8])
    content = bytearray(text.encode() if isinstance(text, str) else text)
    for _ in range(dice.randrange(5)):
        at, scraps = (
            dice.randrange(len(content)),
            [b'"', b"\r", b"\n", b'\\"', b"\n#a,1\n", b"\xff"],
        )
        content[at : at + dice.randrange(3)] = dice.choice(scraps)
    path = save(tmp_path / name, bytes(content))
    found = both(path, seed, dice.randint(2, 20), skip_bad_records=dice.random() < 0.7)
    assert found.keys() & {"rows", "error"}
