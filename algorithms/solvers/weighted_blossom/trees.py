"""The steps of Edmonds' algorithm on alternating trees of outer nodes.

Prices move with time, at the rate of their node. Whenever a step lets a vertex's edges lose slack
faster than before, the vertex is *woken*: put on the agenda, to have its edges scanned again.
"""

from fewpass.algorithms.solvers.weighted_blossom.agenda import COUNTERS, NOW, enqueue
from fewpass.algorithms.solvers.weighted_blossom.nodes import (
    AFTER,
    ARRIVAL,
    BASE,
    BEFORE,
    ENTRY,
    EVEN,
    EXIT,
    FIRST,
    LEADER,
    MATE,
    NEXT,
    ODD,
    OFFSET,
    OUTER,
    RATE,
    RESTING,
    SIBLING,
    SIZE,
    SOURCE,
    TREE,
    close_blossom,
    link,
    open_blossom,
    wide,
)
from fewpass.core.compiling import NONE, Array, kernel


@kernel
def _wake(nodes: Array, agenda: Array, leader: int) -> None:
    v = leader
    for _ in range(nodes[nodes[leader, OUTER], SIZE]):
        enqueue(agenda, v)
        v = nodes[v, NEXT]


@kernel
def _join(duals: Array, nodes: Array, now: int, leader: int, tree: int, rate: int) -> None:
    duals[leader, RATE] = rate
    duals[leader, OFFSET] -= rate * now
    after = nodes[tree, AFTER]
    nodes[leader, TREE], nodes[leader, BEFORE], nodes[leader, AFTER] = tree, tree, after
    nodes[tree, AFTER] = nodes[after, BEFORE] = leader


@kernel
def _leave(duals: Array, nodes: Array, now: int, leader: int) -> None:
    duals[leader, OFFSET] += duals[leader, RATE] * now
    duals[leader, RATE] = RESTING
    before, after = nodes[leader, BEFORE], nodes[leader, AFTER]
    nodes[before, AFTER], nodes[after, BEFORE] = after, before


@kernel
def _join_as_odd(duals: Array, nodes: Array, agenda: Array, source: int, entry: int) -> int:
    """Hang the node of `entry` below that of `source`, and return its leader."""
    leader: int = duals[entry, LEADER]
    _join(
        duals,
        nodes,
        agenda[COUNTERS, NOW],
        leader,
        wide(nodes[duals[source, LEADER], TREE]),
        wide(ODD),
    )
    nodes[leader, ENTRY], nodes[leader, SOURCE] = entry, source
    if nodes[leader, OUTER] != leader:
        enqueue(agenda, wide(nodes[leader, OUTER]))
    return leader


@kernel
def plant(duals: Array, nodes: Array, agenda: Array, leader: int) -> None:
    """Make a free, resting node the root of a tree."""
    tree = len(nodes) // 2 + nodes[leader, BASE]
    nodes[tree, BEFORE] = nodes[tree, AFTER] = tree
    _join(duals, nodes, agenda[COUNTERS, NOW], leader, tree, wide(EVEN))
    if nodes[leader, OUTER] != leader:
        _wake(nodes, agenda, leader)


@kernel
def grow(duals: Array, nodes: Array, agenda: Array, source: int, entry: int) -> None:
    """Hang the resting node of `entry`, and its mate's, below the even node of `source`."""
    odd = _join_as_odd(duals, nodes, agenda, source, entry)
    even = duals[nodes[odd, MATE], LEADER]
    _join(duals, nodes, agenda[COUNTERS, NOW], even, wide(nodes[odd, TREE]), wide(EVEN))
    _wake(nodes, agenda, even)


@kernel
def rematch(duals: Array, nodes: Array, agenda: Array, v: int, mate: int) -> None:
    """Give even v a mate, or NONE. Flip the path from v to its root, and take the tree apart."""
    tree = nodes[duals[v, LEADER], TREE]
    while True:
        even = duals[v, LEADER]
        former = nodes[even, MATE]
        nodes[even, BASE], nodes[even, MATE] = v, mate
        if former == NONE:
            break
        odd = duals[former, LEADER]
        v, mate = nodes[odd, SOURCE], nodes[odd, ENTRY]
        nodes[odd, BASE], nodes[odd, MATE] = mate, v
    while nodes[tree, AFTER] != tree:
        leader = wide(nodes[tree, AFTER])
        if duals[leader, RATE] == ODD:
            _wake(nodes, agenda, leader)
        _leave(duals, nodes, agenda[COUNTERS, NOW], leader)


