"""From the user's options to an algorithm and its settings."""

import hashlib
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pyarrow as pa

from fewpass.algorithms import catalogue
from fewpass.algorithms.problem import GraphClass, Problem
from fewpass.algorithms.stream import Algorithm, Settings
from fewpass.connectors.edges.edge_source import EdgeSource
from fewpass.connectors.tables import MATCHING_COLUMNS, as_type, read_matching
from fewpass.core.compiling import Array
from fewpass.core.ids import from_arrow
from fewpass.core.options import (
    DEFAULT_MEMORY_BYTES,
    MIN_EDGES_PER_VERTEX_WITH_PRICES,
    MatchOptions,
)
from fewpass.errors import InputError
from fewpass.pipelines.vertices import Vertices
from fewpass.state.vertex_index import keys_of
from fewpass.state.vertex_names import VertexNames


def checked_settings(options: MatchOptions, bipartite: bool) -> Settings:
    """Refuse options that the algorithm cannot use. Returns the settings that need no input."""
    entry, least = catalogue.find(options.algorithm), MIN_EDGES_PER_VERTEX_WITH_PRICES
    has_prices = options.value_field is not None or options.has_capacities
    if has_prices and not entry.solves_every_problem:
        asked = f"--{column}" if (column := options.objective.column) else "capacities"
        raise InputError(
            f"{entry.name} cannot use {asked}: it only looks for many pairs, with one partner for "
            "each vertex. Use certified, the default, with --max-passes or --epsilon if passes "
            "are dear."
        )
    promised = GraphClass.TRIANGLE_FREE if options.triangle_free else GraphClass.GENERAL
    settings = Settings(
        Problem(options.objective, GraphClass.BIPARTITE if bipartite else promised),
        epsilon=options.epsilon,
        tau=options.tau,
        seed=options.seed,
        edges_per_vertex=options.edges_per_vertex,
        memory=DEFAULT_MEMORY_BYTES if options.memory is None else options.memory,
        threads=options.threads,
    )
    entry.check(settings)
    if has_prices and (options.edges_per_vertex or least) < least:
        raise InputError(f"Weights, costs and capacities need --edges-per-vertex {least} or more.")
    if options.warm_start is not None and options.algorithm != "certified":
        raise InputError(f"{options.algorithm} cannot use --warm-start. Only certified can.")
    return settings


def choose_algorithm(
    options: MatchOptions, source: EdgeSource, names: VertexNames
) -> tuple[Algorithm, Settings]:
    """The algorithm and its settings. `names` will number the vertices that the passes find."""
    settings = checked_settings(options, source.reader.bipartite)
    find = Vertices(names, source.reader).capacities
    capacities = cache(partial(find, options, source.capacities, source.remarks))
    return catalogue.find(options.algorithm).load(), replace(
        settings,
        problem=replace(
            settings.problem, capacities=capacities if options.has_capacities else None
        ),
        random_order=options.random_order or source.is_shuffled,
        suggested_pairs=_suggested_pairs(options, source),
    )


def _suggested_pairs(options: MatchOptions, source: EdgeSource) -> Array | None:
    """An earlier matching as vertex keys. Ids of another type than the input's are left out."""
    if options.warm_start is None:
        return None
    ends = read_matching(options.warm_start, options).select(MATCHING_COLUMNS).columns
    matching = pa.table([*map(as_type, ends, source.reader.id_types)], MATCHING_COLUMNS).drop_null()
    return np.column_stack([keys_of(from_arrow(column)) for column in matching.columns])


def identity_of(options: MatchOptions, source: EdgeSource) -> dict[str, Any]:
    """What makes two runs the same run."""
    files = [*source.originals, *source.capacities.fingerprint]
    listing = repr([(file.path, file.size, file.version) for file in files])
    return {**options.decisive(), "input": hashlib.sha256(listing.encode()).hexdigest()}
