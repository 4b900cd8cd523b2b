"""The algorithms with many reads, on the real path: Beam, Redis and worker processes."""

import random
from itertools import chain
from unittest import mock

import pytest

import fewpass
from fewpass.connectors.edges.edge_source import Reader
from fewpass.errors import InfrastructureError
from fewpass.pipelines.driver.reads import Read
from tests.algorithms.papers.hard_instances import blocks_that_halve_greedy, quick_and_long
from tests.algorithms.papers.test_farhadi import layered_graph
from tests.algorithms.papers.test_tirodkar import MISSED_BY_ALGORITHM_2, long_path
from tests.algorithms.papers.variants import BIPARTITE, GENERAL, TRIANGLE_FREE
from tests.pipelines.driver.test_papers_end_to_end import write_blocks
from tests.support.concurrency import unruly_workers
from tests.support.graphs import assert_is_matching, maximum_size, write_avro
from tests.support.streams import run_algorithm

VARIANTS = [
    # Without triangles, these algorithms do just what they do on any graph.
    pytest.param(name, each, marks=[pytest.mark.soak] * (each is TRIANGLE_FREE))
    for name in ("tirodkar", "farhadi", "farhadi-short-paths")
    for each in (BIPARTITE, TRIANGLE_FREE, GENERAL)
]
PARAMETERS = {"epsilon": 0.3, "tau": 0.1}

#: Paths whose middle edges come first, beside a core that makes the recursion go deep.
EDGES = [(102, 101), (104, 103), (106, 105), *layered_graph(random.Random(0))]
EDGES += [(100, 101), (102, 103), (104, 105), (106, 107)]


def match(tmp_path, server, edges, name, graph_class, **options):
    """Run on a file, and have `verify` accept the matching and the certificate."""
    path = tmp_path / "g.avro"
    if not path.exists():
        write_avro(path, edges, sync_interval=40)
    outputs = {"output": tmp_path / "m.avro", "certificate": tmp_path / "c.avro"}
    classes = {"bipartite": graph_class is BIPARTITE, "triangle_free": graph_class is TRIANGLE_FREE}
    options = {**PARAMETERS, **classes, **outputs, **options}
    result = fewpass.match(path, algorithm=name, redis=server.url, **options)
    assert_is_matching(result.pairs(), edges)
    assert result.matching_size >= result.report["guarantee"] * maximum_size(edges) - 1e-9
    assert [each["edges"] for each in result.report["per_pass"]] == [len(edges)] * result.passes
    sizes = [each["size"] for each in result.report["per_pass"]]
    assert sizes == sorted(sizes) and sizes[-1] == len(result.pairs())
    return result


def assert_verified(tmp_path, graph_class, result):
    files = (tmp_path / name for name in ("g.avro", "m.avro", "c.avro"))
    assert (
        fewpass.verify(*files, bipartite=graph_class is BIPARTITE).upper_bound == result.upper_bound
    )


@pytest.fixture
def records_read(monkeypatch):
    """The size of each batch that this process has decoded for an algorithm."""
    sizes, read, make = [], Reader.read, Read.make

    def counting(reader, splits, threads, prepare):
        def count_and_prepare(batch):
            sizes.append(batch.records)
            return prepare(batch)

        return read(reader, splits, threads, count_and_prepare)

    def make_and_count(*arguments, **options):
        with mock.patch.object(Reader, "read", counting):
            return make(*arguments, **options)

    monkeypatch.setattr(Read, "make", make_and_count)
    return sizes


@pytest.mark.parametrize(("name", "graph_class"), VARIANTS)
def test_one_worker_reads_the_input_once_a_pass(tmp_path, server, records_read, name, graph_class):
    result = match(tmp_path, server, EDGES, name, graph_class, workers=1)
    assert sum(records_read) == result.passes * len(EDGES)
    assert (result.passes == 1) == (name != "tirodkar")
    assert result.matching_size > run_algorithm("greedy", EDGES).size
    assert_verified(tmp_path, graph_class, result)


@pytest.mark.parametrize(("name", "graph_class"), VARIANTS)
def test_processes_with_overlapping_and_repeated_shares(tmp_path, server, pool, name, graph_class):
    blocks = blocks_that_halve_greedy(graph_class, random.Random(0), paths=20)
    write_blocks(tmp_path / "g.avro", blocks)
    with unruly_workers(pool):
        result = match(tmp_path, server, [*chain(*blocks)], name, graph_class)
    assert result.matching_size > 20
    assert result.report["guarantee"] == pytest.approx(1 / 1.3 if name == "tirodkar" else 1 / 2)
    assert_verified(tmp_path, graph_class, result)


@pytest.mark.parametrize("name", ["tirodkar", "farhadi", "farhadi-short-paths"])
@pytest.mark.parametrize("edges", [[], [(0, 1)]], ids=len)
def test_next_to_no_edges(tmp_path, server, name, edges):
    result = match(tmp_path, server, edges, name, BIPARTITE)
    assert (result.matching_size, result.passes, result.optimal) == (len(edges), 1, True)


def test_a_run_cut_short_reports_what_each_pass_has_earned(tmp_path, server):
    edges = [*long_path(1), *long_path(2, first=4), *long_path(9, first=10)]
    result = match(tmp_path, server, edges, "tirodkar", GENERAL, max_passes=4)
    assert [each["size"] for each in result.report["per_pass"]] == [12, 13, 13, 14]
    assert result.report["guarantee"] == 1 / 2


@pytest.mark.parametrize(
    ("name", "graph_class", "edges"),
    [
        ("tirodkar", BIPARTITE, EDGES),
        ("tirodkar", GENERAL, MISSED_BY_ALGORITHM_2),
        ("farhadi", GENERAL, EDGES),
    ],
    ids=["phases", "check", "slices"],
)
@quick_and_long("reads", 4, 1)
def test_a_run_that_fails_every_few_reads_ends_the_same(
    tmp_path, server, monkeypatch, records_read, name, graph_class, edges, reads
):
    whole = match(tmp_path, server, edges, name, graph_class, epsilon=0.1)
    make, has_read, failures = Read.make, [], 0

    def make_a_few_reads_only(*arguments, **options):
        if len(has_read) == reads:
            raise InfrastructureError("The runner is gone.")
        has_read.append(True)
        return make(*arguments, **options)

    monkeypatch.setattr(Read, "make", make_a_few_reads_only)
    records_read.clear()
    while True:
        has_read.clear()
        try:
            resumed = match(
                tmp_path, server, edges, name, graph_class, epsilon=0.1, run_id=tmp_path.name
            )
            break
        except InfrastructureError:
            failures += 1
            assert failures < 50
    assert failures >= 5 // reads
    assert sum(records_read) == whole.passes * len(edges)
    assert resumed.pairs() == whole.pairs()
    for field in ("passes", "guarantee", "upper_bound", "kept_edges"):
        assert resumed.report[field] == whole.report[field]
