"""The papers' algorithms in plain Python, with sets of edges, for the kernels to be compared with.

Each function takes the stream as a list of pairs without self-loops and returns a set of edges.
In a bipartite graph, a pair is (a, b). Where a paper leaves a choice, the smallest vertex wins.
"""

import math
from fractions import Fraction
from itertools import pairwise

import networkx as nx


def edge(u, v):
    return frozenset((u, v))


def V(edges):
    return {v for e in edges for v in e}


def N(edges, v):
    """The neighbours of v, in the order of `edges`."""
    return [u for e in edges if v in e for u in e - {v}]


def path_edges(*paths):
    return {edge(u, v) for path in paths for u, v in pairwise(path)}


def greedy(stream):
    M, covered = set(), set()
    for u, v in stream:
        if not covered & {u, v}:
            M.add(edge(u, v))
            covered |= {u, v}
    return M


def wings(stream, M0):
    """The edges with one end in V(M0), as (free end, covered end)."""
    covered = V(M0)
    return [(u, v) if v in covered else (v, u) for u, v in stream if len({u, v} & covered) == 1]


def three_paths(M0, W):
    """Every path u, a, b, v with ab in M0 and wings from W."""
    return [
        (u, a, b, v)
        for a in sorted(V(M0))
        for b in N(M0, a)
        for u in N(W, a)
        for v in N(W, b)
        if u != v
    ]


def disjoint(paths):
    chosen = []
    for path in paths:
        if not V(chosen) & set(path):
            chosen.append(path)
    return chosen


# Kale and Tirodkar


def kt_algorithm_1(stream):
    M0 = greedy(stream)
    M_A = greedy((a, b) for a, b in stream if a in V(M0) and b not in V(M0))
    F3 = ((a, b) for a, b in stream if a not in V(M0) and set(N(M0, b)) & V(M_A))
    return M0 ^ path_edges(*three_paths(M0, M_A | greedy(F3)))


def semi(stream, M0, lambda_):
    S = set()
    for y, x in wings(stream, M0):
        if len(N(S, x)) == 0 and len(N(S, y)) <= lambda_ - 1:
            S.add(edge(x, y))
    return S


def kt_algorithm_2(stream):
    M0 = greedy(stream)
    return M0 ^ path_edges(*disjoint(three_paths(M0, semi(stream, M0, 3))))


def improve_matching(stream, M0, lambda_U, lambda_M):
    M, S, I_, I_B = set(M0), [], set(), set()
    for x, y in wings(stream, M0):
        if {x, y} & (I_ | I_B):
            continue
        (v,) = N(M0, y)
        if ends := [b for b in N(S, v) if b != x]:
            b = ends[0]
            M = M - {edge(y, v)} | {edge(x, y), edge(v, b)}
            I_ |= {x, y, v, b}
            I_B |= V(e for e in M0 if e & {*N(S, x), *N(S, b)})
        elif len(N(S, x)) < lambda_U and len(N(S, y)) < lambda_M and edge(x, y) not in S:
            S.append(edge(x, y))
    return M


def kt_algorithm_3(stream, general):
    return improve_matching(stream, greedy(stream), *((4, 2) if general else (2, 1)))


def kt_algorithm_4(stream, general, epsilon):
    M = greedy(stream)
    for i in range(2, math.ceil((4 if general else 2) / (3 * Fraction(str(epsilon)))) + 1):
        M = improve_matching(stream, M, *((i + 1, 2) if general else (i, 1)))
    return M


def kt_algorithm_5(stream):
    M0 = greedy(stream)
    M1 = greedy(wings(stream, M0))
    paths = [(u, a, b, v) for u, a, b, v in three_paths(M0, M1) if a < b]
    M1_prime = M1 - {edge(b, v) for _, _, b, v in paths}
    P = {x: v for x in V(M0) for w in N(M0, x) for v in N(M1_prime, w)}
    M2, marked = set(), set()
    for y, x in wings(stream, M0):
        if x in P and not {x, y} & marked:
            M2.add(edge(x, y))
            marked |= {P[x], x, y, *(z for z in P if P[z] == y)}
    M3 = M0 ^ path_edges(*paths)
    M3_prime = M0 ^ path_edges(*three_paths(M0, M1_prime | M2))
    return max(M3, M3_prime, key=len)


def kt_appendix_b(stream):
    return improve_matching(stream, improve_matching(stream, greedy(stream), 4, 2), 5, 2)


# Konrad, Magniez and Mathieu


def kmm_algorithm_1(records):
    alpha_m, beta_m = int(0.4312 * len(records)), int(0.7595 * len(records))
    M_G, M0 = greedy(records), greedy(records[:alpha_m])
    M1 = greedy((a, b) for a, b in records[alpha_m:beta_m] if b in V(M0) and a not in V(M0))
    A_prime = {a for b in V(M0) & V(M1) for a in N(M0, b)}
    M2 = greedy((a, b) for a, b in records[beta_m:] if a in A_prime and b not in V(M0))
    return max(M_G, M0 ^ path_edges(*three_paths(M0, M1 | M2)), key=len)


def kmm_algorithm_3(stream, A_prime):
    M0, M_prime = greedy(stream), greedy((a, b) for a, b in stream if a in A_prime)
    M1 = {edge(c, b) for c, b in stream if edge(c, b) in M_prime and b in V(M0) and c not in V(M0)}
    A2 = {a for b in V(M0) & V(M1) for a in N(M0, b)}
    M2 = greedy((a, d) for a, d in stream if a in A2 and d not in V(M0))
    return M0 ^ path_edges(*three_paths(M0, M1 | M2))


# Feldman and Szarf


def fs_kept_edges(stream, three_passes):
    """P ∪ A1 ∪ A2 of Algorithm 1, or of Theorem 2. Any maximum matching of it is the output."""
    P = nx.empty_graph(V(stream))
    for u, v in stream:
        if len(nx.node_connected_component(P, u) | nx.node_connected_component(P, v)) <= 3:
            P.add_edge(u, v)
    C = {v: component for component in nx.connected_components(P) for v in component}

    def is_connection(v):
        is_triangle = all(P.degree(each) == 2 for each in C[v])
        return len(C[v]) == 3 and (is_triangle or P.degree(v) == 1)

    outside = [(u, v) if len(C[u]) > 1 else (v, u) for u, v in stream if not P.has_edge(u, v)]
    A1, A2 = set(), set()
    for u, v in outside:
        if not V(A1) & (C[u] | C[v]) and len(C[v]) == 1 and is_connection(u):
            A1.add(edge(u, v))
    for u, v in outside:
        is_used = V(A1 | A2 if three_passes else A2) & (C[u] | C[v])
        if not is_used and is_connection(u) and (len(C[v]) == 1 or is_connection(v)):
            A2.add(edge(u, v))
    return {edge(u, v) for u, v in P.edges} | A1 | A2


def fs_wings(stream, M0, general):
    """W of Algorithm 3, or W1 and then W2 of Algorithm 5."""
    W1 = semi(stream, M0, 2)
    W2 = semi([e for e in stream if edge(*e) not in W1], M0, 2) if general else ()
    return [*W1, *W2]


def fs_third_pass(stream, M0, W, P1):
    """Algorithm 4, or lines 13 to 17 of Algorithm 5."""
    candidates = (
        (u, a, b, v) for u, a in wings(stream, M0) for b in N(M0, a) for v in N(W, b) if u != v
    )
    return M0 ^ path_edges(*disjoint([*P1, *candidates]))
