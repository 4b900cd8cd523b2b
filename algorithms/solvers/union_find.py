"""Connected components, in a union-find forest: an int32 array `links`, indexed by vertex.

A vertex that nothing has been joined to links to `NONE`.
"""

from typing import Any

import numpy as np

from fewpass.algorithms.solvers.edge_set import unpack
from fewpass.core.compiling import NONE, Array, inlined, kernel


@kernel
def _root(links: Array, v: Any) -> Any:
    if links[v] == NONE:
        links[v] = v
    while links[v] != v:
        links[v] = links[links[v]]
        v = links[v]
    return v


@kernel
def join(links: Array, u: Any, v: Any) -> None:
    """Put two vertices in one component. Both then link to its root, which is its least vertex."""
    a, b = _root(links, np.int64(u)), _root(links, np.int64(v))
    links[a] = links[b] = links[u] = links[v] = min(a, b)


@kernel
def join_forest(links: Array, other_links: Array) -> None:
    """Join all that another forest joins. Each vertex then links straight to its root."""
    for v in range(len(other_links)):
        if other_links[v] != NONE:
            join(links, v, other_links[v])
    flatten(links)


@kernel
def flatten(links: Array) -> None:
    """Link each vertex to its root. One loop is enough, as no link leads to a greater vertex."""
    for v in range(len(links)):
        if links[v] != NONE:
            links[v] = links[links[v]]


@inlined
def may_be_apart(link_of_u: Any, link_of_v: Any) -> Any:
    """False only if both vertices link to the same one, and so lie in one component."""
    return (link_of_u != link_of_v) | (link_of_u == NONE)


@kernel
def join_all(links: Array, packed: Array) -> None:
    """Join the ends of each packed edge."""
    for edge in packed:
        u, v = unpack(edge)
        if may_be_apart(links[np.uint64(u)], links[np.uint64(v)]):
            join(links, u, v)
