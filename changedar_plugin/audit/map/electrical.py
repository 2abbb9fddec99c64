"""All that the audit asks of the electrical model: states of the grid, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Complexes, Flags, Floats, Integers
from ...diagnose.belief import State
from ...diagnose.model import Model
from ...grid.network import SIDES, Grid
from ...grid.sensors import Sensor
from ...physics.circuit import Circuit, NoModelError
from ...physics.meters import Meters
from ...physics.sparsity import DivergedError

__all__ = ["Electrical", "Estimate", "NoModelError", "State"]

QUANTITIES = {"current": "i_{}_ka", "active power": "p_{}_mw", "reactive power": "q_{}_mvar"}


@dataclass(frozen=True)
class Estimate:
    """The voltages that fit some readings best. `bits` says how unlikely those readings are."""

    closed: Flags
    supplied: Flags
    voltage: Complexes
    share: float  # of the model's load
    bits: float


class Electrical:
    """Raises `NoModelError`.

    A *meter* is a sensor that the model can predict; `columns` are theirs in the sensor map.
    `places` are the meters, and then every other point that one of their tags could belong to.
    """

    def __init__(self, grid: Grid, sensors: Sequence[Sensor]) -> None:
        self._model = model = Model(grid, sensors)
        self.circuit: Circuit = model.circuit
        self.columns: Integers = model.meters.columns
        self.nominal: Floats = model.nominal  # what each meter reads in the model as it stands
        self.branches: list[str] = model.element  # by row
        meters = [sensors[column] for column in self.columns]
        wanted = meters + _unmetered(grid, meters)
        self.points = Meters(grid, self.circuit, wanted)
        self.places = [wanted[column] for column in self.points.columns]

    def gains(self, usual: Floats) -> tuple[Floats, Flags]:
        """Each meter's reading for one unit of the model as `detect` infers it, and if it can."""
        return self._model.gains(usual)

    def supplied(self, state: State) -> Flags:
        return self.circuit.supplied(self._model.closed_in(state))

    def in_series(self, key: str) -> list[str]:
        """The branches that it meets at a bus with nothing else on it."""
        circuit, rows = self.circuit, self.circuit.rows[key]
        found = []
        for node in np.unique(circuit.ends[list(rows)]).tolist():
            there = np.flatnonzero(circuit.closed & (circuit.ends == node).any(axis=1)).tolist()
            if len(there) == 2 and not (circuit.injection[node] or circuit.is_regulated[node]):
                found += [self.branches[row] for row in there if row not in rows]
        return [one for one in found if one and not one.startswith("switch:")]

    def idle_flows(self) -> Floats:
        """Per unit, by how much a meter may differ from the far end's: its branch's own draw."""
        meters, stamps = self._model.meters, self.circuit.admittance
        drawn = np.abs(np.linalg.det(stamps) / stamps[:, 1, 1])
        return np.where(meters.is_voltage | meters.is_reactive, np.nan, 2 * drawn[meters.row])

    def estimate(self, readings: Floats, state: State) -> Estimate | None:
        """From the meters' readings in the model's units. None if they fit no state."""
        try:
            point = self._model.estimate(state, readings, {}, afresh=True)
        except DivergedError:
            return None
        flow = point.flow
        return Estimate(flow.closed, flow.supplied, point.voltage, point.share, point.bits)


def _unmetered(grid: Grid, meters: Sequence[Sensor]) -> list[Sensor]:
    taken = {(meter.element, meter.kind, meter.site(grid)) for meter in meters}
    kinds = sorted({meter.kind for meter in meters} & QUANTITIES.keys())
    every = [
        Sensor("", element.key, QUANTITIES[kind].format(side))
        for element in grid.elements
        if element.conducts
        for side in SIDES.get(element.table, ())
        for kind in kinds
    ]
    return [one for one in every if (one.element, one.kind, one.site(grid)) not in taken]
