"""BNB: a change is where random cuts soon part the points before it from those after.

Hooi and Faloutsos, *Branch and Border: Partition-Based Change Detection in Multivariate Time
Series* (SDM 2019). Points are rows of numbers; an ordinal is given by its rank.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Integers

TREES, DEPTH = 50, 15


@dataclass(frozen=True)
class Forest:
    """Random partition trees. Nodes are numbered throughout, and a leaf leads to itself."""

    roots: Integers
    feature: Integers
    cut: Floats
    children: Integers  # nodes × 2
    depth: int

    @classmethod
    def grown(
        cls, points: Floats, rng: np.random.Generator, trees: int = TREES, depth: int = DEPTH
    ) -> "Forest":
        """On all points; or, as the online BNBO, on the first few hundred."""
        every, node = np.tile(points, (trees, 1)), np.repeat(np.arange(trees), len(points))
        levels, first, count = [], 0, trees
        for level in range(depth + 1):
            feature = rng.integers(points.shape[1], size=count)
            values = every[np.arange(len(every)), feature[node]]
            low, high = np.full(count, np.inf), np.full(count, -np.inf)
            np.minimum.at(low, node, values)
            np.maximum.at(high, node, values)
            low, high = np.where(low > high, 0, [low, high])
            # The mean of two draws lies nearer the middle, which balances the children.
            cut = low + (high - low) * rng.random((2, count)).mean(axis=0)
            splits = (np.bincount(node, minlength=count) > 1) & (level < depth)
            left = 2 * (np.cumsum(splits) - 1)
            own = np.arange(count)[:, None]
            children = first + np.where(splits[:, None], count + left[:, None] + [0, 1], own)
            levels.append((feature, cut, children))
            goes_on = splits[node]
            every, node = every[goes_on], (left[node] + (values > cut[node]))[goes_on]
            first, count = first + count, 2 * int(splits.sum())
        feature, cut, children = map(np.concatenate, zip(*levels, strict=True))
        return cls(np.arange(trees), feature, cut, children, depth)

    def paths(self, points: Floats) -> Integers:
        """Points × trees × depths from 1: the node that holds each."""
        node, paths = np.tile(self.roots, (len(points), 1)), []
        for _ in range(self.depth):
            values = np.take_along_axis(points, self.feature[node], axis=1)
            node = self.children[node, (values > self.cut[node]) * 1]
            paths.append(node)
        return np.stack(paths, axis=2)


def change_scores(forest: Forest, points: Floats, window: int) -> Floats:
    """For a change just before each point. NaN within a window of either end."""
    # A leaf stands at several depths, so each depth counts its nodes apart.
    cells = forest.paths(points) * forest.depth + np.arange(forest.depth)
    counts = np.zeros((2, len(forest.cut) * forest.depth), np.int32)
    shared = np.zeros(cells.shape[1:], np.int32)  # nodes with points of both sides

    def count(side: int, point: int, amount: int) -> None:
        own = cells[point]
        before = counts[side, own] > 0
        counts[side, own] += amount
        shared[...] += ((counts[side, own] > 0) * 1 - before) * (counts[1 - side, own] > 0)

    scores = np.full(len(points), np.nan)
    for newest in range(len(points)):
        count(1, newest, 1)
        if newest >= window:
            count(1, newest - window, -1)
            count(0, newest - window, 1)
        if newest >= 2 * window:
            count(0, newest - 2 * window, -1)
        if newest >= 2 * window - 1:
            separation = 1 + (shared > 0).sum(axis=1)
            scores[newest - window + 1] = forest.depth + 1 - separation.mean()
    return scores
