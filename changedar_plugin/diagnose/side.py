"""What a tick's contests share of one fitted state: all that costs by the grid's size."""

from functools import cached_property

import numpy as np

from ..arrays import Floats, Integers
from ..physics.operating_point import OperatingPoint
from ..physics.signatures import Signatures


class Side:
    def __init__(self, point: OperatingPoint) -> None:
        self.point, self._circuit = point, point.flow.circuit

    def signatures(self, which: Integers) -> Signatures:
        """Raises `DivergedError`."""
        return self._signatures.of(which)

    @cached_property
    def _signatures(self) -> Signatures:
        point, none = self.point, np.zeros(0, dtype=np.int64)
        return Signatures(point.flow, point.meters, point.voltage, none, point.banks)

    @cached_property
    def overall_moves(self) -> Floats:
        """The unknowns' answer to a per unit more from all running generators and less from the
        slack; to the model's loads and generation once more; and to its other power."""
        circuit = self._circuit
        generation = np.maximum(circuit.generation, 0) * self.point.flow.supplied
        shares = generation / max(generation.sum(), circuit.load.real.sum(), 1e-100)
        power = [shares, circuit.generation - circuit.load, circuit.other_injection]
        return self._signatures.moves(np.column_stack(power).astype(complex))

    @cached_property
    def throughput(self) -> Floats:
        """The current that passes through each node."""
        circuit = self._circuit
        flows = np.abs(circuit.currents(self.point.flow.closed, self.point.voltage))
        return np.bincount(circuit.ends.ravel(), flows.ravel(), circuit.size) / 2
