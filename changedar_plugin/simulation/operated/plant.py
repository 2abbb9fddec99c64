"""The true grid as it stands at one tick."""

from collections.abc import Set
from dataclasses import replace

import numpy as np

from ...arrays import Complexes, Flags
from ...grid.network import Grid
from ...physics.circuit import Circuit
from ...physics.powerflow import PowerFlow
from ...physics.sparsity import DivergedError
from ..plan import Label, Plan
from .branches import BranchErrors, with_ratio
from .dispatch import Dispatch
from .routine import capacitors, cycling_loads
from .taps import TapChangers
from .weather import wander

LEAST_VOLTAGE, COLLAPSED = 0.8, 0.5
UPSTREAM_SWING, UPSTREAM_DRIFT = 0.008, 0.003


class Plant:
    """`is_open` holds every branch that is open and every unit that has tripped."""

    def __init__(
        self, grid: Grid, model: Circuit, plan: Plan, severity: float, rng: np.random.Generator
    ) -> None:
        self.circuit = BranchErrors.drawn(model, severity, rng).applied(model)
        self.circuit = replace(self.circuit, setpoint=model.setpoint.copy())
        self.dispatch = Dispatch(grid, model, plan, severity, rng)
        self.tick, self._setpoint = 0, model.setpoint
        self._buses = {node: bus for bus, node in reversed(model.node.items())}
        self._normally_open = {key for key, rows in model.rows.items() if not grid[key].conducts}
        self.is_open = frozenset(self._normally_open)
        # A grid without units of its own hangs on one whose voltage sags by day.
        sag = UPSTREAM_SWING * np.cos(2 * np.pi * (plan.hours - 3) / 24)
        drift = UPSTREAM_DRIFT * wander(plan, 60, 1, rng)[:, 0]
        self._upstream = 1 + (sag + drift) * (not model.generators)
        self._follow_upstream()

        self.flow = PowerFlow(self.circuit, model.closed)
        self._load = self.dispatch.load(0)
        self.voltage = self._intact = self._solve(self.flow, self.is_open, self._load, None)
        peak = self._solve(self.flow, self.is_open, self.dispatch.peak, self.voltage)
        modelled = PowerFlow(model, model.closed).solve(model.injection)
        self._least = min(LEAST_VOLTAGE, 0.95 * _lowest(modelled, self.flow))
        if _lowest(peak, self.flow) < self._least:
            raise DivergedError("its voltage collapses")
        self.capacitors = capacitors(self.flow, self.voltage, plan, rng)
        self.cycling = cycling_loads(self.flow, self.dispatch.peak, plan, rng)
        self.taps = TapChangers(grid, self.circuit, self.voltage, plan, rng)

    def advance(self, tick: int) -> list[Label]:
        """Move on to a tick, and return the routine steps that come with it."""
        self.tick, cycling = tick, self.cycling
        self._follow_upstream()
        self._load = self.dispatch.load(tick)
        self._load[cycling.nodes] *= 1 - cycling.sizes * ~cycling.is_on[tick]
        stepped = self.taps.regulate(self.voltage, self.flow.closed)
        if stepped or self.capacitors.switching(tick) or not tick:
            self.flow = self.flow_with(self.is_open)
        self.voltage = self._solve(self.flow, self.is_open, self._load, self.voltage)
        labels = [Label(tick, "routine_tap", transformer) for transformer in stepped]
        for devices in (self.capacitors, cycling):
            labels += devices.labels(tick, self.flow.supplied, self._buses)
        return labels

    def switch(self, element: str) -> None:
        """Open what is closed, or close what is open."""
        closes = element in self.is_open
        if closes and element in self.circuit.generators:
            self.dispatch.restart(element, self.tick)
        elif closes:
            # A tie charged from one end; whatever opens it from now on opens both.
            self.circuit.open_admittance[list(self.circuit.rows[element])] = 0
        self.is_open ^= {element}
        self.flow = self.flow_with(self.is_open)
        # From an outage's state, Newton can find a collapsed solution.
        start = self._intact if closes else self.voltage
        self.voltage = self._solve(self.flow, self.is_open, self._load, start)

    def survives(self, is_open: Set[str], blackouts: bool) -> bool:
        """Now, and at the day's peak."""
        flow = self.flow_with(is_open)
        if (self.flow.supplied & ~flow.supplied).any() and not (blackouts and flow.free.any()):
            return False
        try:
            return all(
                _lowest(self._solve(flow, is_open, load, self.voltage), flow) > self._least
                for load in (self._load, self.dispatch.peak)
            )
        except DivergedError:
            return False

    def closed_with(self, is_open: Set[str]) -> Flags:
        circuit = self.circuit
        closed = circuit.switched(circuit.closed, self._normally_open - is_open, to=True)
        opened = (is_open - self._normally_open) & circuit.rows.keys()
        return circuit.switched(closed, opened, to=False)

    def flow_with(self, is_open: Set[str]) -> PowerFlow:
        circuit = self.circuit
        units = [unit.node for unit in circuit.generators.values()]
        # Wards and DC lines hold voltages too, and go on doing so when a unit trips.
        others = circuit.is_regulated & ~np.isin(np.arange(circuit.size), units)
        now = replace(
            circuit,
            admittance=with_ratio(circuit.admittance, self.taps.ratio),
            shunt=circuit.shunt + self.capacitors.by_node(self.tick, circuit.size),
            is_regulated=circuit.without(is_open).is_regulated | others,
        )
        return PowerFlow(now, self.closed_with(is_open))

    def _follow_upstream(self) -> None:
        """In place, so that the power flow of the last tick still serves."""
        slack = self.circuit.is_slack
        self.circuit.setpoint[slack] = self._setpoint[slack] * self._upstream[self.tick]

    def _solve(
        self, flow: PowerFlow, is_open: Set[str], load: Complexes, start: Complexes | None
    ) -> Complexes:
        injection = self.dispatch.injection(self.tick, load, flow.supplied, is_open)
        voltage = flow.solve(injection, start)
        if _lowest(voltage, flow) < COLLAPSED:
            raise DivergedError("its voltage collapses")
        return voltage


def _lowest(voltage: Complexes, flow: PowerFlow) -> float:
    return float(np.abs(voltage[flow.supplied]).min(initial=1))
