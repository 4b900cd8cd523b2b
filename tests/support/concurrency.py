"""A runner that treats shares as badly as Beam may: out of order, at once, and more than once."""

import multiprocessing
import random
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from unittest import mock

from fewpass.pipelines.runner_executor import RunnerExecutor
from fewpass.pipelines.runners.tasks import Runner


class UnrulyRunner(Runner):
    share_count = 6
    threads = 1

    def __init__(self, pool, seed):
        self._pool, self._random = pool, random.Random(seed)

    def run(self, tasks):
        twins = [[each] * self._random.choice([1, 2, 3]) for each in tasks.elements]
        self._random.shuffle(twins)
        for future in [self._pool.submit(tasks.work, each) for twin in twins for each in twin]:
            future.result()


def worker_pool():
    return ProcessPoolExecutor(3, multiprocessing.get_context("spawn"))


@contextmanager
def unruly_workers(pool, seed=0):
    """Make `fewpass.match` hand its shares to the pool's processes."""
    runner = nullcontext(UnrulyRunner(pool, seed))
    with (
        mock.patch("fewpass.pipelines.driver.match_run.open_runner", return_value=runner),
        mock.patch("fewpass.algorithms.collector.MIN_WAVE_EDGES", 100),
    ):
        yield


@contextmanager
def unruly_executor(seed=0, shares=6):
    """An executor whose workers are threads, so that they see the constants that a test patches."""
    with ThreadPoolExecutor(3) as pool:
        runner = UnrulyRunner(pool, seed)
        runner.share_count = shares
        yield RunnerExecutor(lambda: runner, 1)


@contextmanager
def named_runner(runner):
    """Keywords with which a command copies, verifies or converts on that runner."""
    target = "fewpass.pipelines.runners.runner_choice.open_runner"
    with mock.patch(target, return_value=nullcontext(runner)):
        yield {"runner": "a test's own"}
