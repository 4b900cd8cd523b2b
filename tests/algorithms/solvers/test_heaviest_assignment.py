"""The bipartite solver, against its own proof in exact arithmetic and against linear programs."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import coo_array

from fewpass.algorithms.solvers.assignment.heaviest_assignment import (
    MAX_WEIGHT,
    Assignment,
    most_pairs,
    solve,
)
from fewpass.algorithms.solvers.edge_set import pack_all, union
from fewpass.core.compiling import Array

WEIGHTS = ["independent", "ratings", "equal", "products", "huge", "bonus", "all magnitudes"]
CAPACITIES = ["ones", "three and two", "mixed"]


class Problem(NamedTuple):
    edges: Array
    weights: Array
    sides: Array
    capacities: Array


def ends(edges):
    return edges >> 32, edges & 0xFFFFFFFF


def random_problem(rng, vertices, degree, weights, capacities):
    sides = (rng.random(vertices) < rng.choice([0.5, 0.5, 0.2])).astype(np.uint8)
    sides[:2] = 0, 1
    count = int(vertices * degree)
    pairs = [rng.choice(np.flatnonzero(sides == side), count) for side in (0, 1)]
    edges = union(pack_all(np.stack(pairs, axis=1)))
    u, v = ends(edges)
    factors = rng.integers(1, 1000, vertices)
    values = {
        "independent": rng.integers(1, 10**6, len(edges)),
        "ratings": rng.integers(1, 6, len(edges)),
        "equal": np.full(len(edges), 7),
        "products": factors[u] * factors[v],
        "huge": rng.integers(1, MAX_WEIGHT + 1, len(edges)),
        "bonus": MAX_WEIGHT - rng.integers(0, 20, len(edges)),
        "all magnitudes": 1 << rng.integers(0, 52, len(edges)),
    }
    limits = {
        "ones": np.ones(vertices, np.int64),
        "three and two": 3 - sides.astype(np.int64),
        "mixed": rng.choice([0, 1, 1, 1, 2, 3, 5, 10**12], vertices),
    }
    return Problem(edges, values[weights], sides, limits[capacities])


def small_problems(seed, count, weights, capacities):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        yield random_problem(rng, rng.integers(2, 40), rng.uniform(0, 5), weights, capacities)


def proven_total(problem, result):
    """The matching's weight, once complementary slackness has shown it to be the greatest."""
    edges, weights, sides, capacities = problem
    u, v = ends(edges)
    is_chosen = np.isin(edges, result.chosen)
    assert np.array_equal(edges[is_chosen], result.chosen)
    room = capacities - np.bincount(np.concatenate(ends(result.chosen)), minlength=len(sides))
    assert (room >= 0).all()
    assert (result.prices >= 0).all()
    assert (result.prices <= MAX_WEIGHT).all()
    assert not result.prices[room > 0].any()
    slack = result.prices[u] + result.prices[v] - weights
    assert (slack[~is_chosen] >= 0).all()
    assert (slack[is_chosen] <= 0).all()
    assert not slack[is_chosen & ((capacities[u] == 1) | (capacities[v] == 1))].any()
    assert len(result.witnesses) <= len(sides)
    assert np.isin(result.witnesses, edges[~is_chosen]).all()
    return sum(weights[is_chosen].tolist())


def linear_optimum(problem):
    edges, weights, sides, capacities = problem
    if len(edges) == 0:
        return 0
    cells = np.concatenate(ends(edges)), np.tile(np.arange(len(edges)), 2)
    incidence = coo_array((np.ones(2 * len(edges)), cells), (len(sides), len(edges)))
    return round(-linprog(-weights, incidence, np.minimum(capacities, 1000), bounds=(0, 1)).fun)


@pytest.mark.parametrize("capacities", CAPACITIES)
@pytest.mark.parametrize("weights", ["independent", "ratings", "products"])
def test_agrees_with_a_linear_program(weights, capacities):
    for problem in small_problems(1, 20, weights, capacities):
        assert proven_total(problem, solve(*problem)) == linear_optimum(problem)


@pytest.mark.parametrize("capacities", CAPACITIES)
@pytest.mark.parametrize("weights", WEIGHTS)
def test_any_hint_leads_to_the_same_total(weights, capacities):
    rng = np.random.default_rng(2)
    for problem in small_problems(3, 60, weights, capacities):
        vertices, top = len(problem.sides), problem.weights.max(initial=1)
        foreign = pack_all(rng.integers(0, vertices + 2, (5, 2)))
        chosen = union(problem.edges[rng.random(len(problem.edges)) < rng.random()], foreign)
        prices = rng.integers(-top, rng.choice([top, 2 * top, 2**62]), vertices)
        warm = solve(*problem, Assignment(chosen, prices, foreign))
        assert proven_total(problem, warm) == proven_total(problem, solve(*problem))


@pytest.mark.parametrize("capacities", CAPACITIES)
@pytest.mark.parametrize("weights", WEIGHTS)
def test_an_optimal_start_is_returned_unchanged(weights, capacities):
    for problem in small_problems(4, 20, weights, capacities):
        first = solve(*problem)
        again = solve(*problem, first)
        assert np.array_equal(again.prices, first.prices)
        assert np.array_equal(again.chosen, first.chosen)


@pytest.mark.parametrize("capacities", CAPACITIES)
def test_most_pairs_grows_a_matching_and_finds_a_cover(capacities):
    for edges, weights, sides, limits in small_problems(5, 40, "ratings", capacities):
        problem = Problem(edges, np.ones_like(weights), sides, limits)
        some = solve(edges[::2].copy(), weights[::2].copy(), sides, limits).chosen
        result = most_pairs(edges, sides, limits, some)
        assert proven_total(problem, result) == linear_optimum(problem)
        assert result.prices.max() <= 1
