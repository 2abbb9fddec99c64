"""One pattern and one elimination order for every matrix of a grid, whatever is switched."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Complexes, Floats, Integers
from .elimination import LANES, eliminate, paths, substitute


class DivergedError(Exception):
    """The power flow has no solution that Newton's method can find."""


class Pattern:
    """An *entry* is a pair of nodes that a branch could join, or a node with itself. Its *slot* is
    its place among the blocks of the factors, which have more."""

    def __init__(self, nodes: int, ends: Integers) -> None:
        self.nodes, own = nodes, np.arange(nodes)
        keys = np.concatenate(
            [(ends[:, :, None] * nodes + ends[:, None]).ravel(), own * (nodes + 1)]
        )
        self._keys = np.unique(keys)
        self.row, self.column = np.divmod(self._keys, nodes)
        self.diagonal = self.entries(own[:, None]).ravel()
        self.mirror = np.searchsorted(self._keys, self.column * nodes + self.row)
        self._starts = np.searchsorted(self.row, np.arange(nodes + 1))
        self._plan_elimination()

    def _plan_elimination(self) -> None:
        """SuperLU finds the order, and its fill, on a Laplacian: nothing cancels in that."""
        degree = np.diff(self._starts) - 1 + 1e-9
        laplacian = self.matrix(np.where(self.row == self.column, degree[self.row], -1.0)).tocsc()
        symmetric = {"SymmetricMode": True}  # without it, ten times as slow on large grids
        trial = splu(laplacian, "MMD_AT_PLUS_A", 0, options=symmetric)
        filled = trial.L.sorted_indices()  # each column begins with its diagonal
        self.rank: Integers = trial.perm_c.astype(np.int64)
        self.order, ranks = np.argsort(self.rank), np.arange(self.nodes)
        self.ways = ranks, ranks[::-1].copy()  # through all nodes, and back
        later = np.delete(filled.indices, filled.indptr[:-1]).astype(np.int64)
        self.links = starts, _ = filled.indptr - np.arange(self.nodes + 1, dtype=np.int64), later
        keys = np.repeat(np.arange(self.nodes), np.diff(starts)) * self.nodes + later
        row, column = self.rank[self.row], self.rank[self.column]
        link = np.searchsorted(keys, np.minimum(row, column) * self.nodes + np.maximum(row, column))
        self.slot = np.where(row == column, row, self.nodes + link + len(later) * (row < column))

    def entries(self, nodes: Integers) -> Integers:
        """For each row of `nodes`, the entries of all its pairs."""
        return np.searchsorted(self._keys, nodes[:, :, None] * self.nodes + nodes[:, None])

    def matrix(self, values: Floats | Complexes) -> sparse.csr_array:
        return sparse.csr_array((values, self.column, self._starts), (self.nodes, self.nodes))

    def slots(self, size: int) -> Floats:
        """An empty block for each."""
        return np.zeros((self.nodes + 2 * len(self.links[1]), size, size))

    def factorise(self, blocks: Floats) -> "Factors":
        """`blocks` has a square block for each entry. Raises `DivergedError`."""
        slots = self.slots(blocks.shape[1])
        slots[self.slot] = blocks
        return Factors(self, slots)


class Factors:
    """Vectors hold a node's block of values, then the next node's. Raises `DivergedError`."""

    def __init__(self, pattern: Pattern, slots: Floats) -> None:
        """It takes `slots` over, for its `parts`: the inverted pivots, L and U."""
        self._pattern, self._block = pattern, (0,) * slots.shape[1]
        middle = pattern.nodes + len(pattern.links[1])
        self.parts = slots[: pattern.nodes], slots[pattern.nodes : middle], slots[middle:]
        eliminate(*pattern.links, *self.parts, self._block)
        if not np.isfinite(self.parts[0].sum()):
            raise DivergedError("the equations of the grid are singular")

    def solve(self, right: Floats) -> Floats:
        """`right` may have one column for each case."""
        pattern = self._pattern
        given = right.reshape(pattern.nodes, len(self._block), -1)
        if (cases := given.shape[2]) % LANES:
            values = self._blank(pattern.nodes, cases)
            values[..., :cases] = given
        else:
            values = np.array(given, float, order="C")
        substitute(*pattern.links, *self.parts, self._block, *pattern.ways, pattern.order, values)
        return np.ascontiguousarray(values[..., :cases]).reshape(right.shape)

    def between(
        self, sources: Integers, right: Floats, targets: Integers, transposed: bool = False
    ) -> Floats:
        """The solution at the `targets`, where `right` is zero but at the `sources`, each named
        once. Both are nodes × block × cases. It costs by those nodes, and hardly by the grid."""
        pattern = self._pattern
        sources, targets = pattern.rank[sources], pattern.rank[targets]
        forwards, backwards = paths(*pattern.links, sources), paths(*pattern.links, targets)
        place, visited = (
            np.empty(pattern.nodes, np.int64),
            paths(*pattern.links, np.append(sources, targets)),
        )
        place[visited] = np.arange(len(visited))
        values, cases = self._blank(len(visited), right.shape[2]), slice(right.shape[2])
        values[place[sources], :, cases] = right
        parts = self._transposed if transposed else self.parts
        ways = forwards, backwards[::-1].copy()
        substitute(*pattern.links, *parts, self._block, *ways, place, values)
        return values[place[targets], :, cases]

    def _blank(self, nodes: int, cases: int) -> Floats:
        return np.zeros((nodes, len(self._block), cases + -cases % LANES))

    def inverse(self, rows: Integers, columns: Integers) -> Floats:
        """Rows × block × columns × block: a part of the inverse, by nodes."""
        size = len(self._block)
        units = np.eye(len(columns) * size).reshape(len(columns), size, len(columns) * size)
        return self.between(columns, units, rows).reshape(len(rows), size, len(columns), size)

    @cached_property
    def _transposed(self) -> tuple[Floats, Floats, Floats]:
        pivots, lower, upper = (part.transpose(0, 2, 1).copy() for part in self.parts)
        return pivots, upper, lower
