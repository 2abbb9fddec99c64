"""FRAUDAR: the densest block of a bipartite graph, in a way that camouflage cannot hide it.

Hooi, Song, Beutel, Shah, Shin and Faloutsos, *FRAUDAR: Bounding Graph Fraud in the Face of
Camouflage* (KDD 2016). Its block is at least half as dense as the densest.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...arrays import Floats, Integers

DEGREE_OFFSET = 5  # the paper's c


@dataclass(frozen=True)
class DenseBlock:
    rows: Integers
    columns: Integers
    density: float  # its weight for each of its rows and columns


class PriorityTree:
    """Finds and changes the least of some values, in logarithmic time."""

    def __init__(self, values: Floats) -> None:
        self._leaves = leaves = 1 << max(len(values) - 1, 0).bit_length()
        self._least = [math.inf] * leaves + values.tolist() + [math.inf] * (leaves - len(values))
        for node in range(leaves - 1, 0, -1):
            self._least[node] = min(self._least[2 * node], self._least[2 * node + 1])

    def least(self) -> tuple[int, float]:
        node, least = 1, self._least
        while node < self._leaves:
            node = 2 * node + (least[2 * node + 1] < least[2 * node])
        return node - self._leaves, least[node]

    def add(self, leaf: int, amount: float) -> None:
        node, least = leaf + self._leaves, self._least
        least[node] += amount
        while node > 1 and least[node // 2] != (lower := min(least[node], least[node ^ 1])):
            node //= 2
            least[node] = lower


def column_weights(degrees: Floats | Integers) -> Floats:
    """An edge to a popular column says little."""
    return np.asarray(1 / np.log(degrees + DEGREE_OFFSET))


def densest_block(weights: sparse.csr_array, priors: Floats | None = None) -> DenseBlock:
    """`priors` are the suspicion of each row, and then of each column, on its own."""
    height = weights.shape[0]
    graph = sparse.block_array([[None, weights], [weights.T, None]], format="csr", dtype=float)
    size = graph.shape[0]
    priors = np.zeros(size) if priors is None else priors
    tree, total = PriorityTree(graph.sum(axis=1) + priors), float(weights.sum() + priors.sum())
    starts, others, edges = (part.tolist() for part in (graph.indptr, graph.indices, graph.data))
    removed, best, best_count = list[int](), total / size, 0
    for left in range(size - 1, 0, -1):
        node, weight = tree.least()
        tree.add(node, math.inf)
        for edge in range(starts[node], starts[node + 1]):
            tree.add(others[edge], -edges[edge])
        removed.append(node)
        total -= weight
        if total / left > best:
            best, best_count = total / left, len(removed)
    kept = np.setdiff1d(np.arange(size), removed[:best_count])
    return DenseBlock(kept[kept < height], kept[kept >= height] - height, best)
