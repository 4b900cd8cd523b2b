"""Ways to stop a run at a known point.

As a program, this is the `fewpass` command, stuck in compiled code after a given pass:

    python -m tests.support.interruptions PASS match ...
"""

import ctypes
import random
import signal
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from pathlib import Path
from unittest import mock

import numba
import pytest

from fewpass.cli.main import main
from fewpass.connectors.edges.opening import open_source
from fewpass.core.options import MatchOptions
from fewpass.pipelines.driver.beam_stream import BeamStream
from fewpass.pipelines.driver.match_run import run_match
from fewpass.pipelines.driver.observer import Observer
from tests.support.cluster import running
from tests.support.graphs import write_avro


class Stopped(BaseException):
    """Stands for Ctrl-C, which would end the tests."""


def skewed_edges(seed=0, vertices=120, edges=500):
    """With `edges_per_vertex=2`, the default algorithm needs several passes for these.

    Most of them are a band above a diagonal, which no small sample gets right.
    """
    dice, rows = random.Random(seed), vertices // 3
    others = vertices - 2 * rows
    band = [(row, row) for row in range(rows)]
    while len(band) < 0.8 * edges:
        row = dice.randrange(rows)
        band.append((row, min(row + dice.randint(1, 12), rows - 1)))
    found = [(others + 2 * row, others + 2 * column + 1) for row, column in band]
    found += [
        tuple(int(others * dice.random() ** 4) for _ in "uv") for _ in range(edges - len(band))
    ]
    dice.shuffle(found)
    return found


def write_parts(folder, edges, parts=4, id_type="long"):
    """Several files, so that each share has several batches."""
    folder.mkdir(exist_ok=True)
    for part in range(parts):
        write_avro(folder / f"{part:02}.avro", edges[part::parts], id_type, sync_interval=100)
    return folder


class BeforePass(Observer):
    def __init__(self, number, action):
        self._number, self._action = number, action

    def pass_advanced(self, number, done_bytes, total_bytes):
        if number == self._number:
            self._number = None
            self._action()


def match_observed(path, observer, **keywords):
    options = MatchOptions(**keywords)
    with open_source(path, options) as source, run_match(source, options, observer) as result:
        return result


def stop():
    raise Stopped


def stop_after_pass(number, path, **options):
    """Leave a run behind that has finished so many passes."""
    with pytest.raises(Stopped):
        match_observed(path, BeforePass(number + 1, stop), **options)


class _InlineRunner:
    share_count = threads = 1

    def run(self, tasks):
        for share in tasks.elements:
            tasks.work(share)


def without_beam():
    """Skips building pipelines, for tests that make hundreds of reads."""
    runner = nullcontext(_InlineRunner())
    return mock.patch("fewpass.pipelines.driver.match_run.open_runner", return_value=runner)


@contextmanager
def stuck_driver(after_pass, *arguments, **options):
    """A `fewpass` process that has finished that pass, and seems to be solving for ever."""
    command = [sys.executable, "-m", __name__, after_pass, *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with running(command, cwd=Path(__file__).parents[2], **pipes, **options) as process:
        assert process.stdout.readline() == "stuck\n", process.stderr.read()
        yield process


def _run_until_stuck(after_pass):
    sleep = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_uint)(("usleep", ctypes.CDLL(None)))

    @numba.njit("void()", nogil=True)
    def solve_for_ever():
        while True:
            sleep(10_000)

    def note_result(stream, *kept, original=BeamStream.note_result, **figures):
        original(stream, *kept, **figures)
        if stream.journal.finished_passes == after_pass:
            print("stuck", flush=True)
            solve_for_ever()

    BeamStream.note_result = note_result
    main()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits "ignore".
    _run_until_stuck(int(sys.argv.pop(1)))
