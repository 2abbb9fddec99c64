"""What the loss of each link would cut off."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from ..arrays import Flags, Integers
from ..machine_code import compiled


@dataclass(frozen=True)
class Bridges:
    """Nodes are ranked depth first, so that what lies behind a link is a range of ranks."""

    rank: Integers  # by node
    first: Integers  # by link
    end: Integers  # equal to `first` for a link that lies on a loop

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
    island = find_islands(nodes, ends[closed])
    anywhere = np.delete(np.unique(island, return_index=True)[1], island[sources])
    roots = np.concatenate([sources, anywhere])
    pairs = np.vstack([ends[closed], np.column_stack([roots, np.full(len(roots), nodes)])])
    graph = sparse.csr_array((np.ones(len(pairs)), pairs.T), (nodes + 1, nodes + 1))
    order, parent = depth_first_order(graph, nodes, directed=False)
    rank = np.argsort(order)
    upper, lower = np.sort(rank[pairs], axis=1).T
    # Each link closes a loop over the tree's path between its ends, or is that path.
    spanning = np.bincount(lower, minlength=nodes + 1) - np.bincount(upper, minlength=nodes + 1)
    size, above = [1] * (nodes + 1), [0, *rank[parent[order[1:]]].tolist()]
    for place in range(nodes, 0, -1):
        size[above[place]] += size[place]
    behind, totals = np.array(size)[lower], np.concatenate([[0], np.cumsum(spanning)])
    is_bridge = (totals[lower + behind] - totals[lower] == 1) & (np.array(above)[lower] == upper)
    first, end = np.zeros((2, len(ends)), dtype=np.int64)
    first[closed], end[closed] = np.array([lower, lower + behind * is_bridge])[:, : closed.sum()]
    return Bridges(rank[:nodes], first, end)
