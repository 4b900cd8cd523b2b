"""Prints the size of a maximum matching. Arguments: an Avro file, and its class."""

import sys

import fastavro
import rustworkx

path, graph_class = sys.argv[1:]
dst_side = int(graph_class == "bipartite")
numbers: dict[tuple[int, object], int] = {}
with open(path, "rb") as file:
    ends = (((0, edge["src"]), (dst_side, edge["dst"])) for edge in fastavro.reader(file))
    edges = [
        (numbers.setdefault(u, len(numbers)), numbers.setdefault(v, len(numbers)))
        for u, v in ends
        if u != v
    ]

graph = rustworkx.PyGraph(multigraph=False)
graph.extend_from_edge_list(edges)
print(len(rustworkx.max_weight_matching(graph, max_cardinality=True)))
