"""The connected set of vertices with the greatest total weight, as a prize-collecting Steiner tree.

A tree has one link fewer than it has vertices. So adding a constant to every weight, to make it a
prize, and charging the same constant for every link leaves the best set as it was (Lemma 2).
"""

from functools import cache

import numpy as np
from pcst_fast import pcst_fast
from scipy import sparse
from scipy.sparse.csgraph import connected_components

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
        self._island = connected_components(self._neighbours, directed=False)[1]

    def best(self, weights: Floats, link_cost: float) -> Integers:
        """The best region in any island; empty if none has a positive total.

        No weight may be below `-link_cost`.
        """
        if not weights.max() > 0:
            return np.empty(0, dtype=np.int64)
        # The approximation can do worse than the best single vertex, so that competes too.
        regions = [np.array([weights.argmax()])]
        for island in np.unique(self._island[weights > 0]):
            members = np.flatnonzero(self._island == island)
            links = self._links_among(members)
            prizes = np.maximum(weights[members] + link_cost, 0)
            found, _ = pcst_fast(links, prizes, np.full(len(links), link_cost), -1, 1, "strong", 0)
            regions.append(members[np.sort(found)])
        return max(regions, key=lambda region: weights[region].sum())

    def _links_among(self, members: Integers) -> Integers:
        place = np.full(self.vertices, -1)
        place[members] = np.arange(len(members))
        links = place[self.links]
        return np.ascontiguousarray(links[(links >= 0).all(axis=1)])
