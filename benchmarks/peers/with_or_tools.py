"""Prints the weight of the heaviest bipartite matching, by OR-tools' min-cost flow.

The arguments are an Avro file with dense ids, and optionally the capacities of the two sides.
"""

import sys

import numpy as np
import polars as pl
import polars_avro
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

edges = polars_avro.read_avro(sys.argv[1])
src_capacity, dst_capacity = map(int, sys.argv[2:] or (1, 1))
if min(src_capacity, dst_capacity) > 1:  # Only then could a repeated edge be used twice.
    edges = edges.group_by("src", "dst").agg(pl.max("weight"))
src, dst = (edges[name].cast(pl.Int32).to_numpy() for name in ("src", "dst"))
rows, columns = int(src.max()) + 1, int(dst.max()) + 1
sink = rows + columns

flow = SimpleMinCostFlow()
add_arcs = flow.add_arcs_with_capacity_and_unit_cost
add_arcs(src, dst + rows, np.ones(len(src), np.int64), -edges["weight"].to_numpy())
del edges, src, dst
# A src that stays unmatched sends its supply straight to the sink.
capacities = np.repeat([src_capacity, dst_capacity], [rows, columns])
add_arcs(np.arange(sink), np.full(sink, sink), capacities, np.zeros(sink, np.int64))
flow.set_nodes_supplies(np.arange(rows), capacities[:rows])
flow.set_node_supply(sink, -rows * src_capacity)
assert flow.solve() == flow.OPTIMAL
print(-flow.optimal_cost())
