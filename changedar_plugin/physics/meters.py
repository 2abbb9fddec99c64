"""What each sensor would read in a given state of the circuit."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..arrays import Complexes, Flags, Floats
from ..grid.network import SIDES, Grid
from ..grid.sensors import Sensor
from .circuit import Circuit

BRANCH_KINDS = ("current", "active power", "reactive power")


class Meters:
    """The sensors that the circuit can predict, in pandapower's units: pu, kA, MW and Mvar.

    `columns` are their places in the sensor map. Angles are left out, since their reference
    is not known, and so are currents at a bus, since their branch is not.
    """

    def __init__(self, grid: Grid, circuit: Circuit, sensors: Sequence[Sensor]) -> None:
        self.circuit = circuit
        places = [
            (column, *place)
            for column, sensor in enumerate(sensors)
            if (place := _place(grid, circuit, sensor))
        ]
        table = np.array(places, dtype=np.int64).reshape(-1, 4)
        self.columns, self.node, self.row, self.side = table.T
        kinds = np.array([sensors[column].kind for column in self.columns], dtype=str)
        self.is_voltage, self.is_current = kinds == "voltage", kinds == "current"
        self.is_reactive = kinds == "reactive power"
        kiloamperes = circuit.base_mva / (np.sqrt(3) * circuit.base_kv[self.node])
        self.unit = np.select(
            [self.is_voltage, self.is_current], [1, kiloamperes], circuit.base_mva
        )

    def currents(self, closed: Flags) -> sparse.csr_array:
        """The matrix from node voltages to the current through each meter."""
        on_branch = np.flatnonzero(self.row >= 0)
        rows = self.row[on_branch]
        values = self.circuit.stamps(closed)[rows, self.side[on_branch]]
        places = np.repeat(on_branch, 2), self.circuit.ends[rows].ravel()
        return sparse.csr_array((values.ravel(), places), (len(self.row), self.circuit.size))

    def read(self, voltage: Complexes, current: Complexes) -> Floats:
        """Readings from node voltages and meter currents, which may have a column for each case."""
        at, through = voltage[self.node].T, current.T
        power = at * np.conj(through) * np.where(self.is_reactive, -1j, 1)
        magnitude = np.abs(np.where(self.is_voltage, at, through))
        values = np.where(self.is_voltage | self.is_current, magnitude, power.real)
        return np.asarray((values * self.unit).T)

    def derivative(
        self, voltage: Complexes, currents: sparse.csr_array, moved: sparse.csr_array
    ) -> sparse.csr_array:
        """How each reading moves with the unknowns, given how the node voltages do."""
        at, through = voltage[self.node], currents @ voltage
        turn = np.where(self.is_reactive, -1j, 1)
        kinds = [self.is_voltage, self.is_current]
        by_voltage = np.select(kinds, [np.exp(-1j * np.angle(at)), 0], turn * np.conj(through))
        by_current = np.select(kinds, [0, np.exp(-1j * np.angle(through))], np.conj(turn * at))
        change = sparse.diags_array(by_voltage * self.unit) @ moved[self.node]
        change += sparse.diags_array(by_current * self.unit) @ (currents @ moved)
        return change.real.tocsr()


def _place(grid: Grid, circuit: Circuit, sensor: Sensor) -> tuple[int, int, int] | None:
    """The node, branch row and side of a sensor; the row is -1 for a voltage."""
    element = grid[sensor.element]
    if not element.ends:
        return (circuit.node[element.key], -1, 0) if sensor.kind == "voltage" else None
    if element.key not in circuit.rows:
        return None
    end = SIDES[element.table].index(sensor.side) if sensor.side else 0
    node, rows = circuit.node[element.ends[end]], circuit.rows[element.key]
    if sensor.kind == "voltage":
        return node, -1, 0
    if sensor.kind not in BRANCH_KINDS:
        return None
    # The windings of a three-winding transformer run hv → star, star → mv and star → lv.
    return (node, rows[0], end) if len(rows) == 1 else (node, rows[end], min(end, 1))
