"""Each vertex's capacity, from the options and the file of exceptions."""

import logging

import numpy as np

from fewpass.connectors.edges.edge_source import EdgeSource
from fewpass.connectors.results.capacity_file import read_capacities
from fewpass.core.compiling import Array
from fewpass.core.options import ReadOptions
from fewpass.state.vertex_names import VertexNames

logger = logging.getLogger(__name__)


class Capacities:
    """The file is read at once, so that a fault in it is found before any pass."""

    def __init__(self, options: ReadOptions, source: EdgeSource) -> None:
        self._options, self._source = options, source
        self._listed = None
        if options.capacities is not None:
            path, no_escape = options.capacities, options.no_escape
            self._listed = read_capacities(
                path, source.reader, no_escape=no_escape, encoding=options.encoding
            )
        self._found: Array | None = None

    def of(self, names: VertexNames) -> Array:
        """By vertex number. All vertices must be known."""
        if self._found is None:
            options = self._options
            self._found = np.where(names.sides, options.dst_capacity, options.src_capacity)
            self._apply_exceptions(names, self._found)
        return self._found

    def _apply_exceptions(self, names: VertexNames, capacities: Array) -> None:
        if self._listed is None:
            return
        unknown = self._listed.foreign + sum(
            names.spread(end, rows.ids, names.find_groups(rows.groups), rows.capacities, capacities)
            for end, rows in enumerate(self._listed.ends)
        )
        if unknown:
            counted = "1 vertex" if unknown == 1 else f"{unknown:,} vertices"
            warning = f"{self._options.capacities} lists {counted} with no edge in the input."
            self._source.warnings.append(warning)
            logger.warning("%s", warning)
