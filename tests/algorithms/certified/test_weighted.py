import itertools
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from fewpass.algorithms.certified.weighted import duals, keys
from fewpass.algorithms.certified.weighted.bounds import exact_sum
from fewpass.algorithms.certified.weighted.master import Master
from fewpass.algorithms.solvers.odd_sets import common_set_price, floor_log2
from fewpass.core.objective import Objective
from fewpass.core.options import MIN_EDGES_PER_VERTEX_WITH_PRICES as SMALLEST_CAP
from fewpass.errors import InputError
from tests.support.graphs import random_graph
from tests.support.priced import optimum, optimum_with_capacities, priced_solutions, random_values

WITH_VALUES = [Objective.WEIGHT, Objective.MOST_PAIRS_WEIGHT, Objective.COST]

pytestmark = pytest.mark.usefixtures("small_waves")


def random_case(seed, bipartite):
    """Half of the graphs are dense enough that edges must be dropped."""
    dice = random.Random(seed)
    edges = random_graph(dice, 14, bipartite)
    if seed % 2:
        n = dice.randint(12, 30)
        edges += [(dice.randrange(n), dice.randrange(n)) for _ in range(dice.randint(5, 14) * n)]
        edges = [(u & ~1, v | 1) for u, v in edges] if bipartite else edges
    cuts = {"shares": dice.randint(1, 3), "batch_size": dice.choice([40, 1000])}
    options = {"bipartite": bipartite, "cuts": cuts, "edges_per_vertex": SMALLEST_CAP, "seed": seed}
    return dice, edges, options


def assert_reaches(solutions, objective, most, gain):
    """Every bound on the way is true, and the last solution is the best."""
    for priced in solutions:
        assert priced.upper_bound >= most
        assert objective is Objective.PAIRS or objective.sign * Fraction(priced.total_bound) >= gain
    assert priced.is_optimal and solutions[-1].guarantee == 1
    assert len(priced.pairs) == most or not objective.wants_most_pairs
    if objective is not Objective.PAIRS:
        exact = isinstance(priced.total, int)
        assert objective.sign * priced.total == (gain if exact else pytest.approx(gain, 1e-9, 0))


@pytest.mark.parametrize("objective", WITH_VALUES)
@pytest.mark.parametrize("bipartite", [False, True])
@pytest.mark.parametrize("graphs", [170, pytest.param(2000, marks=pytest.mark.soak)])
def test_the_best_total_at_the_smallest_cap(objective, bipartite, graphs):
    most_passes = 0
    for seed in range(graphs):
        dice, edges, options = random_case(seed, bipartite)
        values = random_values(dice, edges)
        solutions = priced_solutions(edges, values, objective, **options)
        assert_reaches(solutions, objective, *optimum(edges, values, objective))
        vertices = max(map(max, edges), default=0) + 1
        assert max(solution.kept_edges for solution in solutions) <= SMALLEST_CAP * vertices
        most_passes = max(most_passes, len(solutions))
    assert most_passes > 2


@pytest.mark.parametrize("objective", list(Objective))
@pytest.mark.parametrize("graphs", [80, pytest.param(1500, marks=pytest.mark.soak)])
def test_capacities_agree_with_a_linear_program(objective, graphs):
    for seed in range(graphs):
        dice, edges, options = random_case(seed, bipartite=True)
        values = [dice.randint(-5, 30) / dice.choice([1, 1 << seed % 3]) for _ in edges]
        choices = dice.choice([[0, 1, 2, 3], [1, 2, 10**6], [2], [1, 1, 5]])
        room = np.array([dice.choice(choices) for _ in range(32)])
        solutions = priced_solutions(edges, values, objective, room=room, **options)
        expected = optimum_with_capacities(edges, values, objective, room)
        assert_reaches(solutions, objective, *expected)


def test_a_graph_that_fits_takes_one_pass():
    for seed in range(60):
        _, edges, _ = random_case(seed, bipartite=False)
        values = random_values(random.Random(seed), edges)
        (solution,) = priced_solutions(edges, values, Objective.COST, bipartite=False)
        assert solution.is_optimal


