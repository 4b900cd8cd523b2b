import random
from fractions import Fraction

import numpy as np
import pytest

from fewpass.algorithms.certified import allowance
from fewpass.algorithms.certified.pricing.prices import exact_sum
from fewpass.core.objective import Objective
from fewpass.core.options.computing import MIN_EDGES_PER_VERTEX_WITH_PRICES as SMALLEST_CAP
from fewpass.errors import InputError
from tests.support.graphs import random_graph
from tests.support.priced import optimum, optimum_with_capacities, priced_outcomes, random_values

WITH_VALUES = [Objective.WEIGHT, Objective.MOST_PAIRS_WEIGHT, Objective.COST]


@pytest.fixture(autouse=True)
def thinning_at_every_batch(monkeypatch):
    monkeypatch.setattr(allowance, "MIN_WAITING_EDGES", 1)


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


def assert_reaches(outcomes, objective, most, gain):
    """Every bound on the way is true, and the last outcome is the best."""
    for priced in (outcome.priced for outcome in outcomes):
        assert priced.upper_bound >= most
        assert objective is Objective.PAIRS or objective.sign * Fraction(priced.total_bound) >= gain
    assert priced.is_optimal and outcomes[-1].guarantee == 1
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
        outcomes = priced_outcomes(edges, values, objective, **options)
        assert_reaches(outcomes, objective, *optimum(edges, values, objective))
        vertices = max(map(max, edges), default=0) + 1
        assert max(outcome.kept_edges for outcome in outcomes) <= SMALLEST_CAP * vertices
        most_passes = max(most_passes, len(outcomes))
    assert most_passes > 2


@pytest.mark.parametrize("objective", list(Objective))
@pytest.mark.parametrize("graphs", [80, pytest.param(1500, marks=pytest.mark.soak)])
def test_capacities_agree_with_a_linear_program(objective, graphs):
    for seed in range(graphs):
        dice, edges, options = random_case(seed, bipartite=True)
        values = [dice.randint(-5, 30) / dice.choice([1, 1 << seed % 3]) for _ in edges]
        choices = dice.choice([[0, 1, 2, 3], [1, 2, 10**6], [2], [1, 1, 5]])
        room = np.array([dice.choice(choices) for _ in range(32)])
        outcomes = priced_outcomes(edges, values, objective, room=room, **options)
        expected = optimum_with_capacities(edges, values, objective, room)
        assert_reaches(outcomes, objective, *expected)


def test_a_graph_that_fits_takes_one_pass():
    for seed in range(60):
        _, edges, _ = random_case(seed, bipartite=False)
        values = random_values(random.Random(seed), edges)
        (outcome,) = priced_outcomes(edges, values, Objective.COST, bipartite=False)
        assert outcome.priced.is_optimal


def test_the_bonus_grows_until_a_long_path_pays():
    """The last pair costs as much as all the dear edges together."""
    edges = [(v, v + 1) for v in range(399)]
    costs = [1000 * (v % 2 == 0) for v in range(399)]
    (outcome,) = priced_outcomes(edges, costs, Objective.COST, bipartite=False)
    assert (len(outcome.priced.pairs), outcome.priced.total) == (200, 200_000)
    with pytest.raises(InputError, match="too wide a range"):
        priced_outcomes(edges, [cost * 10**11 for cost in costs], Objective.COST, bipartite=False)


def test_a_value_beyond_the_limit_is_refused():
    with pytest.raises(InputError, match=r"cost 1e\+30 is beyond the limit.*--max-cost"):
        priced_outcomes([(0, 1), (2, 3)], [1e30, 1], Objective.COST, bipartite=False)


def test_epsilon_ends_a_run_within_that_share():
    dice = random.Random(0)
    edges = [(dice.randrange(150), dice.randrange(150)) for _ in range(6000)]
    values = [(u + 1) * (v + 1) for u, v in edges]
    options = {"bipartite": False, "edges_per_vertex": 4}
    whole = priced_outcomes(edges, values, Objective.WEIGHT, **options)
    close = priced_outcomes(edges, values, Objective.WEIGHT, epsilon=0.05, **options)
    assert len(close) < len(whole)
    assert close[-1].priced.total >= 0.95 * close[-1].priced.total_bound


def test_sums_are_exact():
    dice = np.random.default_rng(0)
    values = dice.normal(size=500) * 10.0 ** dice.integers(-300, 300, 500)
    for counts in (None, dice.integers(0, 4, 500), dice.integers(0, 2**62, 500)):
        times = [1] * 500 if counts is None else counts.tolist()
        assert exact_sum(values, counts) == sum(
            Fraction(v) * n for v, n in zip(values, times, strict=True)
        )
