"""The heaviest matching of a bipartite graph, with capacities and prices."""