@kernel
def _even_above(duals: Array, nodes: Array, even: int) -> int:
    if nodes[even, MATE] == NONE:
        return NONE
    return int(duals[nodes[duals[nodes[even, MATE], LEADER], SOURCE], LEADER])


@kernel
def _common_ancestor(duals: Array, nodes: Array, x: int, y: int) -> int:
    """The lowest even node above two others. They climb in turns, marking the way in TREE."""
    tree, a, b = nodes[x, TREE], x, y
    while a == NONE or nodes[a, TREE] == tree:
        if a != NONE:
            nodes[a, TREE] = NONE
            a = _even_above(duals, nodes, a)
        a, b = b, a
    for b in (x, y):
        while b != NONE and nodes[b, TREE] == NONE:
            nodes[b, TREE] = tree
            b = _even_above(duals, nodes, b)
    return a


@kernel
def shrink(duals: Array, nodes: Array, agenda: Array, v: int, w: int) -> None:
    """Close the blossom that edge vw makes between two even nodes of one tree."""
    now = agenda[COUNTERS, NOW]
    top = _common_ancestor(duals, nodes, duals[v, LEADER], duals[w, LEADER])
    tree, base, mate = wide(nodes[top, TREE]), nodes[top, BASE], nodes[top, MATE]
    link(duals, nodes, v, w)
    for end in (v, w):
        leader = duals[end, LEADER]
        while leader != top:
            inner, outer = nodes[leader, BASE], nodes[leader, MATE]
            if duals[leader, RATE] == ODD:
                inner, outer = nodes[leader, ENTRY], nodes[leader, SOURCE]
                _wake(nodes, agenda, leader)
            _leave(duals, nodes, now, leader)
            leader = duals[outer, LEADER]
            # The cycle runs down the tree to v, and up from w.
            if end == v:
                inner, outer = outer, inner
            link(duals, nodes, wide(inner), wide(outer))
    _leave(duals, nodes, now, top)
    leader = close_blossom(duals, nodes, top)
    nodes[leader, BASE], nodes[leader, MATE] = base, mate
    _join(duals, nodes, now, leader, tree, wide(EVEN))


@kernel
def expand(duals: Array, nodes: Array, agenda: Array, leader: int) -> None:
    """Open an odd blossom of price 0. The even way round from entry to base stays in the tree."""
    now, tree = agenda[COUNTERS, NOW], wide(nodes[leader, TREE])
    entry, source, base = nodes[leader, ENTRY], nodes[leader, SOURCE], nodes[leader, BASE]
    _leave(duals, nodes, now, leader)
    open_blossom(duals, nodes, leader)
    entered = nodes[_join_as_odd(duals, nodes, agenda, wide(source), wide(entry)), OUTER]
    with_base = nodes[duals[base, LEADER], OUTER]

    # The way leaves the entered child by its matched edge. If that is not its own link, the way
    # runs against the cycle, and is walked from its other end.
    forwards = nodes[nodes[entered, FIRST], MATE] == nodes[entered, ARRIVAL]
    child, last = (entered, with_base) if forwards else (with_base, entered)
    while child != last:
        even = nodes[child, SIBLING]
        _join(duals, nodes, now, wide(nodes[even, FIRST]), tree, wide(EVEN))
        if forwards:
            _join_as_odd(duals, nodes, agenda, wide(nodes[even, EXIT]), wide(nodes[even, ARRIVAL]))
        else:
            _join_as_odd(
                duals, nodes, agenda, wide(nodes[child, ARRIVAL]), wide(nodes[child, EXIT])
            )
        child = nodes[even, SIBLING]

    child = nodes[entered, SIBLING]
    while child != entered:
        if duals[nodes[child, FIRST], RATE] != ODD:
            _wake(nodes, agenda, wide(nodes[child, FIRST]))
        child = nodes[child, SIBLING]
