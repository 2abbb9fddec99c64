"""The grid as a graph alone: what is near a change, and what the loss of a branch would cut off."""

from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..arrays import Flags, Floats, Integers
from ..grid.bridges import Bridges, find_bridges, find_islands
from ..grid.network import Grid
from .belief import State

SWITCH_LENGTH = 0.05  # of a branch's: a station's bays are one place


class Wiring:
    """A *span* joins a branch's first end to one of its others. Buses are given as vertices."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        spans = [
            (vertex, grid.vertex[element.ends[0]], grid.vertex[end])
            for vertex, element in enumerate(grid.elements)
            for end in element.ends[1:]
        ]
        table = np.array(spans, dtype=np.int64).reshape(-1, 3)
        self.branch, self.ends = table[:, 0], table[:, 1:]
        self.is_bus: Flags = np.array([not element.ends for element in grid.elements])
        self._conducts = np.array([grid.elements[v].conducts for v in self.branch], dtype=bool)
        self.ties = frozenset(
            element.key
            for element in grid.elements
            if element.ends and not element.conducts
            if all(grid[end].in_service for end in element.ends)
        )
        self.bridges = lru_cache(4)(self._bridges)

    def closed(self, state: State) -> Flags:
        opened, closed = (
            np.isin(self.branch, [self._grid.vertex.get(key, -1) for key in keys])
            for keys in (state.opened, state.closed)
        )
        return np.asarray(self._conducts & ~opened | closed)

    def distances(self, sources: Integers, head_starts: Floats, limit: float = np.inf) -> Floats:
        """To every vertex, in branches, open ones included; infinite beyond the `limit`."""
        graph, size = self._graph, len(self._grid.elements)
        # From one more vertex, which is linked to the sources.
        parts = (
            (graph.data, head_starts + 1e-9),
            (graph.indices, sources),
            (graph.indptr, graph.nnz + len(sources)),
        )
        graph = sparse.csr_array(tuple(np.append(*pair) for pair in parts), (size + 1, size + 1))
        return np.asarray(dijkstra(graph, indices=size, limit=limit)[:-1])

    def islands(self, passable: Flags) -> Integers:
        """A number for each bus, the same for those that the `passable` spans join."""
        return find_islands(len(self._grid.elements), self.ends[passable])

    def _bridges(self, state: State) -> tuple[Bridges, Integers]:
        closed = self.closed(state)
        bridges = find_bridges(len(self._grid.elements), self.ends, closed, self.branch[:0])
        return bridges, self.islands(closed)

    @cached_property
    def _graph(self) -> sparse.csr_array:
        elements = self._grid.elements
        links = np.unique(np.column_stack([np.tile(self.branch, 2), self.ends.T.ravel()]), axis=0)
        lengths = [SWITCH_LENGTH if elements[v].table == "switch" else 1.0 for v in links[:, 0]]
        shape = len(elements), len(elements) + 1
        both_ways = np.vstack([links, links[:, ::-1]]).T
        return sparse.csr_array((np.tile(lengths, 2) / 2, both_ways), shape)
