"""The Dynamic Subset Scan (Speakman, Zhang and Neill 2013): a connected region at each tick.

Evidence is a log-likelihood ratio, in nats, for each tick (row) and vertex (column).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from ..arrays import Flags, Floats, Integers
from .graphscan import TINY, graph_scan

MOST_SWEEPS = 10
CUT_STEPS = 100  # for each nat; the flow solver takes whole numbers


@dataclass(frozen=True)
class Consistency:
    """The log-odds that a vertex is affected, given the tick before: the paper's Eq. (1)."""

    base: float = -1.3
    own: float = 6.6  # more, if it was affected itself
    neighbours: float = 1.8  # more, if all its neighbours were


class DynamicScan:
    """Maximises the evidence inside the regions plus the paper's reward for their consistency.

    >>> path = np.array([[0, 1], [1, 2]])
    >>> evidence = np.array([[-5, -5, -5], [5, -5, -5], [-1, 5, -5], [5, 5, 5], [5, 5, 5]])
    >>> DynamicScan(path, evidence).regions().astype(int).tolist()
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [1, 1, 1], [1, 1, 1]]
    """

    def __init__(self, links: Integers, evidence: Floats, prior: Consistency | None = None) -> None:
        self._links, self._evidence, prior = links, evidence, prior or Consistency()
        size = evidence.shape[1]
        one_way = sparse.csr_array((np.ones(len(links)), (links[:, 0], links[:, 1])), (size, size))
        self._adjacent = ((one_way + one_way.T) > 0).astype(float)
        shares = sparse.diags_array(1 / np.maximum(self._adjacent.sum(axis=1), 1)) @ self._adjacent
        # The reward for a vertex (row) at one tick and another (column) at the tick before.
        self._follows = (prior.own * sparse.eye_array(size) + prior.neighbours * shares).tocsr()
        self._leads = self._follows.T.tocsr()
        # The constant terms of Eq. (10). The last tick has none after it, so Eq. (3) applies.
        self._alone = evidence - (self._follows.sum(axis=0) + self._follows.sum(axis=1)) / 2
        self._alone[-1] = evidence[-1] + prior.base

    def score(self, regions: Flags) -> float:
        carried = (self._follows @ regions[:-1].T).T
        return float(self._alone[regions].sum() + carried[regions[1:]].sum())

    def regions(self, anchor: tuple[int, int] | None = None) -> Flags:
        """One unbroken run of regions, each touching the next; through `anchor` (tick, vertex).

        In place of the paper's restarts and annealing, Algorithm 1 starts from the exact optimum
        of the problem without connectivity.
        """
        alone = self._alone.copy()
        if anchor:
            alone[anchor] = np.abs(alone[anchor[0]]).max() + 2 * self._follows.sum(axis=0).max()
        loose = self._unconnected(alone)
        # Joining the parts is priced as if it lasted, when consistency neither costs nor pays.
        start = np.where(loose, np.maximum(self._evidence, 0), np.minimum(self._evidence, 0))
        start = start + np.where(loose, 1, -1)
        pivot = anchor[0] if anchor else int((self._evidence * loose).sum(axis=1).argmax())
        regions = np.zeros_like(loose)
        order = [*range(pivot, len(regions)), *range(pivot - 1, -1, -1)]

        def must_touch(tick: int) -> Flags | None:
            if tick == pivot:
                return np.asarray(np.arange(loose.shape[1]) == anchor[1]) if anchor else None
            inner = regions[tick - 1 if tick > pivot else tick + 1]
            return np.asarray(inner | (self._adjacent @ inner > 0))

        for tick in order:
            regions[tick] = graph_scan(self._links, start[tick], must_touch(tick))
        checked = np.zeros(len(regions), dtype=bool)
        for tick in order * MOST_SWEEPS:
            if checked[tick]:
                continue
            weights, touching = alone[tick] + self._rewards(regions, tick), must_touch(tick)
            old, new = regions[tick], graph_scan(self._links, weights, touching)
            adrift = touching is not None and old.any() and not old[touching].any()
            if adrift or weights[new].sum() > weights[old].sum() + TINY:
                regions[tick] = new
                checked[max(tick - 1, 0) : tick + 2] = False
            checked[tick] = True
        # Of the many vertices that a sudden change reaches, one may look early by chance.
        for tick in np.flatnonzero(regions[:pivot].any(axis=1)).tolist():
            worth = (alone[tick] + self._rewards(regions, tick))[regions[tick]].sum()
            if worth > np.log(max(regions[tick + 1].sum() / regions[tick].sum(), 1)):
                break
            regions[tick] = False
        return regions

    def _rewards(self, regions: Flags, tick: int) -> Floats:
        rewards = np.zeros(regions.shape[1])
        if tick > 0:
            rewards += self._follows @ regions[tick - 1]
        if tick + 1 < len(regions):
            rewards += self._leads @ regions[tick + 1]
        return rewards

    def _unconnected(self, alone: Floats) -> Flags:
        """All the rewards are for agreeing, so a minimum cut gives the best of all subsets."""
        pairs = sparse.kron(sparse.eye_array(len(alone), k=-1), self._follows, format="csr")
        pairs = (pairs + pairs.T) / 2
        pull = (alone.ravel() + pairs.sum(axis=1))[:, None]
        source, sink = alone.size, alone.size + 1
        capacity = sparse.block_array(
            [
                [pairs, None, sparse.csr_array(np.maximum(-pull, 0))],
                [sparse.csr_array(np.maximum(pull, 0).T), sparse.csr_array((1, 1)), None],
                [None, None, sparse.csr_array((1, 1))],
            ],
            format="csr",
        )
        whole = (CUT_STEPS * capacity).rint().astype(np.int32)
        spare = (whole - maximum_flow(whole, source, sink).flow) > 0
        inside = np.zeros(sink + 1, dtype=bool)
        inside[breadth_first_order(spare, source, return_predecessors=False)] = True
        return inside[:source].reshape(alone.shape)
