"""From the user's options to an algorithm and its settings."""

import hashlib
from typing import Any

from ..algorithms import catalogue
from ..algorithms.graph_class import GraphClass
from ..algorithms.stream import Algorithm, Settings
from ..connectors.source import EdgeSource
from ..options import MatchOptions

#: The options that bear on the result. A run resumes only if they are unchanged.
_DECISIVE_OPTIONS = (
    "algorithm",
    "bipartite",
    "dst",
    "edges_per_vertex",
    "epsilon",
    "max_passes",
    "random_order",
    "seed",
    "skip_bad_records",
    "src",
    "tau",
    "triangle_free",
    "warm_start",
)


def graph_class_of(options: MatchOptions, source: EdgeSource) -> GraphClass:
    """What the user or the file has declared."""
    if source.reader.bipartite:
        return GraphClass.BIPARTITE
    return GraphClass.TRIANGLE_FREE if options.triangle_free else GraphClass.GENERAL


def choose_algorithm(options: MatchOptions, source: EdgeSource) -> tuple[Algorithm, Settings]:
    """The algorithm and its settings, unless it has no variant for them."""
    settings = Settings(
        graph_class=graph_class_of(options, source),
        epsilon=options.epsilon,
        tau=options.tau,
        seed=options.seed,
        edges_per_vertex=options.edges_per_vertex,
        random_order=options.random_order or source.is_shuffled,
    )
    entry = catalogue.find(options.algorithm)
    entry.check(settings)
    return entry.load(), settings


def identity_of(options: MatchOptions, source: EdgeSource) -> dict[str, Any]:
    """What makes two runs the same run."""
    listing = repr([(file.path, file.size, file.version) for file in source.originals])
    identity = {name: getattr(options, name) for name in _DECISIVE_OPTIONS}
    return {**identity, "input": hashlib.sha256(listing.encode()).hexdigest()}
