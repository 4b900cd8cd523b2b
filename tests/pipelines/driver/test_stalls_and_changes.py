"""Reads that stop moving, and input that changes without a trace in its size or time."""

import threading
from contextlib import nullcontext
from unittest import mock

import pytest

import fewpass
from fewpass.connectors.storage import disk
from fewpass.connectors.storage.backend import Status
from fewpass.errors import InfrastructureError, InputError
from fewpass.pipelines.driver import reads
from fewpass.pipelines.worker import collectors
from tests.support.graphs import maximum_size, write_avro, write_records
from tests.support.interruptions import BeforePass, Stopped, match_observed, skewed_edges
from tests.support.priced import RIDE_FIELDS, rides


@pytest.fixture
def timeless_disk(monkeypatch):
    """A write through a memory map may leave a file's times as they were."""
    monkeypatch.setattr(disk, "_status_of", lambda found: Status(found.st_size, "same"))


@pytest.mark.parametrize("field", ["dst", "value"])
def test_content_that_changes_between_passes_is_refused(tmp_path, server, timeless_disk, field):
    records, path = rides(seed=0), tmp_path / "rides.avro"

    def write():
        write_records(path, RIDE_FIELDS, records, sync_marker=b"x" * 16)

    def swap_two_cells():
        first, second = records[:2]
        first[field], second[field] = second[field], first[field]
        write()

    write()
    options = {"weight": "value"} if field == "value" else {"algorithm": "kt-two-pass"}
    with pytest.raises(InputError, match="content of the input changed between passes"):
        match_observed(
            path, BeforePass(2, swap_two_cells), redis=server.url, edges_per_vertex=4, **options
        )


class FreezingRunner:
    """Freezes before its last share, so many times."""

    share_count, threads = 3, 1

    def __init__(self, freezes):
        self.freezes, self.is_frozen, self.thaw = freezes, False, threading.Event()

    def run(self, tasks):
        self.is_frozen = False
        for share in tasks.elements:
            if share is tasks.elements[-1] and self.freezes:
                self.freezes, self.is_frozen = self.freezes - 1, True
                self.thaw.wait()
            tasks.work(share)


@pytest.mark.parametrize("freezes", [1, reads.ATTEMPTS])
def test_a_frozen_read_is_opened_again_or_ends_the_run(tmp_path, server, monkeypatch, freezes):
    edges, runner = skewed_edges(), FreezingRunner(freezes)
    path = write_avro(tmp_path / "g.avro", edges, sync_interval=50)
    monkeypatch.setattr(reads, "_stall_seconds", lambda: 0.2 if runner.is_frozen else 300)
    ending = pytest.raises(InfrastructureError, match="No worker has made progress")
    target = "fewpass.pipelines.driver.match_run.open_runner"
    with (
        mock.patch(target, return_value=nullcontext(runner)),
        ending if freezes > 1 else nullcontext(),
    ):
        assert fewpass.match(path, redis=server.url).matching_size == maximum_size(edges)
    runner.thaw.set()


def test_a_turn_whose_holder_died_is_taken_over(tmp_path, server, monkeypatch):
    class DyingOnce:
        share_count, threads = 2, 1

        def run(self, tasks):
            tasks.work(tasks.elements[0])
            with (
                mock.patch.object(collectors, "save_values", side_effect=Stopped),
                pytest.raises(Stopped),
            ):
                tasks.work(tasks.elements[1])
            tasks.work(tasks.elements[1])

    monkeypatch.setattr(collectors, "TURN_SECONDS", 0.05)
    edges, target = skewed_edges(), "fewpass.pipelines.driver.match_run.open_runner"
    path = write_avro(tmp_path / "g.avro", edges, sync_interval=50)
    with mock.patch(target, return_value=nullcontext(DyingOnce())):
        result = fewpass.match(path, redis=server.url, edges_per_vertex=2)
    assert result.optimal and result.matching_size == maximum_size(edges)
