"""Telemetry with known outages, for any grid that has a power flow."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..arrays import Complexes, Flags, Floats
from ..errors import InputError
from ..grid.network import SIDES, Grid
from ..grid.sensors import Sensor
from ..physics.circuit import Circuit, NoModelError, build_circuit
from ..physics.meters import Meters
from ..physics.powerflow import DivergedError, PowerFlow

LEAD_IN = 120  # ticks without events, so that a detector can warm up
CLEARANCE = 15  # least ticks between one switching and the next
CUSTOMER_CLASSES = 6
FAULTS = ("gain", "stuck", "zero", "silent")


@dataclass(frozen=True)
class Plan:
    ticks: int = 1440
    interval: timedelta = timedelta(minutes=1)
    outages: int = 10
    outage_ticks: int = 20  # 0: a tripped line stays out
    blackouts: bool = True  # whether an outage may cut buses off
    sensor_faults: int = 0
    load_swing: float = 0.3  # how far below its peak the daily load falls
    load_noise: float = 0.005
    meter_noise: float = 0.005  # relative; a tenth of it on voltages
    dirty: bool = True  # gaps and spikes
    seed: int = 0
    transients: int = 0  # lines that trip and reclose
    transient_ticks: int = 1


@dataclass(frozen=True)
class Label:
    tick: int
    kind: str  # outage, restoration, transient or sensor_<fault>
    element: str


@dataclass(frozen=True)
class Telemetry:
    sensors: list[Sensor]
    values: Floats  # ticks × sensors
    labels: list[Label]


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
    rng = np.random.default_rng(plan.seed)
    try:
        run = _Run(grid, build_circuit(grid), sensors, rng)
        values, labels = run.play(plan)
    except (NoModelError, DivergedError) as error:
        raise InputError(f"{grid.source} cannot be simulated, because {error}.") from None
    return Telemetry(sensors, values, sorted(labels, key=lambda label: label.tick))


def load_shapes(plan: Plan, nodes: int, rng: np.random.Generator) -> Floats:
    """Each node's load as a share of its peak: its own mix of a few classes of customer."""
    hours = np.arange(plan.ticks)[:, None] * (plan.interval / timedelta(hours=1))
    daily = np.cos(2 * np.pi * (hours - rng.uniform(11, 19, CUSTOMER_CLASSES)) / 24)
    width = min(max(timedelta(minutes=20) / plan.interval, 1), plan.ticks)
    weather = gaussian_filter1d(rng.standard_normal(daily.shape), width, axis=0)
    classes = 1 - plan.load_swing * ((1 - daily) / 2 + 0.2 * np.sqrt(width) * weather)
    shapes = classes @ rng.dirichlet(np.full(CUSTOMER_CLASSES, 0.5), nodes).T
    return np.asarray(shapes * (1 + plan.load_noise * rng.standard_normal(shapes.shape)))


class _Run:
    def __init__(
        self, grid: Grid, circuit: Circuit, sensors: list[Sensor], rng: np.random.Generator
    ) -> None:
        self.grid, self.circuit, self.sensors, self.rng = grid, circuit, sensors, rng
        self.meters = Meters(grid, circuit, sensors)
        if len(self.meters.columns) < len(sensors):
            odd = sensors[min(set(range(len(sensors))) - set(self.meters.columns))]
            raise InputError(
                f'Tag "{odd.tag}": {odd.quantity} on {odd.element} cannot be simulated.'
            )

    def play(self, plan: Plan) -> tuple[Floats, list[Label]]:
        circuit, trips = self.circuit, self._trip_ticks(plan)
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
        labels += self._measure(values, plan)
        return values / [sensor.scale for sensor in self.sensors], labels

    def _trip_ticks(self, plan: Plan) -> set[int]:
        """One outage in each of equal stretches, at a random place within it."""
        if not (trips := plan.outages + plan.transients):
            return set()
        lengths = (plan.outages, plan.outage_ticks), (plan.transients, plan.transient_ticks)
        needed = max(ticks for number, ticks in lengths if number) + CLEARANCE
        stretch = (plan.ticks - LEAD_IN) // trips
        if stretch < needed:
            least = LEAD_IN + trips * needed
            raise InputError(f"{trips} outages need at least {least} ticks, not {plan.ticks}.")
        offsets = self.rng.integers(0, stretch - needed, trips, endpoint=True)
        return set((LEAD_IN + stretch * np.arange(trips) + offsets).tolist())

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

    def _measure(self, values: Floats, plan: Plan) -> list[Label]:
        """Turn true values into readings, in place, and return the sensor faults among them."""
        rng, meters = self.rng, self.meters
        values[np.abs(values) < 1e-7] = 0  # an idle line, but for the solver's rounding
        relative = plan.meter_noise * np.where(meters.is_voltage, 0.1, 1)
        # Part of a meter's error is a share of its range, and stays when the reading is zero.
        error = relative * np.hypot(values, 0.05 * np.abs(values).max(axis=0))
        values += error * rng.standard_normal(values.shape)
        np.abs(values, out=values, where=meters.is_voltage | meters.is_current)
        labels = []
        voltages = rng.permutation(np.flatnonzero(meters.is_voltage))
        for number, column in enumerate(voltages[: plan.sensor_faults]):
            fault = FAULTS[number % len(FAULTS)]
            tick = int(rng.integers(min(LEAD_IN, plan.ticks // 2), plan.ticks * 9 // 10 + 1))
            factor = {"gain": 1.04, "zero": 0.0, "silent": np.nan}.get(fault)
            rest = values[tick:, column]
            rest[:] = rest[0] if factor is None else rest * factor
            labels.append(Label(tick, f"sensor_{fault}", self.sensors[column].element))
        if plan.dirty:
            chance = rng.random(values.shape)
            values[chance < 2e-4] *= rng.uniform(0, 5, int((chance < 2e-4).sum()))
            values[chance > 0.99] = np.nan
        return labels