def test_the_bonus_grows_until_a_long_path_pays():
    """The last pair costs as much as all the dear edges together."""
    edges = [(v, v + 1) for v in range(399)]
    costs = [1000 * (v % 2 == 0) for v in range(399)]
    (solution,) = priced_solutions(edges, costs, Objective.COST, bipartite=False)
    assert (len(solution.pairs), solution.total) == (200, 200_000)
    with pytest.raises(InputError, match="too wide a range"):
        priced_solutions(edges, [cost * 10**11 for cost in costs], Objective.COST, bipartite=False)


def test_a_value_beyond_the_limit_is_refused():
    with pytest.raises(InputError, match=r"cost 1e\+30 is beyond the limit.*--max-cost"):
        priced_solutions([(0, 1), (2, 3)], [1e30, 1], Objective.COST, bipartite=False)


def test_epsilon_ends_a_run_within_that_fraction():
    dice = random.Random(0)
    edges = [(dice.randrange(150), dice.randrange(150)) for _ in range(6000)]
    values = [(u + 1) * (v + 1) for u, v in edges]
    options = {"bipartite": False, "edges_per_vertex": 4}
    whole = priced_solutions(edges, values, Objective.WEIGHT, **options)
    close = priced_solutions(edges, values, Objective.WEIGHT, epsilon=0.05, **options)
    assert len(close) < len(whole)
    assert close[-1].total >= 0.95 * close[-1].total_bound


def test_sums_are_exact():
    dice = np.random.default_rng(0)
    values = dice.normal(size=500) * 10.0 ** dice.integers(-300, 300, 500)
    for counts in (None, dice.integers(0, 4, 500), dice.integers(0, 2**62, 500)):
        times = [1] * 500 if counts is None else counts.tolist()
        assert exact_sum(values, counts) == sum(
            Fraction(v) * n for v, n in zip(values, times, strict=True)
        )


def test_a_key_bounds_the_reduced_costs_from_it_upwards():
    dice = np.random.default_rng(0)
    costs = dice.normal(size=2000) * 10.0 ** dice.integers(-300, 300, 2000)
    costs = np.sort([*costs, 0.0, 1.0, -1.0, 5e-324, -5e-324, keys.BARELY_NEGATIVE])
    leading = np.array([keys.leading_bits(cost) for cost in costs])
    assert np.all(np.diff(leading) >= 0)
    for tie in (0, 255):
        least = keys.least_reduced_cost((leading << keys.TIE_BITS | tie).astype(np.uint32))
        assert np.all(least <= costs) and np.array_equal(least < 0, costs < 0)
        assert least == pytest.approx(costs, rel=2**-11, abs=1e-310)
    assert keys.least_reduced_cost(np.array([keys.NO_THRESHOLD], np.uint32)) == np.inf


def test_a_rounded_gain_is_no_less_than_its_decimal():
    dice = random.Random(0)
    for text in (f"{dice.uniform(-1000, 1000):.{dice.randint(0, 9)}f}" for _ in range(2000)):
        assert 0 <= Fraction(duals.rounded_up(float(text))) - Fraction(text) < 1e-12
    assert duals.rounded_up(-3.25) == -3.25


def test_the_price_of_common_sets_in_a_laminar_family():
    for power in range(1, 40):
        assert (floor_log2(2**power - 1), floor_log2(2**power)) == (power - 1, power)
    dice, sets = random.Random(0), 40
    parents = np.array([dice.choice([-1, *range(each + 1, sets)[:5]]) for each in range(sets)])
    prices, inside = 2.0 ** np.arange(sets), np.arange(-1, sets)
    columns, table = duals.Duals(0, 0.0, np.zeros(sets + 1), inside, parents, prices).set_lookup

    def around(each):
        return set() if each == -1 else {each, *around(parents[each])}

    for u, v in itertools.product(range(sets + 1), repeat=2):
        expected = sum(prices[each] for each in around(inside[u]) & around(inside[v]))
        assert common_set_price(table, columns[u], columns[v]) == expected


def test_wrong_prices_from_the_solver_are_never_a_proof(monkeypatch):
    def halved(*arguments, solve=Master.solve):
        chosen, found = solve(*arguments)
        return chosen, replace(found, of_vertices=found.of_vertices / 2)

    monkeypatch.setattr(Master, "solve", halved)
    with pytest.raises(AssertionError, match="do not pay for an edge"):
        priced_solutions([(0, 1)], [8], Objective.WEIGHT, bipartite=False)
