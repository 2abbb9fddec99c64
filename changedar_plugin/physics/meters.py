"""What each sensor would read in a given state of the circuit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Complexes, Flags, Floats, Integers
from ..copies import fresh_copy
from ..grid.network import SIDES, Grid
from ..grid.sensors import Sensor
from ..machine_code import compiled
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

    def within(self, part: Circuit, nodes: Integers, rows: Integers) -> tuple["Meters", Integers]:
        """Those of a part with these nodes and rows, and which of all they are."""
        node, row = np.full(self.circuit.size, -1), np.full(len(self.circuit.ends) + 1, -1)
        node[nodes], row[rows] = np.arange(len(nodes)), np.arange(len(rows))
        kept = np.flatnonzero((node[self.node] >= 0) & (self.is_voltage | (row[self.row] >= 0)))
        some = fresh_copy(self)
        some.circuit, some.node, some.row = part, node[self.node[kept]], row[self.row[kept]]
        for name in ("columns", "side", "is_voltage", "is_current", "is_reactive", "unit"):
            setattr(some, name, getattr(self, name)[kept])
        return some, kept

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

    @cached_property
    def slots(self) -> Integers:
        """Meters × 2 × 2: those of the pattern that join the two nodes of each one's probe."""
        return np.asarray(self.circuit.pattern.slot[self.circuit.pattern.entries(self._nodes)])

    @cached_property
    def _nodes(self) -> Integers:
        far = np.where(self.is_voltage, self.node, self.circuit.ends[self.row, 1 - self.side])
        return np.column_stack([self.node, far])

    @cached_property
    def _factors(self) -> Complexes:
        """(Near, far) × (open, closed) × meters."""
        circuit, row, side = self.circuit, self.row, self.side
        states = circuit.open_admittance, circuit.admittance
        factors = np.conj([[own[row, side, end] for own in states] for end in (side, 1 - side)])
        factors *= self.unit * np.where(self.is_reactive, -1j, 1)
        return np.where(self.is_voltage, np.array([1, 0])[:, None, None], factors)

    def probes(self, closed: Flags, which: Integers) -> "Probes":
        """Some of the meters, in one switching state."""
        places = which + len(self.row) * closed[self.row[which]]
        near, far = self._factors.reshape(2, -1).take(places, axis=1)
        is_magnitude = (self.is_voltage | self.is_current)[which]
        return Probes(self._nodes.take(which, axis=0), near, far, is_magnitude)


@dataclass(frozen=True)
class Probes:
    """A meter reads the magnitude, or the real part, of its *phasor*.

    That is the power through it; for a voltage or a current, divided by its own node's voltage
    magnitude. So it does not turn with the grid's angles.
    """

    nodes: Integers  # meters × 2: its own, and the far end of its branch
    near: Complexes
    far: Complexes
    is_magnitude: Flags

    def phasors(self, voltage: Complexes) -> Complexes:
        """With a row for each column of `voltage`, if it has several."""
        return self.linearised(voltage)[0]

    def linearised(self, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """The phasors, and how each moves with the two unknowns of each of its two nodes."""
        cases = np.ascontiguousarray(voltage).reshape(len(voltage), -1)
        phasors = np.empty((cases.shape[1], len(self.nodes)), dtype=complex)
        slopes = np.empty((*phasors.shape, 4), dtype=complex)
        _linearise(phasors, slopes, cases, self.nodes, self.near, self.far, self.is_magnitude)
        return (phasors, slopes) if voltage.ndim > 1 else (phasors[0], slopes[0])

    def readings(self, phasors: Complexes) -> Floats:
        return np.where(self.is_magnitude, np.abs(phasors), phasors.real)

    def directions(self, phasors: Complexes) -> Complexes:
        """A small change of the phasor times this has the reading's change as its real part."""
        size = np.abs(phasors)
        turns = self.is_magnitude & (size > 0)
        return np.where(turns, np.conj(phasors) / np.where(turns, size, 1), 1)


@compiled
def _linearise(
    phasors: Complexes,
    slopes: Complexes,
    voltage: Complexes,
    nodes: Integers,
    near: Complexes,
    far: Complexes,
    is_magnitude: Flags,
) -> None:
    for case in range(len(phasors)):
        for meter in range(len(nodes)):
            own, other = voltage[nodes[meter, 0], case], voltage[nodes[meter, 1], case]
            squared = own.real**2 + own.imag**2
            scale = 1 / np.sqrt(squared) if is_magnitude[meter] and squared > 0 else 1.0
            here, there = (
                near[meter] * (squared * scale),
                far[meter] * own * other.conjugate() * scale,
            )
            phasors[case, meter] = here + there
            slopes[case, meter, 0], slopes[case, meter, 2] = 1j * there, -1j * there
            slopes[case, meter, 1] = here if is_magnitude[meter] else 2 * here + there
            slopes[case, meter, 3] = there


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
