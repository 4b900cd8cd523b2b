"""The short way, the interpreter and the number of threads change no edge and no cut."""

import csv
import io
import random
import subprocess
import sys

import pytest

from fewpass import InputError
from fewpass.connectors.edges.opening import open_source
from fewpass.connectors.formats.text import lines
from fewpass.connectors.formats.text.lines import Piece
from fewpass.connectors.formats.text.plain_rows import read_plain_rows
from fewpass.core import interpreting
from fewpass.core.options import ReadOptions
from tests.support.reading import edges_of, read


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    monkeypatch.setattr(interpreting, "bytes_left", 0)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", " \n\n"])
@pytest.mark.parametrize("delimiter", [",", "\t", " ", " \t "])
def test_plain_rows_take_the_short_way(delimiter, ending):
    dice = random.Random(0)
    ids = [dice.choice([1, -1]) * dice.randrange(10 ** dice.randint(1, 18)) for _ in range(600)]
    rows = [("day", u, dice.random(), v) for u, v in zip(ids[::2], ids[1::2], strict=True)]
    text = "".join(delimiter.join(map(str, row)) + ending for row in rows)
    columns = read_plain_rows(Piece(text.encode(), 1), delimiter[0], 4, (1, 2, 3), "").columns
    found = zip(*(column.to_pylist() for column in columns.values()), strict=True)
    assert list(found) == [(u, str(value), v) for _, u, value, v in rows]


def short_way(row):
    return read_plain_rows(Piece(f"1,2,x\n{row}\n3,4,\n".encode(), 1), ",", 3, (0, 1), "")


@pytest.mark.parametrize("text", ["07", "-0", "+1", "2.0", str(10**18)])
def test_the_short_way_keeps_the_spelling_of_an_id(text):
    assert short_way(f"{text},1,x").columns[0].to_pylist() == ["1", text, "3"]


@pytest.mark.parametrize("row", ["1,2", "1,2,x,y", '1,2,"x', "#1,2,x", '"a""b",2,x', "1,,"])
def test_any_other_row_closes_the_short_way(row):
    assert short_way("5,6,y") is not None
    assert short_way(row) is None


@pytest.mark.parametrize("seed", range(4))
def test_threads_change_no_edge_and_no_cut(file, monkeypatch, seed):
    dice = random.Random(seed)
    monkeypatch.setattr(lines, "PIECE_BYTES", 64)
    # Whole pieces of these notes would pass for plain rows.
    notes = ["", "", "", "x", '"', "\n1,2,x" * 30 + "\n", '""\n3,4,"y"\n']
    rows = [(n, dice.randrange(999), dice.choice(notes)) for n in range(150)]
    text = io.StringIO()
    csv.writer(text).writerows([("src", "dst", "note"), *rows])
    path, cuts = file(text.getvalue()), []
    for workers in (1, 4):
        with open_source(path, ReadOptions(workers=workers)) as source:
            assert edges_of(source) == [row[:2] for row in rows]
            cuts.append([split.take for split in source.counted_splits(1)])
    assert cuts[0] == cuts[1]


def test_the_first_fault_is_named_whichever_thread_finds_one(file, monkeypatch):
    monkeypatch.setattr(lines, "PIECE_BYTES", 40)
    with pytest.raises(InputError, match="Line 101 "):
        read(file("1,2\n" * 100 + "3,\n" * 100), workers=4)


def test_a_small_file_compiles_nothing(file):
    path = file("rider,driver,km\nann,1,0.5\nbob,2,3\n")
    program = f"""
from fewpass.connectors.columns import numerals
from fewpass.connectors.formats.text import plain_rows, rows, splitter
from fewpass.connectors.inputs import open_input
from fewpass.connectors.projection import Projection
from fewpass.connectors.sniffing.ends import select_with_ends
from fewpass.connectors.source import Cursor
from fewpass.connectors.storage.temporary import TemporaryFiles
from fewpass.core import ids
from fewpass.core.options import ReadOptions

options = ReadOptions(cost="km")
(source,) = open_input({str(path)!r}, options, TemporaryFiles(None)).sources
selection = select_with_ends(source.schema, options)
((batch,),) = (part() for part in source.parts(selection.request(with_kept=True), Cursor()))
assert Projection.of(selection, options, batch).edges(batch).values.tolist() == [0.5, 3]
for module in (ids, numerals, plain_rows, rows, splitter):
    for each in vars(module).values():
        assert not getattr(each, "signatures", None)
        assert not getattr(getattr(each, "__wrapped__", None), "signatures", None)
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=300).returncode == 0
