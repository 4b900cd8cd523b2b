"""Tasks that are repeated, late, lost or stuck, with threads for workers."""

import logging
import threading
from contextlib import suppress
from pathlib import Path

import pytest

from fewpass.connectors.storage.files import StoredFile
from fewpass.connectors.storage.temporary import TemporaryFiles, create
from fewpass.errors import InfrastructureError, InputError
from fewpass.pipelines import runner_executor
from fewpass.pipelines.runner_executor import RunnerExecutor
from fewpass.pipelines.runners import watchdog
from tests.support.object_stores import s3, s3_server  # noqa: F401


class Runner:
    share_count, threads = 3, 1

    def __init__(self, run):
        self.run = run


def in_order(tasks):
    for element in tasks.elements:
        tasks.work(element)


def multiply(share, factor, task):
    return share * factor, task.is_on_driver


def results(run, temp_dir, work=multiply):
    executor = RunnerExecutor(lambda: Runner(run), 1)
    with TemporaryFiles(str(temp_dir)) as temporary:
        return list(executor.map("Multiply", work, [1, 2, 3], 10, temporary))


def test_a_task_that_died_half_way_is_harmless(tmp_path):
    deaths = [SystemExit]

    def work(share, factor, task):
        with create(task.new_path(".avro")):
            if share == 2 and deaths:
                raise deaths.pop()
        return share * factor

    def run(tasks):
        with suppress(SystemExit):
            in_order(tasks)
        in_order(tasks)

    assert results(run, tmp_path, work) == [10, 20, 30]
    assert not deaths and not list(tmp_path.iterdir())


def test_the_driver_does_a_task_that_the_runner_lost(tmp_path, caplog):
    caplog.set_level(logging.INFO, "fewpass")
    found = results(lambda tasks: tasks.work(tasks.elements[1]), tmp_path)
    assert found == [(10, True), (20, False), (30, True)]
    (note,) = caplog.messages
    assert "takes over the step 'Multiply'" in note and "--temp-dir" in note


def test_the_driver_does_a_task_whose_file_the_worker_lacks(tmp_path, caplog):
    def work(share, factor, task):
        task.require([StoredFile(str(tmp_path / "absent"), 5, "")] * (share == 3))
        return task.is_on_driver

    caplog.set_level(logging.INFO, "fewpass")
    assert results(in_order, tmp_path, work) == [False, False, True]
    assert f"cannot see {tmp_path}/absent" in caplog.text


def test_the_driver_does_all_tasks_if_there_is_no_temporary_folder(tmp_path):
    (tmp_path / "file").touch()
    assert results(in_order, tmp_path / "file") == [(10, True), (20, True), (30, True)]


def test_the_error_of_the_earliest_share_is_raised(tmp_path):
    def work(share, factor, task):
        if share > 1:
            raise InputError(f"Share {share} is bad.")

    with pytest.raises(InputError, match=r"^Share 2 is bad\.$"):
        results(lambda tasks: list(map(tasks.work, tasks.elements[::-1])), tmp_path, work)


def test_a_result_that_was_changed_is_not_loaded(tmp_path):
    def run(tasks):
        in_order(tasks)
        first, second, _ = sorted(tmp_path.glob("*/*.result"))
        first.write_bytes(second.read_bytes())

    with pytest.raises(InfrastructureError, match="changed after it was written"):
        results(run, tmp_path)


@pytest.mark.parametrize("freezes", [1, watchdog.ATTEMPTS])
def test_a_stuck_task_is_run_again_or_ends_the_command(tmp_path, monkeypatch, freezes):
    thaw, frozen, pipelines = threading.Event(), threading.Event(), []

    def run(tasks):
        pipelines.append(len(tasks.elements))
        for element in tasks.elements[:-1]:
            tasks.work(element)
        if len(pipelines) <= freezes:
            frozen.set()
            thaw.wait()
        tasks.work(tasks.elements[-1])

    monkeypatch.setattr(Runner, "abandon", lambda *_: frozen.clear(), raising=False)
    monkeypatch.setattr(runner_executor, "REPORT_SECONDS", 0)
    monkeypatch.setattr(watchdog, "stall_seconds", lambda: 0 if frozen.is_set() else 300)
    try:
        if freezes == 1:
            assert results(run, tmp_path) == [(10, False), (20, False), (30, False)]
        else:
            with pytest.raises(InfrastructureError, match="No worker has made progress"):
                results(run, tmp_path)
    finally:
        thaw.set()
    assert pipelines == [3, 1, 1][: freezes + 1]


@pytest.mark.parametrize("place", ["disk", "bucket"])
def test_a_task_that_outlives_the_command_leaves_nothing(tmp_path, request, place):
    bucket = request.getfixturevalue("s3") if place == "bucket" else None
    started, has_ended, late = threading.Event(), threading.Event(), []

    def work(share, factor, task):
        if threading.current_thread() in late:
            started.set()
            has_ended.wait()
        with create(path := task.new_path(".avro")) as file:
            file.write(b"edges")
        return Path(path).suffix

    def run(tasks):
        late.append(threading.Thread(target=tasks.work, args=[tasks.elements[0]]))
        late[0].start()
        started.wait()
        in_order(tasks)

    try:
        assert results(run, bucket.url("temp") if bucket else tmp_path, work) == [".avro"] * 3
    finally:
        has_ended.set()
        late[0].join()
    assert not (bucket.keys() if bucket else list(tmp_path.iterdir()))
