"""Bundles: sets of vertices that may be joined by edges which were not kept.

They are a union-find forest. A vertex that is in no bundle has the link `NONE`.
"""

from typing import Any

import numpy as np

from fewpass.core.compiling import NONE, Array, kernel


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
    """Put two vertices in one bundle. Both then link to its root, which is its least vertex."""
    a, b = _root(links, np.int64(u)), _root(links, np.int64(v))
    links[a] = links[b] = links[u] = links[v] = min(a, b)


@kernel
def join_labelled(links: Array, labels: Array) -> None:
    """Join each vertex to its label, unless that is `NONE`."""
    for v in range(len(labels)):
        if labels[v] != NONE:
            join(links, v, labels[v])


@kernel
def flatten(links: Array) -> None:
    """Link each vertex straight to its root. A link never leads to a greater vertex."""
    for v in range(len(links)):
        if links[v] != NONE:
            links[v] = links[links[v]]


def by_least_member(labels: Array, is_member: Array) -> Array:
    """The bundles of those members that share a label."""
    members = np.flatnonzero(is_member).astype(np.int32)
    least = np.full(len(labels), len(labels), np.int32)
    np.minimum.at(least, labels[members], members)
    return np.where(is_member, least[labels], np.int32(NONE))
