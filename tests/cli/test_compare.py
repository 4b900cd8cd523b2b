"""`generate`, `algorithms` and `compare`."""

import json

import fastavro
import pytest
from typer.testing import CliRunner

from fewpass.algorithms.catalogue import CATALOGUE
from fewpass.cli import plot
from fewpass.cli.main import app
from fewpass.errors import InputError
from tests.support.commands import fewpass


def invoke(*arguments):
    """In this process, which saves importing Beam each time."""
    runner = CliRunner()
    runner.mix_stderr = False  # The oldest click that is allowed would put it into stdout.
    result = runner.invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture
def tight(tmp_path):
    path = tmp_path / "tight.avro"
    invoke("generate", "kt-tight", "--vertices", 100, "--ids", "sparse", "-o", path)
    return path


def test_the_table_and_the_plot(tight, tmp_path):
    chosen = ["--algorithm", "greedy,kmm-two-pass", "--algorithm", "certified"]
    process = fewpass("compare", tight, "--bipartite", *chosen, "--plot", tmp_path / "p.png")
    rows = {cells[0]: cells[1:] for cells in map(str.split, process.stdout.splitlines()) if cells}
    assert rows["greedy"][:4] == ["30", "60.00%", "50.00%", "1"]
    assert rows["kmm-two-pass"][2:5] == ["51.90%", "expected", "2"]
    assert rows["certified"][:3] == ["50", "100.00%", "100.00%"]
    assert "more than 50 pairs" in process.stdout
    assert "certified (3 of 3)" in process.stderr
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_all_that_apply_are_measured_against_the_best_bound(tmp_path):
    (tmp_path / "g.csv").write_text("src,dst\nb,c\na,b\nc,d\nx,y\nx,z\nx,w\n")
    arguments = [tmp_path / "g.csv", "--max-passes", 2, "--plot", tmp_path / "p.svg"]
    rows = {row["algorithm"]: row for row in json.loads(invoke("compare", *arguments, "--json"))}
    assert list(rows) == [entry.name for entry in CATALOGUE if "general" in entry.guarantees]
    assert all(row["passes"] <= 2 and row["best_upper_bound"] == 3 for row in rows.values())
    assert (rows["greedy"]["upper_bound"], rows["greedy"]["share_of_bound"]) == (4, 2 / 3)
    assert "fs-two-pass: 3" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["--algorithm", "greedy,kmm-two-pass"], "Add --bipartite"),
        (["--algorithm", "gredy"], "Did you mean greedy"),
        (["--epsilon", 0.9], "kt-multi-pass needs --epsilon"),
        (["--plot", "sizes.txt"], r"\.png, \.svg, \.pdf"),
    ],
)
def test_a_comparison_is_refused_before_any_algorithm_runs(tight, monkeypatch, arguments, advice):
    monkeypatch.setattr("fewpass.pipelines.driver.match_run.run_match", None)
    with pytest.raises(InputError, match=advice):
        invoke("compare", tight, *arguments)


def test_without_matplotlib_the_extra_is_named(tight, tmp_path, monkeypatch):
    monkeypatch.setattr(plot, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"fewpass\[plot\]"):
        invoke("compare", tight, "--plot", tmp_path / "p.png")


def test_generated_string_ids_are_plain_avro(tmp_path):
    invoke(
        "generate", "greedy-tight", "--vertices", 4, "--ids", "string", "-o", tmp_path / "g.avro"
    )
    with open(tmp_path / "g.avro", "rb") as file:
        edges = [(record["src"], record["dst"]) for record in fastavro.reader(file)]
    assert edges == [("v0", "v3"), ("v0", "v2"), ("v1", "v3")]


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["star"], "half-graph"),
        (["random", "--ids", "uuid"], "dense, sparse, string"),
        (["half-graph", "--edges", 5], "Leave out --edges"),
        (["dense-core", "--vertices", 3], "--vertices 4 or more"),
    ],
)
def test_a_graph_that_cannot_be_generated_leaves_no_file(tmp_path, arguments, advice):
    with pytest.raises(InputError, match=advice):
        invoke("generate", *arguments, "-o", tmp_path / "g.avro")
    assert not list(tmp_path.iterdir())


def test_every_listed_algorithm_loads():
    listing = json.loads(invoke("algorithms", "--json"))
    assert [each["name"] for each in listing] == [entry.name for entry in CATALOGUE]
    assert len({entry.load() for entry in CATALOGUE}) == len(listing) == 15
