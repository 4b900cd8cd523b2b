"""A first pass that begins while the last share is still being copied."""

import gzip
import logging
import random
import threading
from contextlib import contextmanager
from dataclasses import replace
from itertools import count, pairwise

import pytest

import fewpass
from fewpass.connectors.edges import staging
from fewpass.connectors.edges.edge_source import FalseStart, Split, Stragglers
from fewpass.connectors.edges.opening import open_source
from fewpass.core.options import ReadOptions
from fewpass.pipelines import runner_executor
from fewpass.pipelines.driver.waves import LateSplits, cut_into_waves
from fewpass.pipelines.runners.tasks import Runner
from tests.support.concurrency import named_runner
from tests.support.graphs import write_avro
from tests.support.reading import save

DICE = random.Random(0)
ROWS = [f"{DICE.randrange(40)},{DICE.randrange(40, 90)},{n % 17 + 1}\n" for n in range(600)]
ENDS = {"src": "a", "dst": "b"}


class Straggling(Runner):
    """Its last copy waits until so many waves have been read."""

    threads, is_concurrent = 1, True

    @property
    def share_count(self):
        """The straggler holds up all but one worker."""
        return 1 if self._is_waiting else 3

    def __init__(self, waves):
        self._waves, self._may_copy, self.steps = waves, threading.Event(), []
        self._is_waiting = False

    def run(self, tasks):
        for element in tasks.elements:
            if tasks.label == "Copy to Avro" and element[0] == 2:
                self._is_waiting = not self._may_copy.is_set()
                assert self._may_copy.wait(120)
                self._is_waiting = False
            tasks.work(element)
        self.steps.append(tasks.label)
        if self.steps.count("Decode and filter") == self._waves:
            self._may_copy.set()


@pytest.fixture
def straggling(tmp_path, server, monkeypatch, small_waves, caplog):
    monkeypatch.setattr(staging, "MIN_SHARE_BYTES", 1)
    monkeypatch.setattr(runner_executor, "REPORT_SECONDS", 0)
    caplog.set_level(logging.INFO, "fewpass")

    @contextmanager
    def with_last_row(row, waves=1):
        for part, rows in enumerate((ROWS[:200], ROWS[200:400], [*ROWS[400:], row])):
            text = "".join(["a,b,w\n", *rows])
            save(tmp_path / f"{part}.csv.gz", gzip.compress(text.encode()))
        with named_runner(runner := Straggling(waves)) as keywords:
            yield keywords | ENDS | {"redis": server.url, "temp_dir": tmp_path / "_temp"}
        assert runner.steps.index("Copy to Avro") >= waves
        assert not list((tmp_path / "_temp").iterdir())

    return with_last_row


def figures(result):
    return [result.report[name] for name in ("total", "optimal", "edges", "vertices", "warnings")]


@pytest.mark.parametrize("waves", [1, 3])
@pytest.mark.parametrize("problem", [{}, {"weight": "w", "keep": "w"}], ids=["pairs", "weight"])
def test_the_late_share_joins_the_pass(straggling, tmp_path, caplog, problem, waves):
    with straggling("100,101,5\n", waves) as where:
        found = fewpass.match(tmp_path, **problem, **where, edges_per_vertex=4)
    assert figures(found) == figures(fewpass.match(tmp_path, **problem, **ENDS))
    assert (100, 101) in found.pairs() and "begins anew" not in caplog.text


def test_edges_that_fit_the_budget_survive_a_change_of_shares(straggling, tmp_path):
    with straggling("100,101,5\n", waves=3) as where:
        found = fewpass.match(tmp_path, **where, edges_per_vertex=11)
    distinct = {tuple(row.split(",")[:2]) for row in ROWS}
    assert found.passes == 1 and found.report["kept_edges"] == len(distinct) + 1


def test_a_copy_that_replaces_a_finished_one_is_a_false_start(tmp_path):
    paths = [write_avro(tmp_path / f"{part}.avro", [(part, 9)]) for part in range(3)]
    with open_source(paths, ReadOptions()) as source:
        whole = replace(source, files=source.files[1:])
        stragglers = Stragglers(0.5, lambda: True, lambda: whole)
        assert replace(whole, files=whole.files[:1], stragglers=stragglers).completed() is whole
        with pytest.raises(FalseStart):
            replace(whole, files=source.files[:2], stragglers=stragglers).completed()


def test_a_rule_reads_the_late_share_in_a_wave_of_its_own(straggling, tmp_path):
    with straggling("100,101,5\n") as where:
        found = fewpass.match(tmp_path, algorithm="greedy", **where)
    assert found.passes == 1 and found.report["edges"] == 601 and (100, 101) in found.pairs()


@pytest.mark.filterwarnings("ignore::fewpass.FewpassWarning")
@pytest.mark.parametrize("run_id", [None, "named"])
def test_a_late_text_id_makes_the_pass_begin_anew(straggling, tmp_path, caplog, run_id):
    with straggling("ann,bob,5\n") as where:
        found = fewpass.match(tmp_path, **where, run_id=run_id)
    assert figures(found) == figures(fewpass.match(tmp_path, **ENDS))
    assert ("ann", "bob") in found.pairs() and "begins anew" in caplog.text


def test_a_late_error_ends_the_run(straggling, tmp_path, server):
    refusal = pytest.raises(fewpass.InputError, match=r"^Line 202 of .*2\.csv\.gz")
    with straggling("7,,5\n") as where, refusal:
        fewpass.match(tmp_path, **where, run_id="bad")
    assert not server.connect().keys("*bad*")


@pytest.mark.parametrize("is_striped", [True, False])
def test_each_byte_is_in_one_share_whenever_the_late_splits_are_ready(is_striped):
    for dice in map(random.Random, range(200)):
        splits = [Split(file, 3, 3 + dice.randrange(90)) for file in range(6)]
        stops = [1 / 16, 1 / 4, 1.0] if is_striped else [1.0]
        looks, slow = count(), dice.randrange(4)
        late = LateSplits(0.3, lambda: next(looks) >= slow, lambda: splits[4:])  # noqa: B023
        shares = iter([dice.randint(1, 5) for _ in range(5)]).__next__
        waves = list(cut_into_waves(splits[:4], late, stops, shares, is_striped=is_striped))
        pieces = [piece for _, dealt in waves for share in dealt for piece in share]
        read, given = (
            sorted((each.file, at) for each in some for at in range(each.start, each.end))
            for some in (pieces, splits)
        )
        assert read == given and len(waves) == len(stops) + (slow >= len(stops))
        assert all(len(dealt) == wave.shares for wave, dealt in waves)
        assert (waves[0][0].start, waves[-1][0].stop) == (0, 1)
        assert all(a.stop == b.start < b.stop for (a, _), (b, _) in pairwise(waves))
