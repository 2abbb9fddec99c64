"""A circuit with its meters and their names, following the grid from one state to the next."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from ..arrays import Complexes, Flags, Floats, Integers
from ..grid.bridges import Bridges
from ..physics.circuit import Circuit
from ..physics.meters import Meters
from ..physics.operating_point import OperatingPoint
from ..physics.powerflow import PowerFlow
from ..physics.sparsity import DivergedError
from .belief import State
from .census import Census
from .units import TYPICAL_LOAD


class Estimator(ABC):
    """pandapower's own helpers have no name, and the vertex -1."""

    bus: list[str]  # by node
    node_vertex: Integers
    station: Integers
    element: list[str]  # by row
    row_vertex: Integers
    table: NDArray[np.str_]
    is_transformer: Flags
    branches: int  # of the whole grid

    def __init__(self, meters: Meters, sensors: int) -> None:
        self.circuit, self.meters = meters.circuit, meters
        self.meter_of = np.full(sensors, -1)
        self.meter_of[meters.columns] = np.arange(len(meters.columns))
        self.latest: tuple[State, Complexes] | None = None
        # The cache must not hold on to this object, which may be soon done with.
        self.flow_in = lru_cache(16)(partial(_flow_in, self.circuit))

    @abstractmethod
    def census(self, state: State) -> Census: ...

    @abstractmethod
    def bank_size(self, node: int) -> float: ...

    def closed_in(self, state: State) -> Flags:
        return _closed_in(self.circuit, state)

    def bridges_in(self, state: State) -> Bridges:
        return self.circuit.bridges(self.closed_in(state))

    def estimate(
        self, state: State, readings: Floats, banks: Mapping[str, float], afresh: bool = False
    ) -> OperatingPoint:
        """From the meters' readings in the model's units. A capacitor that the model lacks may be
        at each of the buses in `banks`, with that chance. Raises `DivergedError`."""
        flow, sizes = self.flow_in(state), np.zeros((2, self.circuit.size))
        for bus in sorted(banks.keys() & self.circuit.node.keys()):
            node = self.circuit.node[bus]
            sizes[:, node] = self.bank_size(node), banks[bus]
        if self.latest and not afresh:
            with suppress(DivergedError):
                start = self._start(state, *self.latest)
                return OperatingPoint(flow, self.meters, readings, sizes, start)
        return OperatingPoint(flow, self.meters, readings, sizes)

    def _start(self, state: State, earlier: State, voltage: Complexes) -> Complexes:
        """The loads of an earlier operating point, on the branches of this state."""
        if state == earlier:
            return voltage
        flow, then = self.flow_in(state), self.flow_in(earlier)
        circuit, power = flow.circuit, then.power(voltage)
        typical = circuit.other_injection + TYPICAL_LOAD * (circuit.generation - circuit.load)
        known = then.supplied & (then.circuit.is_regulated == circuit.is_regulated)
        return flow.solve_roughly(np.where(known, power, typical), voltage)


def _closed_in(circuit: Circuit, state: State) -> Flags:
    closed = circuit.switched(circuit.closed, state.opened & circuit.rows.keys(), to=False)
    return circuit.switched(closed, state.closed & circuit.rows.keys(), to=True)


def _flow_in(circuit: Circuit, state: State) -> PowerFlow:
    return PowerFlow(circuit.without(state.opened), _closed_in(circuit, state))
