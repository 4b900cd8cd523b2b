"""Samples of stored runs, which later releases must be able to resume.

This writes the sample of an algorithm for the current format, stopped after so many passes:

    python -m tests.support.stored_runs ALGORITHM [PASSES]
"""

import base64
import json
import sys
import tempfile
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fewpass.algorithms import catalogue
from fewpass.algorithms.graph_class import GraphClass
from fewpass.connectors.edges.opening import open_source
from fewpass.core.options import MatchOptions
from fewpass.pipelines.driver.match_run import run_match
from fewpass.pipelines.driver.observer import Observer
from fewpass.state.embedded import embedded_server
from fewpass.state.lease import process_name
from fewpass.state.store import FORMAT_VERSION, run_key
from tests.support.graphs import write_avro
from tests.support.interruptions import BeforePass, Stopped, skewed_edges, stop

SAMPLES = Path(__file__).parents[1] / "releases" / "samples"


def run_sample(sample, server, folder, observer=None):
    """Run the sample's command, with an input file that has the same name and age everywhere."""
    edges = [edge.split("-") for edge in sample["edges"].split()]
    path = write_avro(Path(folder, "edges.avro"), edges, "string")
    options = MatchOptions(**sample["options"], redis=server and server.url)
    with open_source(path, options) as source:
        original = replace(source.originals[0], path="/logs/edges.avro", size=1, version="1")
        source = replace(source, originals=[original])
        with run_match(source, options, observer or Observer()) as result:
            return result


def restore(sample, server):
    packed = {name: zlib.decompress(base64.b64decode(v)) for name, v in sample["binary"].items()}
    with server.connect() as client:
        client.hset(sample["key"], mapping={**sample["text"], **packed})


def make_sample(algorithm, passes):
    is_general = GraphClass.GENERAL in catalogue.find(algorithm).guarantees
    options = {"algorithm": algorithm, "bipartite": not is_general, "edges_per_vertex": 2}
    edges = " ".join(f"v{u}-v{v}" for u, v in skewed_edges(1, vertices=40, edges=100))
    sample = {"options": {**options, "run_id": "sample"}, "edges": edges, "passes": passes}
    with embedded_server() as server, tempfile.TemporaryDirectory() as folder:
        with suppress(Stopped):
            run_sample(sample, server, folder, BeforePass(passes + 1, stop))
        fields = server.connect().hgetall(run_key("sample"))
        if not fields:
            sys.exit(f"{algorithm} had finished by pass {passes}, so there is no run to store.")
        sample["matching_size"] = run_sample(sample, server, folder).matching_size
    sample |= {"key": run_key("sample"), "text": {}, "binary": {}}
    for name, value in sorted(fields.items()):
        if value.isascii() and value.decode().isprintable():
            sample["text"][name.decode()] = value.decode().replace(process_name(), "driver:1")
        else:
            sample["binary"][name.decode()] = base64.b64encode(zlib.compress(value)).decode()
    return sample


if __name__ == "__main__":
    name, passes = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 1
    target = SAMPLES / f"run-v{FORMAT_VERSION}-{name}.json"
    target.write_text(json.dumps(make_sample(name, passes), indent=1) + "\n")
    print(target)
