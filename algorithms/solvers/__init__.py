"""Exact solvers for edges in memory, and their certificates."""
