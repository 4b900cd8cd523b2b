"""Many small calls in one process. As a program, this makes them and prints their CPU seconds."""

import random
import sys
from collections.abc import Iterator
from statistics import median
from typing import TYPE_CHECKING

import psutil

import fewpass
from benchmarks.measure import measure
from benchmarks.page import Row

if TYPE_CHECKING:  # Its imports would count as those of the calls.
    from benchmarks.bench import Bench

CALLS, EDGES, VERTICES = 100, 50, 40


def in_one_process(bench: "Bench") -> Iterator[Row]:
    command = [sys.executable, "-m", __name__]
    measure(command)  # Compiles the kernels.
    runs = [map(float, measure(command).output.split()) for _ in range(bench.repeats)]
    first, total = map(median, zip(*runs, strict=True))
    yield {
        f"Calls on {EDGES} edges": CALLS,
        "CPU seconds in all": f"{total:.1f}",
        "The first, with imports": f"{first:.1f} s",
        "Each later call": f"{1000 * (total - first) / (CALLS - 1):.0f} ms",
    }


def _cpu_seconds() -> float:
    """Of this process and its children, both those that have ended and those that run."""
    tree = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return float(sum(sum(process.cpu_times()[:4]) for process in tree))


def _make_calls() -> None:
    dice = random.Random(0)
    for number in range(1, CALLS + 1):
        edges = [tuple(dice.sample(range(VERTICES), 2)) for _ in range(EDGES)]
        if not fewpass.match(edges).optimal:
            raise SystemExit("The result is not proven.")
        if number in (1, CALLS):
            print(_cpu_seconds())


if __name__ == "__main__":
    _make_calls()
