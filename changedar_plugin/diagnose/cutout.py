"""The model of one neighbourhood of a large grid, so that a step costs by that alone."""

from dataclasses import replace

import numpy as np

from ..arrays import Flags
from ..physics.equivalent import Part
from ..physics.sparsity import DivergedError
from .belief import State
from .census import Census
from .estimator import Estimator
from .model import Model

LARGE_GRID = 4_000  # nodes; a smaller one is estimated about as fast as a part is cut out of it


def is_large(model: Model) -> bool:
    return model.circuit.size >= LARGE_GRID


def cut_out(model: Model, state: State, inner: Flags) -> "Cutout | None":
    """Around the `inner` nodes, at the latest estimate, which must be of this state."""
    try:
        return Cutout(model, state, model.reduction.around(inner))
    except DivergedError:
        return None


class Cutout(Estimator):
    """It has only the buses, branches and meters of its part, but counts the whole grid's."""

    def __init__(self, whole: Model, state: State, part: Part) -> None:
        self._whole, self._state, self._nodes = whole, state, part.nodes
        nodes, rows, links = part.nodes, part.rows, len(part.circuit.ends) - len(part.rows)
        self.bus = [whole.bus[node] for node in nodes.tolist()]
        self.node_vertex, self.branches = whole.node_vertex[nodes], whole.branches
        self.station = np.unique(whole.station[nodes], return_inverse=True)[1]
        self.element = [whole.element[row] for row in rows.tolist()] + [""] * links
        self.row_vertex = np.append(whole.row_vertex[rows], np.full(links, -1))
        self.table = np.append(whole.table[rows], np.full(links, ""))
        self.is_transformer = np.append(whole.is_transformer[rows], np.zeros(links, bool))
        elements: dict[str, tuple[int, ...]] = {}
        for row, key in enumerate(self.element[: len(rows)]):
            elements[key] = (*elements.get(key, ()), row)
        for key in [
            k for k, own in elements.items() if len(own) != len(whole.circuit.rows.get(k, ()))
        ]:
            self.row_vertex[list(elements.pop(key))] = -1  # a winding is cut off
        buses = {bus: node for node, bus in enumerate(self.bus) if bus}
        circuit = replace(part.circuit, node=buses, rows=elements)
        meters, self.kept_meters = whole.meters.within(circuit, nodes, rows)
        super().__init__(meters, len(whole.sensors))
        self.latest = whole.latest and (state, whole.latest[1][nodes])

    def census(self, state: State) -> Census:
        return self._whole.census(self._state)

    def bank_size(self, node: int) -> float:
        return self._whole.bank_size(int(self._nodes[node]))
