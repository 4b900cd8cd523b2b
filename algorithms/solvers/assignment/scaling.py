"""Which method evens out the network, and when.

Exact searches are cheap while prices are nearly right, and move them least. When many prices are
wrong, each search would cross the same large regions, so auctions with ever finer steps go first.
Work is counted in arcs scanned, never timed, so the result depends on the input alone.
"""

import itertools

import numpy as np

from fewpass.algorithms.solvers.assignment import auction, exact_finish
from fewpass.algorithms.solvers.assignment.flow_network import FAR, MAX_WEIGHT, Network, obey_prices
from fewpass.core.compiling import Array

#: How many arcs are looked at to judge the state of the network.
SAMPLE = 8192

#: Beyond this many violated edges a vertex, searches take longer than auctions.
MANY_VIOLATIONS = 0.05

#: With at most this many distinct weights, a few maximum flows are faster than either.
FEW_WEIGHTS = 16

#: Each auction's step is this many times finer than the last, and the first than the violations.
REFINEMENT = 10

#: Searches are tried once the step is this many times finer than the slack of a typical rival,
RESOLUTION = 16
#: and after every so many auctions, since ties can make that slack 0.
AUCTIONS_A_TRY = 6

#: A try may scan every arc this many times. That is about what the auctions take.
SCANS_A_TRY = 8

#: A first auction that scans every arc more often than this had too fine a step.
SCANS_OF_FIRST_AUCTION = 16


def even_out(network: Network) -> None:
    """Make the chosen edges and the prices optimal, from any state."""
    if len(network.arcs) == 0:
        network.prices[:] *= network.vertices["room"] == 0
        return
    budget = SCANS_A_TRY * len(network.arcs)
    weights, slacks = _sample(network)
    violations = -slacks[slacks < 0]
    violated_edges = len(violations) / len(slacks) * len(network.arcs) / 2
    if violated_edges <= MANY_VIOLATIONS * len(network.vertices):
        obey_prices(network)
        if exact_finish.finish(network, budget):
            return
    elif len(np.unique(np.abs(weights))) <= FEW_WEIGHTS:
        auction.release(network, 0)
        if exact_finish.finish(network, budget, is_tied=True):
            return
    error = int(np.quantile(violations, 0.75)) if len(violations) else 0
    _refine(network, max(error, _rival_slack(network)) // REFINEMENT + 1)


def _refine(network: Network, step: int) -> None:
    """Hold ever finer auctions, until searches can finish from what they leave."""
    arcs = len(network.arcs)
    # Violations do not show how far prices must go: on a map, a few can lift a whole region.
    while not auction.hold(network, step, SCANS_OF_FIRST_AUCTION * arcs) and step < MAX_WEIGHT:
        step *= REFINEMENT**2
    for auctions in itertools.count(1):
        is_fine = step * RESOLUTION <= _rival_slack(network)
        if step == 1 or is_fine or auctions % AUCTIONS_A_TRY == 0:
            auction.release(network, 0)
            if exact_finish.finish(network, FAR if step == 1 else SCANS_A_TRY * arcs):
                return
        step = max(step // REFINEMENT, 1)
        auction.hold(network, step, FAR)


def _sample(network: Network) -> tuple[Array, Array]:
    """Some arcs' signed weights, and their slacks, negated if chosen: none should be negative."""
    arcs = network.arcs[:: len(network.arcs) // SAMPLE | 1]
    paid = network.prices[arcs["head"]] + network.prices[network.arcs["head"][arcs["twin"]]]
    return arcs["weight"], np.sign(arcs["weight"]) * paid - arcs["weight"]


def _rival_slack(network: Network) -> int:
    """The slack within which lie the chosen edges and one more for each vertex."""
    weights, slacks = _sample(network)
    share = float(np.mean(weights < 0)) + 2 * len(network.vertices) / len(network.arcs)
    return int(np.quantile(np.abs(slacks), min(share, 0.75)))
