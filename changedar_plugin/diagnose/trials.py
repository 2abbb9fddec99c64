"""How much better the levels of the readings fit another switching state than the believed one."""

from contextlib import suppress

import numpy as np

from ..arrays import Floats
from ..physics.sparsity import DivergedError
from .belief import State
from .cutout import Cutout, cut_out, is_large
from .model import Model
from .situation import Knowledge

NEAREST_NODES = 500


class Trials:
    """On a large grid, a state is tried on a cut-out around its element. Two estimates of the
    whole would also differ by dozens of bits in how far they have settled elsewhere."""

    def __init__(self, knowledge: Knowledge, model: Model, readings: Floats, bits: float) -> None:
        """`bits` are those of the believed state on the whole grid."""
        self._knowledge, self._model, self._readings, self._bits = knowledge, model, readings, bits
        self._parts: dict[str, tuple[Cutout, float] | None] = {}

    def saving(self, element: str, other: State) -> float:
        """Raises `DivergedError`."""
        state, banks = self._knowledge.state, self._knowledge.experience.banks
        switched = (state.opened ^ other.opened) | (state.closed ^ other.closed)
        with suppress(DivergedError):
            if is_large(self._model) and (believed := self._believed_around(element)):
                part, bits = believed
                if switched <= part.circuit.rows.keys():
                    return bits - self._bits_on(part, other)
        return self._bits - self._model.estimate(other, self._readings, banks).bits

    def _believed_around(self, element: str) -> tuple[Cutout, float] | None:
        if element not in self._parts:
            knowledge, vertex = self._knowledge, self._model.node_vertex
            place = np.array([knowledge.sensor_map.grid.place(element)])
            distance = np.append(knowledge.wiring.distances(place, np.zeros(1)), np.inf)[vertex]
            inner = distance <= np.sort(distance)[:NEAREST_NODES][-1]
            part = cut_out(self._model, knowledge.state, inner)
            self._parts[element] = (part, self._bits_on(part, knowledge.state)) if part else None
        return self._parts[element]

    def _bits_on(self, part: Cutout, state: State) -> float:
        readings = self._readings[part.kept_meters]
        return part.estimate(state, readings, self._knowledge.experience.banks).bits
