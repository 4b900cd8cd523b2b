"""What earlier releases stored. A sample is never edited: a new format gets new samples."""

import json
import shutil
from unittest import mock

import pytest

import fewpass
from fewpass.errors import InputError
from fewpass.state.journal import Journal
from fewpass.state.run_listing import open_records
from fewpass.state.store import FORMAT_VERSION, run_key
from tests.support.graphs import assert_is_matching, write_avro
from tests.support.interruptions import Stopped
from tests.support.stored_runs import SAMPLES, restore, run_sample

RESULTS = SAMPLES / "results-v1"
PATH_AND_LOOP = [(1, 2), (0, 1), (2, 3), (3, 3)]


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("run-*.json")), ids=lambda path: path.stem)
def test_a_stored_run_is_shown_and_resumed(path, server, tmp_path):
    sample = json.loads(path.read_text())
    restore(sample, server)
    with open_records(server) as records:
        shown = records.find("sample")
    assert (shown.state, shown.passes) == ("stopped", sample["passes"])

    result = run_sample(sample, server, tmp_path)

    assert result.report["resumed_from_pass"] == sample["passes"]
    assert result.matching_size == sample["matching_size"]
    assert result.optimal or sample["options"]["algorithm"] != "certified"
    mark = "'" * sample["options"].get("bipartite", False)
    edges = [f"{edge}{mark}".split("-") for edge in sample["edges"].split()]
    assert_is_matching([(u, v + mark) for u, v in result.pairs()], edges)


@pytest.mark.parametrize("name", ["whole-graph", "bipartite-last-read"])
def test_a_run_that_had_read_enough_reads_no_more(name, server, tmp_path):
    sample = json.loads((SAMPLES / f"run-v1-certified-{name}.json").read_text())
    restore(sample, server)
    assert run_sample(sample, server, tmp_path).passes == sample["passes"]


def test_a_migration_that_is_cut_short_is_made_again(server, tmp_path):
    sample = json.loads((SAMPLES / "run-v1-certified-later-read.json").read_text())
    restore(sample, server)
    with mock.patch.object(Journal, "save", side_effect=Stopped), pytest.raises(Stopped):
        run_sample(sample, server, tmp_path)
    result = run_sample(sample, server, tmp_path)
    assert result.optimal and result.report["resumed_from_pass"] == sample["passes"]


def test_a_state_folder_is_resumed(tmp_path):
    sample = json.loads((SAMPLES / "run-v1-certified-later-read.json").read_text())
    sample["options"]["state_dir"] = shutil.copytree(SAMPLES / "state-v1", tmp_path / "state")
    result = run_sample(sample, None, tmp_path)
    assert result.optimal and result.report["resumed_from_pass"] == sample["passes"]


@pytest.mark.parametrize("extension", ["avro", "parquet", "csv", "tsv", "jsonl"])
def test_a_matching_and_its_certificate_still_verify(extension):
    files = (RESULTS / f"{name}.{extension}" for name in ("matching", "certificate"))
    assert fewpass.verify(RESULTS / "edges.csv", *files).optimal


def test_a_converted_file_keeps_its_notes(server):
    result = fewpass.match(RESULTS / "converted.avro", algorithm="kmm-one-pass", redis=server.url)
    assert (result.report["graph_class"], result.report["edges"]) == ("bipartite", 7)
    assert result.report["guarantee_in_expectation"]


def test_a_report_keeps_every_field_of_the_first_format(server, tmp_path):
    def assert_kept(old, new):
        for name, value in old.items():
            assert type(new[name]) is type(value), name
            assert name in ("seconds", "per_pass") or new[name] == value, name

    sample = json.loads((SAMPLES / "report-v1.json").read_text())
    path, written = write_avro(tmp_path / "g.avro", PATH_AND_LOOP), tmp_path / "report.json"
    fewpass.match(path, algorithm="kt-two-pass", redis=server.url, report=written)
    report = json.loads(written.read_text())
    assert_kept(sample, report)
    for old, new in zip(sample["per_pass"], report["per_pass"], strict=True):
        assert_kept(old, new)


def test_a_run_of_a_later_format_is_refused_but_can_be_deleted(server, tmp_path):
    path = write_avro(tmp_path / "g.avro", PATH_AND_LOOP)
    with server.connect() as client:
        client.hset(run_key("later", FORMAT_VERSION + 1), "journal", "not JSON")
    with pytest.raises(InputError, match="format of a later release"):
        fewpass.match(path, redis=server.url, run_id="later")
    with open_records(server) as records:
        assert records.find("later").state == "unreadable"
        records.delete("later", force=False)
    assert fewpass.match(path, redis=server.url, run_id="later").optimal
