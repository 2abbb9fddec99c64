"""Telemetry with known outages, for any grid that has a power flow."""

from collections.abc import Container, Sequence

import numpy as np

from ..arrays import Complexes, Flags, Floats
from ..errors import InputError
from ..grid.network import SIDES, Grid
from ..grid.sensors import Sensor
from ..physics.circuit import Circuit, NoModelError, build_circuit
from ..physics.powerflow import PowerFlow
from ..physics.sparsity import DivergedError
from .loads import load_shapes
from .measuring import measure, place_meters
from .operated.day import operate
from .plan import Label, Plan, Telemetry
from .timetable import trip_ticks

__all__ = [
    "Label",
    "Plan",
    "Telemetry",
    "branch_meters",
    "load_shapes",
    "meter_some_buses",
    "simulate",
    "voltage_meter",
]


def meter_some_buses(grid: Grid, share: float, seed: int, currents: bool = True) -> list[Sensor]:
    """Voltage at a random share of the buses, and the current of each branch that ends there."""
    buses = [element.key for element in grid.elements if element.in_service and not element.ends]
    picks = np.random.default_rng(seed).permutation(len(buses))[: max(round(share * len(buses)), 1)]
    metered = dict.fromkeys(buses[pick] for pick in sorted(picks))
    flows = branch_meters(grid, metered, ("i_{}_ka",) if currents else ())
    return [*map(voltage_meter, metered), *flows]


def voltage_meter(bus: str) -> Sensor:
    return _meter(bus, "vm_pu")


def branch_meters(grid: Grid, buses: Container[str], quantities: Sequence[str]) -> list[Sensor]:
    """At each end of a branch that is on one of the buses; `{}` stands for its side."""
    return [
        _meter(element.key, quantity.format(side))
        for element in grid.elements
        if element.conducts and element.table in ("line", "trafo", "trafo3w")
        for side, end in zip(SIDES[element.table], element.ends, strict=True)
        if end in buses
        for quantity in quantities
    ]


def _meter(key: str, quantity: str) -> Sensor:
    return Sensor(f"{key.replace(':', '')}.{quantity}", key, quantity)


def simulate(grid: Grid, sensors: list[Sensor], plan: Plan) -> Telemetry:
    """The same arguments always give the same telemetry."""
    try:
        if plan.operated:
            values, labels = operate(grid, sensors, plan)
        else:
            rng = np.random.default_rng(plan.seed)
            values, labels = _Run(grid, build_circuit(grid), sensors, rng).play(plan)
    except (NoModelError, DivergedError) as error:
        raise InputError(f"{grid.source} cannot be simulated, because {error}.") from None
    return Telemetry(sensors, values, sorted(labels, key=lambda label: label.tick))


class _Run:
    """A grid that is exactly its model, with one line out at a time."""

    def __init__(
        self, grid: Grid, circuit: Circuit, sensors: list[Sensor], rng: np.random.Generator
    ) -> None:
        self.grid, self.circuit, self.sensors, self.rng = grid, circuit, sensors, rng
        self.meters = place_meters(grid, circuit, sensors)

    def play(self, plan: Plan) -> tuple[Floats, list[Label]]:
        circuit, trips = self.circuit, trip_ticks(plan, self.rng)
        flow = PowerFlow(circuit, circuit.closed)
        currents, voltage = self.meters.currents(flow.closed), flow.solve(circuit.injection)
        values, labels = np.empty((plan.ticks, len(self.sensors))), list[Label]()
        returns, intact = dict[int, str](), voltage
        brief = self.rng.permutation(sorted(trips))[: plan.transients] if plan.transients else ()
        for tick, shape in enumerate(load_shapes(plan, circuit.size, self.rng)):
            load = circuit.load * shape
            dispatch = load.real.sum() / (circuit.load.real.sum() or 1)
            injection = circuit.generation * dispatch + circuit.other_injection - load
            closed = flow.closed
            if tick in returns:
                closed = circuit.switched(closed, (returns[tick],), to=True)
                voltage = intact  # from the outage's state, Newton can find a collapsed solution
                if labels[-1].kind == "outage":
                    labels.append(Label(tick, "restoration", returns[tick]))
            if tick in trips:
                line, closed = self._trip(flow, injection, voltage, plan.blackouts)
                labels.append(Label(tick, "transient" if tick in brief else "outage", line))
                returns[tick + (plan.transient_ticks if tick in brief else plan.outage_ticks)] = (
                    line
                )
            if closed is not flow.closed:
                flow, currents = PowerFlow(circuit, closed), self.meters.currents(closed)
            voltage = flow.solve(injection, voltage)
            values[tick] = self.meters.read(voltage, currents @ voltage)
        labels += measure(values, self.sensors, self.meters, plan, self.rng)
        return values / [sensor.scale for sensor in self.sensors], labels

    def _trip(
        self, flow: PowerFlow, injection: Complexes, voltage: Complexes, blackouts: bool
    ) -> tuple[str, Flags]:
        """A random line that carries power, and whose loss the grid survives even at its peak."""
        circuit = self.circuit
        lines = [key for key in circuit.rows if self.grid[key].table == "line"]
        for line in (lines[pick] for pick in self.rng.permutation(len(lines))):
            (row,) = circuit.rows[line]
            ends = voltage[circuit.ends[row]]
            megawatts = (ends * np.conj(circuit.admittance[row] @ ends)).real * circuit.base_mva
            if not flow.closed[row] or np.abs(megawatts).min() < 1e-3:
                continue
            after = PowerFlow(circuit, circuit.switched(flow.closed, (line,), to=False))
            if not blackouts and after.supplied.sum() < flow.supplied.sum():
                continue
            try:
                states = [after.solve(case, voltage) for case in (injection, circuit.injection)]
            except DivergedError:
                continue
            if np.abs(np.array(states)[:, after.supplied]).min() > 0.8:
                return line, after.closed
        raise InputError(f"{self.grid.source} has no loaded line left whose outage it survives.")
