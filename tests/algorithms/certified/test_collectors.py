"""What a collector says of the edges that it has dropped, with any waves, shares and threads."""

import numpy as np
import pytest

from fewpass.algorithms.certified.cardinality.sampling import Sampler
from fewpass.algorithms.certified.weighted.keys import least_reduced_cost
from fewpass.algorithms.certified.weighted.pricing import Pricer
from fewpass.algorithms.solvers.edge_set import pack_all
from fewpass.algorithms.stream import EdgeBudget
from fewpass.core.schema import to_stored
from tests.support.streams import ArrayStream

pytestmark = pytest.mark.usefixtures("small_waves")


def random_stream(seed, **cuts):
    """Even or lopsided, and shuffled or sorted."""
    dice = np.random.default_rng(seed)
    vertices, powers = dice.integers(5, 200), dice.choice([1, 5], 2)
    edges = (vertices * dice.random((vertices * dice.integers(3, 30), 2)) ** powers).astype(int)
    edges = edges[edges[:, 0] != edges[:, 1]]
    edges = edges[np.argsort(edges[:, 0])] if seed % 3 == 0 else edges
    cuts = {"shares": dice.choice([1, 2, 3, 7]), "batch_size": dice.choice([30, 500]), **cuts}
    return ArrayStream(edges, values=dice.integers(-5, 1000, len(edges)), **cuts)


@pytest.mark.parametrize("graphs", [60, pytest.param(3000, marks=pytest.mark.soak)])
def test_each_edge_that_a_sample_lacks_has_left_a_note(graphs):
    kinds_of_note = set()
    for stream in map(random_stream, range(graphs)):
        (sample,) = stream.read(Sampler(EdgeBudget(2), 0, len(stream.edges)))
        assert len(sample.kept) <= 2 * stream.vertices
        u, v = stream.edges[~np.isin(pack_all(stream.edges), sample.kept)].T
        roots = sample.component
        while (roots != (higher := np.where(roots == -1, -1, roots[roots]))).any():
            roots = higher
        is_marked = sample.is_high_degree[u] | sample.is_high_degree[v]
        assert np.all(is_marked | ((roots[u] == roots[v]) & (roots[u] != -1)))
        kinds_of_note |= set(is_marked.tolist())
    assert kinds_of_note == {True, False}


@pytest.mark.parametrize("graphs", [60, pytest.param(3000, marks=pytest.mark.soak)])
def test_thresholds_bound_each_dropped_edge_at_both_ends(graphs):
    for stream in map(random_stream, range(graphs)):
        (found,) = stream.read(Pricer(EdgeBudget(4), 1, 0))
        assert len(found.kept) <= 4 * stream.vertices
        assert np.array_equal(found.degree, np.bincount(stream.edges.ravel()))
        assert (found.lowest_gain, found.highest_gain) == (min(stream.values), max(stream.values))
        gains = dict(zip(found.kept.packed.tolist(), found.kept.gains, strict=True))
        is_dropped = stream.values > [gains.get(each, -np.inf) for each in pack_all(stream.edges)]
        least = least_reduced_cost(found.thresholds.min(axis=1))
        assert np.all(-stream.values[is_dropped] >= least[stream.edges[is_dropped]].T)


@pytest.mark.parametrize("shares", [1, 3])
def test_no_result_depends_on_the_threads(shares, monkeypatch):
    monkeypatch.setattr("fewpass.core.threads.MIN_ROWS_PER_THREAD", 5)
    monkeypatch.setattr("fewpass.core.sorting.MIN_KEYS", 40)
    monkeypatch.setattr("fewpass.algorithms.certified.cardinality.sampling.PIECE_EDGES", 50)

    def found_by(threads, seed):
        stream = random_stream(seed, shares=shares, batch_size=100, round_size=5, threads=threads)
        steps = Sampler(EdgeBudget(2), 0, len(stream.edges)), Pricer(EdgeBudget(4), 1, 0)
        return list(map(to_stored, stream.read(*steps)))

    for seed in range(4):
        np.testing.assert_equal(found_by(3, seed), found_by(1, seed))


def test_the_edges_that_shares_send_do_not_grow_with_their_number(monkeypatch):
    monkeypatch.setattr("fewpass.algorithms.collector.MIN_WAVE_EDGES", 2000)
    dice = np.random.default_rng(0)
    edges = dice.integers(500, size=(130_000, 2)) + np.array([0, 500])

    def sent_by(shares):
        stream = ArrayStream(edges, values=dice.random(len(edges)), shares=shares)
        stream.read(Sampler(EdgeBudget(8), 0, len(edges)), Pricer(EdgeBudget(8), 1, 0))
        sent = (getattr(each, "kept", each) for each in stream.sent if not hasattr(each, "joined"))
        return sum(map(len, sent))

    assert sent_by(32) < 1.3 * sent_by(8) < len(edges)
