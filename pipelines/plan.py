"""From the user's options to an algorithm and its settings."""

import hashlib
from dataclasses import replace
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
    "delimiter",
    "dst",
    "edges_per_vertex",
    "encoding",
    "epsilon",
    "format",
    "header",
    "max_passes",
    "random_order",
    "seed",
    "skip_bad_records",
    "src",
    "tau",
    "triangle_free",
    "warm_start",
)


def checked_settings(options: MatchOptions, bipartite: bool) -> Settings:
    """The settings that the options alone give, unless the algorithm has no variant for them."""
    promised = GraphClass.TRIANGLE_FREE if options.triangle_free else GraphClass.GENERAL
    settings = Settings(
        graph_class=GraphClass.BIPARTITE if bipartite else promised,
        epsilon=options.epsilon,
        tau=options.tau,
        seed=options.seed,
        edges_per_vertex=options.edges_per_vertex,
    )
    catalogue.find(options.algorithm).check(settings)
    return settings


def choose_algorithm(options: MatchOptions, source: EdgeSource) -> tuple[Algorithm, Settings]:
    """The algorithm and its settings."""
    settings = replace(
        checked_settings(options, source.reader.bipartite),
        random_order=options.random_order or source.is_shuffled,
    )
    return catalogue.find(options.algorithm).load(), settings


def identity_of(options: MatchOptions, source: EdgeSource) -> dict[str, Any]:
    """What makes two runs the same run."""
    listing = repr([(file.path, file.size, file.version) for file in source.originals])
    identity = {name: getattr(options, name) for name in _DECISIVE_OPTIONS}
    return {**identity, "input": hashlib.sha256(listing.encode()).hexdigest()}
