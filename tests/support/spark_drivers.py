"""Programs that use Spark, which `test_spark.py` runs in Spark's network. Each prints JSON.

python -m tests.support.spark_drivers NAME ARGUMENTS_AS_JSON
"""

import json
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import psutil
import pytest
from pyspark import SparkContext
from pyspark.sql import SparkSession

import fewpass
from fewpass.core.options import MatchOptions
from fewpass.pipelines.runners.runner_choice import open_runner
from fewpass.pipelines.runners.spark_runner import SparkRunner
from fewpass.pipelines.runners.tasks import Tasks
from fewpass.state.store import Store
from tests.support.cluster import wait_until


def losing_a_worker(graph, victim, options):
    """The worker, its executor and its Python die with a part of a share's effects in Redis."""

    def work_or_die(work, element):
        def write_and_die(*arguments, write=Store.write, **keywords):
            write(*arguments, **keywords)
            os.killpg(victim, signal.SIGKILL)
            os.killpg(0, signal.SIGKILL)

        if os.getsid(0) == victim:
            Store.write = write_and_die
        work(element)

    def run(runner, tasks, run=SparkRunner.run):
        run(runner, replace(tasks, work=partial(work_or_die, tasks.work)))

    def wait_for_both(runner, check=SparkRunner.check_workers):
        wait_until(lambda: runner.share_count == 2)
        check(runner)

    SparkRunner.run, SparkRunner.check_workers = run, wait_for_both
    result = fewpass.match(graph, **options)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert SparkContext._active_spark_context is None and not psutil.Process().children()
    return {"report": result.report, "is_proven": is_proven(graph, result)}


def is_proven(graph, result):
    return fewpass.verify(graph, result).optimal


def in_a_session(graph, folder):
    session = SparkSession.builder.getOrCreate()
    context, folder = session.sparkContext, Path(folder)
    context.setJobGroup("mine", "The caller's own")
    result = fewpass.match(graph, runner="pyspark", edges_per_vertex=2)
    with pytest.raises(fewpass.InputError, match="already has a Spark session"):
        fewpass.match(graph, runner="pyspark", spark_master="local[5]")

    def note(name):
        (folder / f"{name}-{os.getpid()}").touch()

    def hang_or_fail(element):
        note("begun")
        if element == "fail":
            raise fewpass.InputError("No good.")
        time.sleep(600)

    def is_idle():
        return not context.statusTracker().getActiveJobsIds()

    with open_runner(MatchOptions(runner="pyspark")) as runner, ThreadPoolExecutor(1) as pool:
        job = pool.submit(runner.run, hanging := Tasks("Hang", hang_or_fail, ["hang"]))
        wait_until(lambda: list(folder.glob("begun-*")))
        wait_until(lambda: runner.share_count == 1, 20)
        runner.run(Tasks("Beside", note, ["beside"]))
        assert list(folder.glob("beside-*")) and not job.done()
        runner.abandon(hanging)
        job.result(60)
        wait_until(is_idle)
        with pytest.raises(fewpass.InputError, match=r"^No good\.$"):
            runner.run(Tasks("Fail", hang_or_fail, ["hang", "fail"]))
        wait_until(is_idle)
        with pytest.raises(fewpass.InfrastructureError, match="Python worker exited"):
            runner.run(Tasks("Crash", os._exit, [1]))
        runner.run(Tasks("Note", note, ["noted"], partial(note, "released")))
    assert list(folder.glob("released-*"))
    assert context.getLocalProperty("spark.jobGroup.id") == "mine"
    assert context.parallelize(range(4)).sum() == 6
    return {"report": result.report, "is_proven": is_proven(graph, result)}


def in_two_threads_and_again(graph):
    """The second run outlasts the first, whose context it shares."""
    options, has_first_ended = {"runner": "pyspark", "spark_master": "local[1]"}, threading.Event()

    def second():
        with open_runner(MatchOptions(**options)):
            has_second_begun.set()
            has_first_ended.wait()
            return fewpass.match(graph, **options)

    has_second_begun = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        with open_runner(MatchOptions(**options)):
            outlasting = pool.submit(second)
            has_second_begun.wait(120)
        has_first_ended.set()
    assert SparkContext._active_spark_context is None
    return [outlasting.result().optimal, fewpass.match(graph, **options).optimal]


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits "ignore".
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
