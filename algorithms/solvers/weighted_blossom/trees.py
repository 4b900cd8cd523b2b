"""The steps of Edmonds' algorithm on alternating trees of outer nodes.

Prices move with time, at the rate of their node. Whenever a step lets a vertex's edges lose slack
faster than before, the vertex is *woken*: put on the agenda, to have its edges scanned again.
"""

from fewpass.algorithms.solvers.weighted_blossom.agenda import COUNTERS, NOW, enqueue
from fewpass.algorithms.solvers.weighted_blossom.moving_prices import (
    EVEN,
    ODD,
    RESTING,
    rate_of,
    set_rate,
)
from fewpass.algorithms.solvers.weighted_blossom.nodes import (
    AFTER,
    ARRIVAL,
    BASE,
    BEFORE,
    ENTRY,
    EXIT,
    FIRST,
    LEADER,
    MATE,
    NEXT,
    OUTER,
    ROOM,
    SIBLING,
    SIZE,
    SOURCE,
    TREE,
    close_blossom,
    leader_of,
    link,
    open_blossom,
    wide,
)
from fewpass.core.compiling import NONE, Array, kernel


@kernel
def _label(moving: Array, nodes: Array, agenda: Array, leader: int, rate: int) -> None:
    """Make an outer node even, resting or odd."""
    now, node, former = agenda[COUNTERS, NOW], wide(nodes[leader, OUTER]), rate_of(moving[leader])
    if rate != former:
        v = leader
        for _ in range(nodes[node, SIZE]):
            set_rate(moving, v, rate, now)
            if rate > former:
                enqueue(agenda, v)
            v = nodes[v, NEXT]
    if node != leader:
        set_rate(moving, node, rate, now)
        if rate == ODD:
            enqueue(agenda, node)


@kernel
def _join(moving: Array, nodes: Array, agenda: Array, leader: int, tree: int, rate: int) -> None:
    after = nodes[tree, AFTER]
    nodes[leader, TREE], nodes[leader, BEFORE], nodes[leader, AFTER] = tree, tree, after
    nodes[tree, AFTER] = nodes[after, BEFORE] = leader
    _label(moving, nodes, agenda, leader, rate)


@kernel
def _leave(nodes: Array, leader: int) -> None:
    before, after = nodes[leader, BEFORE], nodes[leader, AFTER]
    nodes[before, AFTER], nodes[after, BEFORE] = after, before


@kernel
def plant(moving: Array, nodes: Array, agenda: Array, roots: Array, most: int) -> None:
    """Start a tree, of at `most` so many vertices, from each of the roots that is still free."""
    for root in roots:
        leader, tree = leader_of(nodes, root), len(nodes) // 2 + root
        room = most - nodes[nodes[leader, OUTER], SIZE]
        if nodes[leader, MATE] == NONE and room >= 0:
            nodes[tree, BEFORE], nodes[tree, AFTER], nodes[tree, ROOM] = tree, tree, room
            _join(moving, nodes, agenda, leader, tree, EVEN)


@kernel
def _take_apart(moving: Array, nodes: Array, agenda: Array, tree: int) -> None:
    leader = wide(nodes[tree, AFTER])
    while leader != tree:
        _label(moving, nodes, agenda, leader, RESTING)
        leader = wide(nodes[leader, AFTER])


@kernel
def grow(moving: Array, nodes: Array, agenda: Array, source: int, entry: int) -> None:
    """Hang the resting node of `entry`, and its mate's, below the even node of `source`.

    A tree without room for them is taken apart instead. Its root stays free.
    """
    odd, tree = leader_of(nodes, entry), wide(nodes[nodes[source, LEADER], TREE])
    even = leader_of(nodes, nodes[odd, MATE])
    nodes[tree, ROOM] -= nodes[nodes[odd, OUTER], SIZE] + nodes[nodes[even, OUTER], SIZE]
    if nodes[tree, ROOM] < 0:
        _take_apart(moving, nodes, agenda, tree)
        return
    nodes[odd, ENTRY], nodes[odd, SOURCE] = entry, source
    _join(moving, nodes, agenda, odd, tree, ODD)
    _join(moving, nodes, agenda, even, tree, EVEN)


@kernel
def rematch(moving: Array, nodes: Array, agenda: Array, v: int, mate: int) -> None:
    """Give even v a mate, or NONE. Flip the path from v to its root, and take the tree apart."""
    tree = wide(nodes[nodes[v, LEADER], TREE])
    while True:
        even = nodes[v, LEADER]
        former = nodes[even, MATE]
        nodes[even, BASE], nodes[even, MATE] = v, mate
        if former == NONE:
            break
        odd = nodes[former, LEADER]
        v, mate = nodes[odd, SOURCE], nodes[odd, ENTRY]
        nodes[odd, BASE], nodes[odd, MATE] = mate, v
    _take_apart(moving, nodes, agenda, tree)


