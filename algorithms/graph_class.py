"""The kinds of graph that the papers tell apart."""

from enum import StrEnum


class GraphClass(StrEnum):
    """What the user has declared about the graph."""

    BIPARTITE = "bipartite"
    TRIANGLE_FREE = "triangle-free"
    GENERAL = "general"
