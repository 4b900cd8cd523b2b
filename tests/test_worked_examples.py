"""The commands of the tutorial and of the page on proofs give the output that is shown."""

import csv
import re
import shlex
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

import fewpass
from tests.support import commands

DOCS = Path(__file__).parents[1] / "docs"
COMMAND = re.compile(r".*<<'END'\n(?:.*\n)*?END\n|(?:.*\\\n)*.*\n")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```$", (DOCS / page).read_text("utf-8"), re.S | re.M)


def output_of(command, folder):
    if command.startswith("fewpass "):
        return commands.fewpass(*shlex.split(command.replace("\\\n", ""))[1:], cwd=folder).stdout
    return subprocess.check_output(["sh", "-c", command], cwd=folder, text=True, timeout=60)


@pytest.mark.parametrize("page", ["../README.md", "tutorial.md", "proofs.md"])
def test_commands_print_what_the_page_shows(tmp_path, page):
    scripts, shown = ([text for of, text in blocks(page) if of == kind] for kind in ("sh", "text"))
    assert scripts
    for script, expected in zip(scripts, shown, strict=True):
        printed = "".join(output_of(command, tmp_path) for command in COMMAND.findall(script))
        assert sorted(printed.splitlines()) == sorted(expected.splitlines())  # Rows have no order.


def query_on(folder):
    with closing(sqlite3.connect(":memory:")) as database:
        for table in ("edges", "proof"):
            names, *rows = csv.reader((folder / f"{table}.csv").read_text().splitlines())
            database.execute(f"CREATE TABLE {table} ({', '.join(f'[{n}] NUMERIC' for n in names)})")
            insert = f"INSERT INTO {table} VALUES ({', '.join('?' * len(names))})"
            database.executemany(insert, ([cell or None for cell in row] for row in rows))
        return database.execute(dict(blocks("proofs.md"))["sql"]).fetchone()


def test_the_query_checks_prices(tmp_path):
    edges, proof = tmp_path / "edges.csv", tmp_path / "proof.csv"
    for command in COMMAND.findall(dict(blocks("proofs.md"))["sh"])[:-1]:
        output_of(command, tmp_path)
    assert query_on(tmp_path) == (0, 0, 13)
    proof.write_text(proof.read_text().replace(",,,10,", ",,,9,"))
    assert query_on(tmp_path) == (0, 1, 12)

    edges.write_text(edges.read_text() + "4,5,8\n5,1,8\n2,4,8\n5,6,1\n6,7,1\n7,1,4\n")
    result = fewpass.match(edges, weight="weight", certificate=proof)
    assert result.certificate["odd_set"].drop_null()
    assert query_on(tmp_path) == (0, 0, result.report["total"])
