"""Graphs of each class: random ones, and ones that a search has made hard for an algorithm."""

from collections import defaultdict
from itertools import accumulate

import pytest

from fewpass.algorithms.graph_class import GraphClass
from tests.support.graphs import random_graph


def quick_and_long(name, quick, long):
    """Run a sweep briefly in every test run, and at length in the soak."""
    return pytest.mark.parametrize(name, [quick, pytest.param(long, marks=pytest.mark.soak)])


def without_triangles(edges):
    neighbours, kept = defaultdict(set), []
    for u, v in edges:
        if u == v or not neighbours[u] & neighbours[v]:
            kept.append((u, v))
            neighbours[u] |= {v} - {u}
            neighbours[v] |= {u} - {v}
    return kept


def _contested_hubs(random, bipartite):
    """A matching, then wings that crowd at a few free vertices and so reach their degree limits."""
    pairs, free = random.randint(6, 12), random.randint(2, 8)
    edges = [(2 * i, 2 * i + 1) for i in range(pairs)]
    for _ in range(random.randint(pairs, 3 * pairs)):
        covered, hub = random.randrange(2 * pairs), 2 * pairs + int(free * random.random() ** 3)
        if bipartite:
            edges.append((covered & ~1, hub) if hub % 2 else (hub, covered | 1))
        else:
            edges.append(random.choice([(covered, hub), (hub, covered)]))
    return edges


def random_graph_of(graph_class, random):
    bipartite = graph_class is GraphClass.BIPARTITE
    if random.random() < 0.4:
        edges = _contested_hubs(random, bipartite)
    else:
        edges = random_graph(random, 30, bipartite)
    return without_triangles(edges) if graph_class is GraphClass.TRIANGLE_FREE else edges


def search(size_on, graph_class, path_lengths, steps, random):
    """Look for a stream with a perfect matching on which `size_on` is small.

    The stream opens with a maximal matching whose augmenting paths have the given numbers of
    unmatched edges, and closes with those edges. In between, a random walk adds, drops, moves and
    repeats edges, and takes each step that is no worse. Yields the streams taken, with their size.
    """
    pairs = sum(path_lengths)
    path_ends = set(accumulate(path_lengths))
    opening = [(2 * i, 2 * i + 3) for i in range(pairs) if i + 1 not in path_ends]
    middle, closing = [], [(2 * i, 2 * i + 1) for i in range(pairs)]
    best = pairs
    for _ in range(steps):
        trial = list(middle)
        for _ in range(random.randint(1, 3)):
            _mutate(trial, graph_class, pairs, random)
        edges = opening + trial + closing
        if graph_class is GraphClass.TRIANGLE_FREE and without_triangles(edges) != edges:
            continue
        if (size := size_on(edges)) <= best:
            middle, best = trial, size
            yield edges, size


def _mutate(edges, graph_class, pairs, random):
    move = (
        random.choice(["add", "add", "add", "drop", "drop", "move", "repeat"]) if edges else "add"
    )
    is_bipartite = graph_class is GraphClass.BIPARTITE
    if move == "drop" or len(edges) > 3 * pairs:
        edges.pop(random.randrange(len(edges)))
        return
    if move == "add":
        u, v = random.sample(range(2 * pairs), 2)
        edge = (u & ~1, v | 1) if is_bipartite else (u, v)
    elif move == "move":
        edge = edges.pop(random.randrange(len(edges)))
    else:
        edge = random.choice(edges)[:: 1 if is_bipartite else random.choice([1, -1])]
    edges.insert(random.randint(0, len(edges)), edge)
