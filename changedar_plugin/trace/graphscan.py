"""Additive GraphScan (Speakman, Zhang and Neill 2013): a connected set of great total weight.

Groups of vertices are merged along cheap paths for as long as that gains weight. Unlike
`RegionSearch`, it takes weights of any size below zero, and can be tied to a place.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from ..arrays import Flags, Floats, Integers

TINY = 1e-9  # the cost of a free step, so that fewer of them are preferred; and the least gain
# A positive vertex lends weight to its neighbours, which draws paths past it. The paper has it
# lend all, which found lighter sets; a tenth is enough to break ties.
DIFFUSION = 0.1
MOST_ROOTS = 8  # the paper's √N, up to this many, for speed on large graphs
MANY_PARTS = 24  # beyond this, whole trees are merged at once: coarser, but in few rounds


def graph_scan(links: Integers, weights: Floats, touching: Flags | None = None) -> Flags:
    """The best set found, or none if none is positive. With `touching`, it has one of those.

    >>> path = np.array([[0, 1], [1, 2], [2, 3], [3, 4]])
    >>> graph_scan(path, np.array([3.0, -1.0, 2.0, -5.0, 3.5])).astype(int).tolist()
    [1, 1, 1, 0, 0]
    """
    if not (weights > 0).any() or (touching is not None and not touching.any()):
        return np.zeros(len(weights), dtype=bool)
    group, totals, merging = np.arange(len(weights)), weights, np.zeros(len(weights), dtype=bool)
    while True:
        # Whatever is merged ends up positive, so it takes in its positive neighbours too.
        inner = links[(merging | (totals > 0))[links].all(axis=1)]
        label = connected_components(_matrix(inner, len(totals)))[1]
        group, links, totals = label[group], label[links], np.bincount(label, totals).astype(float)
        links = links[links[:, 0] != links[:, 1]]
        if np.count_nonzero(totals > 0) < 2 or not (members := _Paths(links, totals).best_merge()):
            break
        merging = np.isin(np.arange(len(totals)), list(members))
    allowed = group if touching is None else group[touching]
    best = allowed[totals[allowed].argmax()]
    return np.asarray((group == best) & (totals[best] > 0))


def _matrix(pairs: Integers, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), (size, size))


class _Paths:
    """One round of the paper's Algorithm 2, on a graph where no two positive vertices adjoin."""

    def __init__(self, links: Integers, weights: Floats) -> None:
        size, self._weights = len(weights), weights
        steps = _matrix(np.vstack([links, links[:, ::-1]]), size)
        steps.data[:] = 1  # parallel links count once
        shared = steps @ (np.maximum(weights, 0) / np.maximum(np.diff(steps.indptr), 1))
        self._cost = np.maximum(-weights - DIFFUSION * shared, 0) + TINY
        steps.data = self._cost[steps.indices]
        self._steps = steps
        roots = min(math.isqrt(size) + 1, MOST_ROOTS, int(np.count_nonzero(weights > 0)))
        self._top = np.argsort(-weights, kind="stable")[:roots]
        self._distances, self._parents = dijkstra(
            steps, indices=self._top, return_predecessors=True
        )

    def best_merge(self) -> set[int]:
        """The vertices to merge next; none if nothing gains."""
        totals, peaks = self._along(self._parents)
        row, end = np.unravel_index((totals - peaks).argmax(), totals.shape)
        path = set(_back(self._parents[row], int(end)))
        options = [path, *self._forks(path, int(row), int(end))]
        # Not in the paper: several branches may pay for a stem that no one of them would.
        if self._gain(path) <= TINY:
            options = [self._best_subtree(root) for root in range(len(self._top))]
        elif np.count_nonzero(self._weights > 0) > MANY_PARTS:
            options.append(self._best_subtree(int(row)))
        best = max(options, key=self._gain)
        return best if self._gain(best) > TINY else set()

    def _gain(self, members: set[int]) -> float:
        weights = self._weights[list(members)]
        return float(weights.sum() - weights.max())

    def _forks(self, path: set[int], row: int, end: int) -> Iterator[set[int]]:
        """With the third vertex that adds most: joined to the path, and at a Steiner point."""
        parents = dijkstra(self._steps, indices=list(path), return_predecessors=True, min_only=True)
        (added,), _ = self._along(parents[1][None], outside=path)
        if added[third := int(added.argmax())] > 0:
            yield path | set(_back(parents[1], third))
            distances, trees = dijkstra(self._steps, indices=[end, third], return_predecessors=True)
            meeting = int((self._distances[row] + distances.sum(axis=0) - 2 * self._cost).argmin())
            yield {step for tree in (self._parents[row], *trees) for step in _back(tree, meeting)}

    def _along(self, parents: Integers, outside: set[int] | None = None) -> tuple[Floats, Floats]:
        """The sum and the highest of the weights on each tree's path to each vertex."""
        weights = self._weights.copy()
        weights[list(outside or ())] = 0
        totals = np.tile(weights, len(parents))
        peaks = totals.copy()
        offsets = len(weights) * np.arange(len(parents))[:, None]
        above = np.where(parents < 0, -1, parents + offsets).ravel()
        below = np.flatnonzero(above >= 0)
        if outside:
            totals[above < 0] = 0  # what the path cannot reach adds nothing
        while len(below):  # each round doubles the length that is covered
            totals[below] += totals[above[below]]
            peaks[below] = np.maximum(peaks[below], peaks[above[below]])
            above[below] = above[above[below]]
            below = below[above[below] >= 0]
        return totals.reshape(parents.shape), peaks.reshape(parents.shape)

    def _best_subtree(self, row: int) -> set[int]:
        """Of one tree of cheapest paths, the root and every branch that pays for itself."""
        reached = np.flatnonzero(np.isfinite(self._distances[row]))
        order = reached[np.argsort(self._distances[row, reached], kind="stable")].tolist()
        worth, parents = self._weights.tolist(), self._parents[row].tolist()
        for vertex in order[:0:-1]:
            if worth[vertex] > 0:
                worth[parents[vertex]] += worth[vertex]
        members = {order[0]}
        for vertex in order[1:]:
            if worth[vertex] > 0 and parents[vertex] in members:
                members.add(vertex)
        return members


def _back(parents: Integers, vertex: int) -> Iterator[int]:
    """From a vertex to the root of its tree."""
    while vertex >= 0:
        yield vertex
        vertex = int(parents[vertex])
