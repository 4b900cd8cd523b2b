"""Prints the size of a maximum matching. Arguments: networkx or rustworkx, a file, its class."""

import sys

import fastavro

library, path, graph_class = sys.argv[1:]
dst_side = int(graph_class == "bipartite")
numbers: dict[tuple[int, object], int] = {}
with open(path, "rb") as file:
    ends = (((0, edge["src"]), (dst_side, edge["dst"])) for edge in fastavro.reader(file))
    edges = [
        (numbers.setdefault(u, len(numbers)), numbers.setdefault(v, len(numbers)))
        for u, v in ends
        if u != v
    ]

if library == "rustworkx":
    import rustworkx

    graph = rustworkx.PyGraph(multigraph=False)
    graph.extend_from_edge_list(edges)
    print(len(rustworkx.max_weight_matching(graph, max_cardinality=True)))
else:
    import networkx

    if dst_side:
        left = {u for u, _ in edges}
        print(len(networkx.bipartite.hopcroft_karp_matching(networkx.Graph(edges), left)) // 2)
    else:
        print(len(networkx.max_weight_matching(networkx.Graph(edges), maxcardinality=True)))
