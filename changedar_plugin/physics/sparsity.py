"""One pattern and one elimination order for every matrix of a grid, whatever is switched."""

from copy import copy

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Complexes, Floats, Integers


class DivergedError(Exception):
    """The power flow has no solution that Newton's method can find."""


class Pattern:
    """An *entry* is a pair of nodes that a branch could join, or a node with itself."""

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
        dominant = self.matrix(np.where(self.row == self.column, float(len(keys)), -1.0)).tocsc()
        symmetric = {"SymmetricMode": True}  # without it, ten times as slow on large grids
        self._rank = splu(dominant, "MMD_AT_PLUS_A", 0, options=symmetric).perm_c
        self._layouts: dict[int, tuple[Integers, sparse.csc_array, Integers]] = {}

    def entries(self, nodes: Integers) -> Integers:
        """For each row of `nodes`, the entries of all its pairs."""
        return np.searchsorted(self._keys, nodes[:, :, None] * self.nodes + nodes[:, None])

    def row_of(self, node: int) -> slice:
        return slice(self._starts[node], self._starts[node + 1])

    def matrix(self, values: Floats | Complexes) -> sparse.csr_array:
        return sparse.csr_array((values, self.column, self._starts), (self.nodes, self.nodes))

    def factorise(self, blocks: Floats) -> "Factors":
        """`blocks` has a square block for each entry. Raises `DivergedError`."""
        size = blocks.shape[1]
        if size not in self._layouts:
            self._layouts[size] = self._layout(size)
        source, matrix, place = self._layouts[size]
        matrix = copy(matrix)  # many times quicker than a new one, which checks its structure
        matrix.data = blocks.ravel()[source]
        return Factors(matrix, place)

    def _layout(self, size: int) -> tuple[Integers, sparse.csc_array, Integers]:
        place = (self._rank[:, None] * size + np.arange(size)).astype(np.int32)
        rows, columns = np.broadcast_arrays(place[self.row, :, None], place[self.column, None])
        order = np.lexsort((rows.ravel(), columns.ravel()))
        starts = np.searchsorted(columns.ravel()[order], np.arange(place.size + 1))
        parts = np.ones(len(order)), rows.ravel()[order], starts.astype(np.int32)
        matrix = sparse.csc_array(parts, (place.size,) * 2)
        matrix.sum_duplicates()  # there are none, and it now knows
        return order, matrix, place.ravel()


class Factors:
    """Vectors hold a node's block of values, then the next node's."""

    def __init__(self, matrix: sparse.csc_array, place: Integers) -> None:
        self._place, self._back = place, np.argsort(place)
        try:
            # A grid's factors are too sparse for panels to pay.
            options = {"SymmetricMode": True, "Equil": False}
            self._lu = splu(matrix, "NATURAL", 1e-9, relax=1, panel_size=1, options=options)
        except RuntimeError as error:
            raise DivergedError(str(error)) from None

    def solve(self, right: Floats, transposed: bool = False) -> Floats:
        return np.asarray(self._lu.solve(right[self._back], "NT"[transposed])[self._place])

    def inverse(self, columns: Integers) -> Floats:
        """Some columns of the inverse, each as a row."""
        units = np.zeros((len(columns), len(self._place)))
        units[np.arange(len(columns)), self._place[columns]] = 1
        return np.asarray(self._lu.solve(units.T).T.take(self._place, axis=1))
