"""Reads that stop moving, and input that changes without a trace in its size or time."""

import threading
from collections import Counter
from contextlib import nullcontext
from unittest import mock

import numpy as np
import pytest

import fewpass
from fewpass.connectors.storage import disk
from fewpass.connectors.storage.backend import Status
from fewpass.errors import InfrastructureError, InputError
from fewpass.pipelines.runners import watchdog
from fewpass.pipelines.runners.tasks import Runner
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


class FreezingRunner(Runner):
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


@pytest.mark.parametrize("freezes", [1, watchdog.ATTEMPTS])
def test_a_frozen_read_is_opened_again_or_ends_the_run(tmp_path, server, monkeypatch, freezes):
    edges, runner = skewed_edges(), FreezingRunner(freezes)
    path = write_avro(tmp_path / "g.avro", edges, sync_interval=50)
    monkeypatch.setattr(watchdog, "stall_seconds", lambda: 0.2 if runner.is_frozen else 300)
    ending = pytest.raises(InfrastructureError, match="No worker has made progress")
    target = "fewpass.pipelines.driver.match_run.open_runner"
    with (
        mock.patch(target, return_value=nullcontext(runner)),
        ending if freezes > 1 else nullcontext(),
    ):
        assert fewpass.match(path, redis=server.url).matching_size == maximum_size(edges)
    runner.thaw.set()


@pytest.mark.parametrize("options", [{}, {"weight": "value"}], ids=["pairs", "weight"])
def test_tasks_that_die_half_way_leave_no_trace(tmp_path, server, small_waves, options):
    class DyingOnce:
        """Each task first stops after it has stored some of its findings."""

        share_count, threads, labels = 3, 1, Counter()

        def run(self, tasks):
            self.labels[tasks.label] += 1
            for task in tasks.elements:
                with mock.patch.object(collectors, "save_values", spoil), pytest.raises(Stopped):
                    tasks.work(task)
                tasks.work(task)

    def spoil(store, name, values, save=collectors.save_values):
        save(store, name, {"kept": np.arange(9), "packed": np.arange(9)})
        raise Stopped

    path = write_records(tmp_path / "g.avro", RIDE_FIELDS, rides(seed=0), sync_interval=50)
    options = {**options, "redis": server.url, "edges_per_vertex": 4}
    target = "fewpass.pipelines.driver.match_run.open_runner"
    with mock.patch(target, return_value=nullcontext(DyingOnce())):
        result = fewpass.match(path, **options)
    assert result.optimal and result.total == fewpass.match(path, **options).total
    assert DyingOnce.labels["Reduce"] == DyingOnce.labels["Decode and filter"] > result.passes
