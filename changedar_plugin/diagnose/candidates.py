"""The switchings that are near enough to a change to be worth a signature."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..arrays import Integers
from ..physics.powerflow import PowerFlow

NEAREST_BRANCHES, NEAREST_NODES, NEAREST_BUSBARS = 60, 25, 4
SOURCES = 12


@dataclass(frozen=True)
class Nearby:
    cases: list[tuple[str, ...]]  # single branches, parallel circuits and whole busbars
    nodes: Integers
    transformers: list[int]  # rows


class Neighbourhood:
    """Distances are counted in branches, in one switching state."""

    def __init__(self, flow: PowerFlow) -> None:
        self._flow, circuit = flow, flow.circuit
        self._ends = circuit.ends
        self._element = {row: key for key, rows in circuit.rows.items() for row in rows}
        live = np.flatnonzero(flow.closed & flow.supplied[circuit.ends[:, 0]])
        self._rows = live[np.isin(live, list(self._element))]
        self._graph = sparse.csr_array(
            (np.ones(len(live)), circuit.ends[live].T), (circuit.size,) * 2
        )

    def around(self, sources: Sequence[int], dark: int | None = None) -> Nearby:
        """`sources` are nodes, the most telling first; `dark` is one that seems to be cut off."""
        sources = list(dict.fromkeys(sources))[:SOURCES]
        hops = dijkstra(self._graph, directed=False, indices=sources, unweighted=True)
        # The search reaches a little farther around the earlier sources.
        distance = (hops + np.linspace(0, 2, SOURCES)[: len(sources), None]).min(axis=0)
        rows, ends = self._rows, self._ends
        order = rows[np.argsort(distance[ends[rows]].sum(axis=1), kind="stable")]
        chosen = order[:NEAREST_BRANCHES]
        if dark is not None:
            # What cut it off can lie anywhere on its way to the supply.
            upstream = order[np.isin(ends[order], self._path_to_supply(dark)).all(axis=1)]
            chosen = np.concatenate([chosen, upstream[:NEAREST_BRANCHES]])
        nodes = np.argsort(distance, kind="stable")[:NEAREST_NODES]

        corridors = defaultdict(list)
        for row in rows[np.isin(ends[rows], ends[chosen]).all(axis=1)]:
            corridors[tuple(sorted(ends[row]))].append(row)
        busbars = [rows[(ends[rows] == node).any(axis=1)] for node in nodes[:NEAREST_BUSBARS]]
        together = [*corridors.values(), *(list(bar) for bar in busbars if len(bar) > 1)]
        cases: list[tuple[str, ...]] = [(self._element[row],) for row in chosen]
        cases += [tuple(sorted({self._element[row] for row in group})) for group in together]
        transformers = [row for row in chosen if self._element[row].startswith("trafo")]
        return Nearby(
            list(dict.fromkeys(cases)),
            nodes[self._flow.supplied[nodes]],
            sorted(set(transformers[:NEAREST_NODES])),
        )

    def _path_to_supply(self, node: int) -> list[int]:
        slacks = np.flatnonzero(self._flow.circuit.is_slack)
        towards = dijkstra(
            self._graph, False, slacks, return_predecessors=True, unweighted=True, min_only=True
        )[1]
        path = [node]
        while towards[path[-1]] >= 0:
            path.append(int(towards[path[-1]]))
        return path
