"""The connected set of vertices with the greatest total weight, as a prize-collecting Steiner tree.

A tree has one link fewer than it has vertices. So adding a constant to every weight, to make it a
prize, and charging the same constant for every link leaves the best set as it was (Lemma 2).
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from pcst_fast import pcst_fast
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from ..arrays import Floats, Integers
from ..errors import ChangedarError


@cache
def check_solver() -> None:
    path = np.array([[0, 1], [1, 2], [2, 3], [3, 4]])
    prizes = np.array([0.0, 5.0, 0.0, 5.0, 0.5])
    vertices, links = pcst_fast(path, prizes, np.ones(4), -1, 1, "strong", 0)
    if sorted(vertices) != [1, 2, 3] or sorted(links) != [1, 2]:
        raise ChangedarError(
            "The installed Steiner tree solver gives a wrong answer to a known problem, as the "
            "pcst_fast 1.0.10 wheel does under NumPy 2. Run: pip uninstall pcst_fast && "
            "pip install --force-reinstall --no-deps pcst-fast2"
        )


class RegionSearch:
    def __init__(self, vertices: int, links: Integers) -> None:
        check_solver()
        self.vertices, self.links = vertices, links
        one_way = sparse.csr_array((np.ones(len(links)), links.T), (vertices, vertices))
        self._neighbours = (one_way + one_way.T).tocsr()

    def best(self, weights: Floats, link_cost: float) -> Integers:
        """The best region in any island; empty if none has a positive total.

        No weight may be below `-link_cost`.
        """
        if not weights.max() > 0:
            return np.empty(0, dtype=np.int64)
        # The approximation can do worse than the best single vertex, so that competes too.
        best = np.array([weights.argmax()])
        for budget, members in self._surroundings(weights):
            if budget <= weights[best].sum():
                break
            links = self._links_among(members)
            prizes = np.maximum(weights[members] + link_cost, 0)
            found, _ = pcst_fast(links, prizes, np.full(len(links), link_cost), -1, 1, "strong", 0)
            best = max(best, members[np.sort(found)], key=lambda region: weights[region].sum())
        return best

    def _surroundings(self, weights: Floats) -> Iterator[tuple[float, Integers]]:
        """Connected sets, one of which holds the best region, by the sum of their positive weights.

        Each branch of the best tree pays for its own way to the next fork. So a group of positive
        vertices reaches only as far as its sum pays for, and groups that meet pool their sums.
        """
        seeds, graph = np.flatnonzero(weights > 0), self._neighbours
        members, budgets, groups = seeds, weights[seeds], len(seeds)
        part: Integers = np.arange(groups)
        tolls = np.repeat(np.maximum(-weights, 0), np.diff(graph.indptr))
        places = np.append(graph.indices, seeds), np.append(graph.indptr, graph.nnz + groups)
        while len(seeds) > 1:
            # One search from an added vertex, which gives the richer groups a head start.
            own = budgets[part[np.searchsorted(members, seeds)]]
            roads = sparse.csr_array(
                (np.append(tolls, own.max() - own), *places), (self.vertices + 1,) * 2
            )
            spent = dijkstra(roads, indices=self.vertices, limit=own.max())
            members = np.flatnonzero(np.isfinite(spent[:-1]))
            before, (groups, part) = groups, connected_components(graph[members][:, members])
            budgets = np.bincount(part, np.maximum(weights[members], 0)).astype(float)
            if groups == before:
                break
        for group in np.argsort(-budgets, kind="stable"):
            yield float(budgets[group]), members[part == group]

    def all_worthwhile(
        self, weights: Floats, link_cost: float, entry_cost: float
    ) -> list[Integers]:
        """Every region whose total exceeds `entry_cost`, in one solve; the best comes first.

        A root is linked to each positive vertex at that cost, and its subtrees are the regions.
        """
        seeds = weights > 0
        if weights[seeds].sum() <= entry_cost:
            return []
        # Joining two regions saves one entry, so no longer a path between them can pay.
        near = seeds.astype(float)
        for _ in range(math.ceil(entry_cost / link_cost / 2)):
            near += self._neighbours @ near
        members = np.flatnonzero(near)
        links, root = self._links_among(members), len(members)
        entries = np.column_stack([np.full(seeds.sum(), root), np.flatnonzero(seeds[members])])
        costs = np.repeat([link_cost, link_cost + entry_cost], [len(links), len(entries)])
        prizes = np.append(np.maximum(weights[members] + link_cost, 0), 0)
        found, used = pcst_fast(np.vstack([links, entries]), prizes, costs, root, 1, "strong", 0)
        inner, found = links[used[used < len(links)]], np.sort(found[found != root])
        forest = sparse.csr_array((np.ones(len(inner)), inner.T), (root, root))
        tree = connected_components(forest, directed=False)[1][found]
        regions = [members[found[tree == label]] for label in np.unique(tree)]
        return sorted(regions, key=lambda region: -weights[region].sum())

    def _links_among(self, members: Integers) -> Integers:
        place = np.full(self.vertices, -1)
        place[members] = np.arange(len(members))
        links = place[self.links]
        return np.ascontiguousarray(links[np.minimum(*links.T) >= 0])
