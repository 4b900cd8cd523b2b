import doctest
import inspect
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fewpass
from fewpass.cli.commands.matching import match, verify
from fewpass.connectors.writing.destinations import Destinations
from fewpass.core.options import MatchOptions, ReadOptions
from tests.support.graphs import write_avro

DOCS = Path(__file__).parents[1] / "docs"
PATH = [(2, 3), (1, 2), (3, 4)]


@pytest.mark.parametrize(
    "text",
    [fewpass.match.__doc__, fewpass.verify.__doc__, (DOCS / "python.md").read_text("utf-8")],
    ids=["match", "verify", "manual"],
)
def test_the_examples_run(tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(text, {}, "examples", None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(examples)
    assert outcome.attempted and not outcome.failed


def test_keywords_flags_and_manual_name_the_same_options():
    def names(*classes):
        return {field.name for each in classes for field in fields(each)}

    def flags(command):
        return inspect.signature(command).parameters.keys() - {
            "context",
            "inputs",
            "quiet",
            "as_json",
        }

    assert flags(verify) | {"beam_args"} == names(ReadOptions) | {"matching", "certificate"}
    keywords = names(MatchOptions, Destinations)
    assert keywords == flags(match) | {"beam_args"}
    manual = "".join(page.read_text("utf-8") for page in DOCS.rglob("*.md")).replace("-", "_")
    assert [name for name in keywords if not re.search(rf"(`|__){name}\b", manual)] == []


def test_paths_and_numpy_numbers_are_options_and_the_report_is_documented(tmp_path):
    graph = Path(write_avro(tmp_path / "g.avro", PATH))
    (tmp_path / "m.csv").write_text("src,dst\n2,3\n")
    paths = {name: tmp_path / name for name in ("report", "temp_dir", "state_dir")}
    paths |= dict.fromkeys(("output", "warm_start"), tmp_path / "m.csv")
    paths["temp_dir"].mkdir()
    result = fewpass.match([graph], seed=np.int64(1), bipartite=np.False_, run_id=None, **paths)
    assert fewpass.verify(graph, paths["output"], result.certificate).optimal
    manual = (DOCS / "outputs.md").read_text("utf-8")
    names = [*result.report, *result.report["per_pass"][0]]
    assert [name for name in names if f"`{name}`" not in manual] == []


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bipartite": "no"}, "bipartite must be True or False, not of type str"),
        ({"max_passes": 1.5}, "max_passes must be a whole number"),
        ({"seed": True}, "seed must be a whole number"),
        ({"seed": None}, "seed must be a whole number"),
        ({"epsilon": "0.1"}, "epsilon must be a number"),
        ({"src": 1.5, "dst": "b"}, "src must be a string or a whole number"),
        ({"algorithm": 3}, "algorithm must be a string"),
        ({"output": 3}, "output must be a string or a path"),
        ({"beam_args": "--job_name=x"}, "beam_args must be a list of strings"),
        ({"redis": b"redis://:secret@host"}, "redis must be a string, not of type bytes.$"),
        ({"bipartit": True}, "Did you mean 'bipartite'"),
        ({"ouput": "m.csv"}, "Did you mean 'output'"),
        ({"output": "m.xlsx"}, "End its name in"),
    ],
)
def test_a_wrong_option_is_an_input_error(options, cause):
    with pytest.raises(fewpass.InputError, match=cause):
        fewpass.match(PATH, **options)


@pytest.mark.parametrize(
    "matching",
    [
        {(1, 2), (4, 3)},
        {1: 2, 3: 4}.items(),
        [["1", 2], [np.int32(3), "4"]],
        np.array([[1, 2], [3, 4]], np.uint8),
        pa.table({"dst": [2, 4], "src": [1, 3]}),
        pd.DataFrame({"src": [1, 3], "dst": [2, 4], "note": [None, 1.5]}),
        {"src": [1, 3], "dst": [2, 4]},
    ],
    ids=lambda matching: type(matching).__name__,
)
def test_a_matching_in_memory(matching):
    verdict = fewpass.verify(PATH, matching, [(2, None, -1), (3, "", -1)])
    assert verdict == fewpass.Verdict(2, 2, ())


def test_the_largest_ids_and_no_pairs_at_all():
    edges = np.array([[2**64 - 1, 1]], np.uint64)
    assert fewpass.verify(edges, [(2**64 - 1, 1)])
    assert not fewpass.verify(edges, [(-1, 1)])
    assert fewpass.verify(edges, []).matching_size == 0
    assert "misses the edge" in fewpass.verify(edges, [], []).problems[0]


@pytest.mark.parametrize(
    "matching",
    [
        *(None, 5, [1, 2], [(1, 2, 3)], [(1, 2), "ab"], {1: 2}, [(object(), 1)]),
        *({"src": [object()], "dst": [1]}, pa.table({"src": [1]})),
    ],
    ids=lambda matching: type(matching).__name__,
)
def test_what_is_no_matching_at_all_is_an_input_error(matching):
    with pytest.raises(fewpass.InputError, match="the matching"):
        fewpass.verify(PATH, matching)


def test_a_matching_that_is_a_list_of_strings_names_files():
    with pytest.raises(fewpass.InputError, match="ab does not exist"):
        fewpass.verify(PATH, ["ab"])


def test_it_works_beside_packages_of_the_same_names(tmp_path):
    packages = ["algorithms", "cli", "connectors", "pipelines", "state"]
    for name in packages:
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("OWNER = 'user'")
    script = (
        f"import pipelines, fewpass; print(fewpass.match({PATH}).matching_size);"
        f"print(*{{__import__(name).OWNER for name in {packages}}})"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert run.stdout.split() == ["2", "user"], run.stderr
