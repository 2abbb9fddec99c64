"""What the loss of each link would cut off."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Integers
from ..machine_code import compiled


@dataclass(frozen=True)
class Bridges:
    """Nodes are ranked depth first, so that what lies behind a link is a range of ranks."""

    rank: Integers  # by node
    first: Integers  # by link
    end: Integers  # equal to `first` for a link that lies on a loop

    @property
    def on_loop(self) -> Flags:
        """By link: nothing lies behind it, so its loss cuts nothing off."""
        return np.asarray(self.end == self.first)

    def behind(self, links: Integers, nodes: Integers) -> Flags:
        """Links × nodes."""
        rank = self.rank[nodes]
        return np.asarray((self.first[links, None] <= rank) & (rank < self.end[links, None]))


def find_islands(nodes: int, ends: Integers) -> Integers:
    """A number for each node, the same for those that the links join."""
    island = np.arange(nodes)
    _join(island, np.ascontiguousarray(ends, np.int64))
    return island


@compiled
def _join(island: Integers, ends: Integers) -> None:
    """Union and find: SciPy takes many times longer just to build a graph."""

    def first_of(node: int) -> int:
        while island[node] != node:
            island[node] = node = island[island[node]]
        return node

    for link in range(len(ends)):
        one, other = first_of(ends[link, 0]), first_of(ends[link, 1])
        island[max(one, other)] = min(one, other)
    count = 0
    for node in range(len(island)):
        is_first = island[node] == node
        island[node], count = count if is_first else island[island[node]], count + is_first


def find_bridges(nodes: int, ends: Integers, closed: Flags, sources: Integers) -> Bridges:
    """Seen from the sources, which count as joined; in an island with none, from any node."""
    pairs = np.vstack([ends[closed], np.column_stack([sources, np.full(len(sources), nodes)])])
    halves = pairs.astype(np.int64).ravel()  # a link's two halves differ in the last bit
    rank, (first, end) = np.full(nodes + 1, -1), np.zeros((2, len(ends)), dtype=np.int64)
    ranges = np.empty((2, len(pairs)), dtype=np.int64)
    _search(rank, ranges[0], ranges[1], halves)
    first[closed], end[closed] = ranges[:, : len(pairs) - len(sources)]
    return Bridges(rank[:nodes], first, end)


@compiled
def _search(rank: Integers, first: Integers, end: Integers, halves: Integers) -> None:
    """Tarjan's, from the last node on. networkx does not say what lies behind a bridge."""
    nodes, count = len(rank), 0
    waiting, following = np.full(nodes, -1), np.empty(len(halves), np.int64)
    for half in range(len(halves) - 1, -1, -1):
        following[half] = waiting[halves[half]]
        waiting[halves[half]] = half
    came_by, lowest = np.full(nodes, -1), np.empty(nodes, np.int64)
    for root in range(nodes):
        node = (root - 1) % nodes
        while True:
            if rank[node] < 0:
                rank[node] = lowest[node] = count
                count += 1
            way, back = waiting[node], came_by[node]
            if way >= 0:
                waiting[node], other = following[way], halves[way ^ 1]
                if rank[other] < 0:
                    came_by[other], node = way, other
                elif way ^ 1 != back:
                    lowest[node] = min(lowest[node], rank[other])
                    first[way // 2] = end[way // 2] = max(rank[node], rank[other])
            elif back >= 0:
                above = halves[back]
                first[back // 2] = rank[node]
                end[back // 2] = count if lowest[node] > rank[above] else rank[node]
                lowest[above] = min(lowest[above], lowest[node])
                came_by[node], node = -1, above
            else:
                break
