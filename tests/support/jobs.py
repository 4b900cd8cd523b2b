"""A job in a temporary folder, with daily logs."""

import json
import sys
from contextlib import contextmanager
from datetime import date

import fastavro

from fewpass.pipelines.driver.observer import Observer
from fewpass.pipelines.jobs.job_file import read_job
from fewpass.pipelines.jobs.job_run import run_job
from tests.support.graphs import write_avro

_recordings = []


def _record(event, arguments):
    if _recordings and event == "open":
        _recordings[-1].add(str(arguments[0]))


sys.addaudithook(_record)


@contextmanager
def opened_files():
    """The paths that this process asks the system to open during the block, in any thread."""
    _recordings.append(set())
    try:
        yield _recordings[-1]
    finally:
        _recordings.pop()


def write_job(path, **values):
    lines = [f"{key} = {json.dumps(value)}\n" for key, value in values.items() if value is not None]
    path.write_text("".join(lines))
    return str(path)


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


class Site:
    """Days are those of March 2026."""

    def __init__(self, root, **values):
        self.root = root
        self.values = {
            "input": f"{root}/logs/{{date}}",
            "output": f"{root}/out/{{date}}/",
            **values,
        }

    def job_file(self, **values):
        return write_job(self.root / "riders.toml", **self.values | values)

    def log(self, day, name, edges, id_type="long"):
        folder = self.root / "logs" / f"2026-03-{day:02}"
        folder.mkdir(parents=True, exist_ok=True)
        return write_avro(folder / f"{name}.avro", edges, id_type)

    def run(self, day=1, observer=None, **values):
        job = read_job(self.job_file(**values))
        return run_job(job, date(2026, 3, day), observer or Observer())

    def out(self, day=1):
        return self.root / "out" / f"2026-03-{day:02}"

    def contents(self, day=1):
        return {path.name: path.read_bytes() for path in self.out(day).iterdir()}

    def rows(self, table, day=1):
        with open(self.out(day) / f"{table}.avro", "rb") as file:
            return [tuple(row.values()) for row in fastavro.reader(file)]
