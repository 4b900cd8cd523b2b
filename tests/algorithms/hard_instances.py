"""Graphs of each class: random ones, and ones that a search has made hard for an algorithm."""

from collections import defaultdict

from fewpass.algorithms.graph_class import GraphClass
from tests.support.graphs import random_graph


def without_triangles(edges):
    neighbours, kept = defaultdict(set), []
    for u, v in edges:
        if u == v or not neighbours[u] & neighbours[v]:
            kept.append((u, v))
            neighbours[u] |= {v} - {u}
            neighbours[v] |= {u} - {v}
    return kept


def random_graph_of(graph_class, random, most_vertices=20):
    edges = random_graph(random, most_vertices, graph_class is GraphClass.BIPARTITE)
    return without_triangles(edges) if graph_class is GraphClass.TRIANGLE_FREE else edges


def search(size_on, graph_class, pairs, steps, random):
    """Look for a stream with a perfect matching of so many pairs, on which `size_on` is small.

    The walk adds, drops, moves, repeats and reverses edges, and takes every step that is no worse.
    It starts where greedy finds half. Yields each stream that it takes, with its size.
    """
    perfect = [(2 * i, 2 * i + 1) for i in range(pairs)]
    edges = [(2 * i, 2 * i + 3) for i in range(0, pairs - 1, 2)] + perfect
    best = size_on(edges)
    for _ in range(steps):
        trial = list(edges)
        for _ in range(random.randint(1, 3)):
            _mutate(trial, graph_class, pairs, random)
        trial += [each for each in perfect if each not in trial]
        if graph_class is GraphClass.TRIANGLE_FREE and without_triangles(trial) != trial:
            continue
        if (size := size_on(trial)) <= best:
            edges, best = trial, size
            yield edges, size


def _mutate(edges, graph_class, pairs, random):
    move = random.choice(["add", "add", "drop", "drop", "move", "repeat"])
    is_bipartite = graph_class is GraphClass.BIPARTITE
    if move == "drop" or len(edges) > 6 * pairs:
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
