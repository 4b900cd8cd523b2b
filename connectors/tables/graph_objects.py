"""The graphs of NetworkX, igraph and rustworkx. An edge's attributes are its further fields."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from fewpass.connectors.edges.selection import choose_fields
from fewpass.connectors.tables.records import is_a, not_an_id, to_column
from fewpass.connectors.tables.typed_columns import BATCH_ROWS, ColumnFeed, Columns
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

_WHERE = "the graph"


@dataclass(frozen=True)
class _View:
    """What the libraries have in common."""

    #: Each call goes through (u, v, attributes) again.
    edges: Callable[[], Iterable[tuple[Any, Any, Mapping[Any, Any]]]]
    is_directed: bool
    #: The side that the graph itself gives each vertex, if any.
    sides: Mapping[Any, Any]
    #: The library's own two-colouring, or None if there is none.
    colour: Callable[[], Mapping[Any, int] | None]


def open_graph(source: Any, options: ReadOptions) -> ColumnFeed | None:
    """The edges of a graph; None for anything else."""
    if is_a(source, "networkx", "Graph"):
        return _Graph(_of_networkx(source), options)
    if is_a(source, "igraph", "Graph"):
        return _Graph(_of_igraph(source), options)
    if is_a(source, "rustworkx", "PyGraph") or is_a(source, "rustworkx", "PyDiGraph"):
        return _Graph(_of_rustworkx(source), options)
    return None


def _of_networkx(graph: Any) -> _View:
    networkx = sys.modules["networkx"]
    _check_nodes(graph, "networkx.convert_node_labels_to_integers gives each node one.")

    def colour() -> dict[Any, int] | None:
        try:
            return {node: 1 - side for node, side in networkx.bipartite.color(graph).items()}
        except networkx.NetworkXError:
            return None

    sides = dict(graph.nodes(data="bipartite"))
    return _View(lambda: graph.edges(data=True), graph.is_directed(), sides, colour)


def _of_igraph(graph: Any) -> _View:
    """Vertices go by their attribute `name`, if they have one, and `type` tells the sides."""
    attributes = graph.vs.attributes()
    names = graph.vs["name"] if "name" in attributes else range(graph.vcount())
    advice = 'Mend the names, or use the numbers of the vertices after del graph.vs["name"].'
    if "name" in attributes:
        if None in names or len(set(map(repr, names))) < len(names):
            raise InputError(f"A vertex of the graph has no name, or that of another. {advice}")
        _check_nodes(dict.fromkeys(map(_hashable, names)), advice)

    def edges() -> Iterator[tuple[Any, Any, Mapping[Any, Any]]]:
        return ((names[edge.source], names[edge.target], edge.attributes()) for edge in graph.es)

    def colour() -> dict[Any, int] | None:
        is_bipartite, types = graph.is_bipartite(return_types=True)
        return dict(zip(names, types, strict=True)) if is_bipartite else None

    sides = dict(zip(names, graph.vs["type"], strict=True)) if "type" in attributes else {}
    return _View(edges, graph.is_directed(), sides, colour)


def _of_rustworkx(graph: Any) -> _View:
    """Vertices go by their indices, as in its own matchings. A plain payload is the `weight`."""
    rustworkx = sys.modules["rustworkx"]

    def edges() -> Iterator[tuple[Any, Any, Mapping[Any, Any]]]:
        for u, v, data in graph.weighted_edge_list():
            yield (
                u,
                v,
                data if isinstance(data, Mapping) else {} if data is None else {"weight": data},
            )

    def colour() -> dict[Any, int] | None:
        colours = rustworkx.two_color(graph)
        return None if colours is None else {node: 1 - side for node, side in colours.items()}

    return _View(edges, isinstance(graph, rustworkx.PyDiGraph), {}, colour)


def _hashable(name: Any) -> Any:
    return tuple(name) if isinstance(name, list | set | dict) else name


def _check_nodes(nodes: Any, advice: str) -> None:
    for node in nodes:
        if isinstance(node, tuple | frozenset | bool):
            raise InputError(f"{not_an_id(node, _WHERE)} {advice}")
        if isinstance(node, Integral) and str(node) in nodes:
            raise InputError(f"The graph has both {node} and '{node}' as nodes. Rename one.")


class _Graph(ColumnFeed):
    def __init__(self, graph: _View, options: ReadOptions) -> None:
        super().__init__(_WHERE, options)
        self._graph, self._sides = graph, graph.sides
        keys: dict[Any, None] = {}
        crossings = set()
        for u, v, attributes in graph.edges():
            keys.update(dict.fromkeys(attributes))
            crossings.add((graph.sides.get(u), graph.sides.get(v)) in ((0, 1), (1, 0)))
        self.is_bipartite = crossings == {True}
        if not self.is_bipartite:
            sides = graph.colour() if options.bipartite and not graph.is_directed else {}
            if sides is None:
                raise InputError("The graph is not bipartite. Leave out bipartite=True.")
            self._sides = sides
        self._keys = [None, None, *sorted(keys, key=lambda key: key != "weight")]
        if crossings:
            names = ["one end", "the other end", *map(str, self._keys[2:])]
            self.selection = choose_fields(names, options, _WHERE, ends=(0, 1))

    def _columns(self, stored: Sequence[int]) -> Iterator[Columns]:
        assert self.selection is not None
        # An undirected edge comes either way round, but each side must keep to its column.
        edges = (
            (v, u, data) if self._sides.get(u) else (u, v, data)
            for u, v, data in self._graph.edges()
        )
        while piece := list(islice(edges, BATCH_ROWS)):
            columns = {}
            for n in stored:
                items = (edge[n] if n < 2 else edge[2].get(self._keys[n]) for edge in piece)
                columns[n] = to_column(np.fromiter(items, object, len(piece)), self.selection, n)
            yield len(piece), columns
