"""Find which pairs of an earlier matching are edges of this input."""

from typing import Any

import numpy as np

from fewpass.algorithms.stream import Fixed, Summary, Supplied, Sweep
from fewpass.core.compiling import NONE, Array, compiled, kernel, scramble


@kernel
def _fingerprint(key_u: Any, key_v: Any) -> Any:
    return np.int64(scramble(scramble(min(key_u, key_v)) + np.uint64(max(key_u, key_v))))


@kernel
def _probe(table: Array, fingerprint: Any) -> Any:
    slot = fingerprint & (len(table) - 1)
    while table[slot] != NONE and table[slot] != fingerprint:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@compiled
def _fingerprint_table(pairs: Array, size: int) -> Array:
    table = np.full(size, NONE, np.int64)
    for i in range(len(pairs)):
        fingerprint = _fingerprint(pairs[i, 0], pairs[i, 1])
        table[_probe(table, fingerprint)] = fingerprint
    return table


@kernel
def confirm(edges: Array, partner: Array, table: Array, keys: Array) -> None:
    """Record the suggested edges. A chance match of fingerprints still records a true edge."""
    for i in range(len(edges)):
        u, v = edges[i, 0], edges[i, 1]
        if table[_probe(table, _fingerprint(keys[u], keys[v]))] != NONE:
            partner[u] = min(partner[u], v)
            partner[v] = min(partner[v], u)


def confirming_sweep(suggested_pairs: Array) -> Sweep:
    """The step that looks for the pairs, given as vertex keys."""
    table = _fingerprint_table(suggested_pairs, 2 << len(suggested_pairs).bit_length())
    return Sweep(confirm, (Summary(np.uint32),), (Fixed(table), Supplied.VERTEX_KEYS))


def confirmed_matching(partner: Array) -> Array:
    """The pairs whose ends name each other."""
    mate = partner.view(np.int32)
    return np.where((mate != NONE) & (mate[mate] == np.arange(len(mate))), mate, np.int32(NONE))