@kernel
def _even_above(nodes: Array, even: int) -> int:
    if nodes[even, MATE] == NONE:
        return NONE
    return int(leader_of(nodes, nodes[nodes[nodes[even, MATE], LEADER], SOURCE]))


@kernel
def _common_ancestor(nodes: Array, x: int, y: int) -> int:
    """The lowest even node above two others. They climb in turns, marking the way in TREE."""
    tree, a, b = nodes[x, TREE], x, y
    while a == NONE or nodes[a, TREE] == tree:
        if a != NONE:
            nodes[a, TREE] = NONE
            a = _even_above(nodes, a)
        a, b = b, a
    for b in (x, y):
        while b != NONE and nodes[b, TREE] == NONE:
            nodes[b, TREE] = tree
            b = _even_above(nodes, b)
    return a


@kernel
def _absorb(moving: Array, nodes: Array, agenda: Array, leader: int) -> None:
    """Prepare a node for life in an even blossom: its vertices get cheaper, its own price stays."""
    _leave(nodes, leader)
    _label(moving, nodes, agenda, leader, EVEN)
    if nodes[leader, OUTER] != leader:
        set_rate(moving, wide(nodes[leader, OUTER]), RESTING, agenda[COUNTERS, NOW])


@kernel
def shrink(moving: Array, nodes: Array, agenda: Array, v: int, w: int) -> None:
    """Close the blossom that edge vw makes between two even nodes of one tree."""
    top = _common_ancestor(nodes, leader_of(nodes, v), leader_of(nodes, w))
    tree, base, mate = wide(nodes[top, TREE]), nodes[top, BASE], nodes[top, MATE]
    link(nodes, wide(v), wide(w))
    for end in (v, w):
        leader = leader_of(nodes, end)
        while leader != top:
            inner, outer = nodes[leader, BASE], nodes[leader, MATE]
            if rate_of(moving[leader]) == ODD:
                inner, outer = nodes[leader, ENTRY], nodes[leader, SOURCE]
            _absorb(moving, nodes, agenda, leader)
            leader = leader_of(nodes, outer)
            # The cycle runs down the tree to v, and up from w.
            if end == v:
                inner, outer = outer, inner
            link(nodes, wide(inner), wide(outer))
    _absorb(moving, nodes, agenda, top)
    moving[close_blossom(nodes, v)] = 0
    leader = leader_of(nodes, v)
    nodes[leader, BASE], nodes[leader, MATE] = base, mate
    _join(moving, nodes, agenda, leader, tree, EVEN)


@kernel
def expand(moving: Array, nodes: Array, agenda: Array, leader: int) -> None:
    """Open an odd blossom of price 0. The even way round from entry to base stays in the tree."""
    tree, base = wide(nodes[leader, TREE]), nodes[leader, BASE]
    entry, source = nodes[leader, ENTRY], nodes[leader, SOURCE]
    _leave(nodes, leader)
    open_blossom(nodes, leader)
    odd = leader_of(nodes, entry)
    nodes[odd, ENTRY], nodes[odd, SOURCE] = entry, source
    _join(moving, nodes, agenda, odd, tree, ODD)

    # The way leaves the entered child by its matched edge. If that is not its own link, the way
    # runs against the cycle, and is walked from its other end.
    entered, with_base = nodes[odd, OUTER], nodes[nodes[base, LEADER], OUTER]
    forwards = nodes[odd, MATE] == nodes[entered, ARRIVAL]
    first, last = (entered, with_base) if forwards else (with_base, entered)
    child = first
    while child != last:
        even = nodes[child, SIBLING]
        source, entry = nodes[even, EXIT], nodes[even, ARRIVAL]
        if not forwards:
            source, entry = nodes[child, ARRIVAL], nodes[child, EXIT]
        odd = leader_of(nodes, entry)
        nodes[odd, ENTRY], nodes[odd, SOURCE] = entry, source
        _join(moving, nodes, agenda, odd, tree, ODD)
        _join(moving, nodes, agenda, wide(nodes[even, FIRST]), tree, EVEN)
        child = nodes[even, SIBLING]
    while nodes[child, SIBLING] != first:
        child = nodes[child, SIBLING]
        _label(moving, nodes, agenda, wide(nodes[child, FIRST]), RESTING)
