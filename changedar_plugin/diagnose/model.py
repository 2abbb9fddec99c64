"""The whole grid's electrical model, with its meters and their units."""

import base64
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from ..arrays import Complexes, Flags, Floats
from ..grid.network import Grid
from ..grid.quantities import model_factor
from ..grid.ratings import nominal_kv
from ..grid.sensors import Sensor
from ..physics.circuit import Circuit, NoModelError, build_circuit
from ..physics.equivalent import Reduction
from ..physics.meters import Meters
from ..physics.sparsity import DivergedError, Factors
from .belief import State
from .census import Census
from .estimator import Estimator
from .units import infer_gains

VOLTAGE_RANGE = 0.2  # further from nominal, a voltage is not in the unit that its map says
BANK_STEP = 0.015  # capacitors are sized to raise their own bus by about this much


def bank_sizes(circuit: Circuit, softness: Floats) -> Floats:
    """Typical ones, for nodes whose voltage rises by `softness` with a per unit."""
    most = np.abs(circuit.load).sum() / 10
    return np.asarray(np.minimum(BANK_STEP / np.maximum(softness, 1e-100), most))


class Model(Estimator):
    """Raises `NoModelError` where there is nothing to compute signatures from."""

    def __init__(self, grid: Grid, sensors: Sequence[Sensor]) -> None:
        self.sensors, circuit = sensors, build_circuit(grid, couplers=True)
        super().__init__(meters := Meters(grid, circuit, sensors), len(sensors))
        if not len(meters.columns):
            raise NoModelError("no sensor reads a bus voltage, or a current or power of a branch")
        self._census, self._bank_size = lru_cache(16)(self._count), cache(self._size_of_a_bank)
        self.flow = self.flow_in(State())
        try:
            self.voltage = self.flow.solve(circuit.injection)
        except DivergedError:
            raise NoModelError(f"the power flow of {grid.source} does not converge") from None
        self.nominal = meters.read(self.voltage, meters.currents(circuit.closed) @ self.voltage)
        self.bus, self.element = [""] * circuit.size, [""] * len(circuit.ends)
        for bus, node in circuit.node.items():
            self.bus[node] = bus
        for key, rows in circuit.rows.items():
            for row in rows:
                self.element[row] = key
        self.node_vertex = np.array([grid.vertex.get(bus, -1) for bus in self.bus])
        self.row_vertex = np.array([grid.vertex.get(key, -1) for key in self.element], dtype=int)
        self.table = np.array([key.partition(":")[0] for key in self.element], dtype=str)
        self.is_transformer = np.char.startswith(self.table, "trafo")
        self.branches = int((self.table != "switch").sum())
        self.station = circuit.islands(self.table == "switch")
        units = np.array([f"{sensors[c].kind} {sensors[c].shown_unit}" for c in meters.columns])
        self._flows_by_unit = [
            np.flatnonzero(units == unit) for unit in np.unique(units[~meters.is_voltage])
        ]
        factors = [
            model_factor("voltage", sensor.shown_unit, nominal_kv(grid, sensor))
            if is_voltage
            else None
            for sensor, is_voltage in zip(
                (sensors[c] for c in meters.columns), meters.is_voltage, strict=True
            )
        ]
        self._per_unit = np.array(factors, dtype=float)
        self._reduced: tuple[Complexes, Reduction] | None = None

    def census(self, state: State) -> Census:
        return self._census(state)

    def _count(self, state: State) -> Census:
        return Census(self.flow_in(state), self.is_transformer)

    def is_fitted_in(self, state: State) -> bool:
        return self.latest is not None and self.latest[0] == state

    @property
    def reduction(self) -> Reduction:
        """At the `latest` estimate. Raises `DivergedError`."""
        state, voltage = self.latest or (State(), self.voltage)
        if not self._reduced or self._reduced[0] is not voltage:
            self._reduced = voltage, Reduction(self.flow_in(state), voltage)
        return self._reduced[1]

    def gains(self, usual: Floats) -> tuple[Floats, Flags]:
        """Each meter's reading for one unit of the model, and whether that is a recognised unit."""
        usual = usual[self.meters.columns]
        gains, recognised = infer_gains(self._flows_by_unit, usual, self.nominal)
        as_stated = np.abs(usual * self._per_unit - 1) < VOLTAGE_RANGE
        return np.where(as_stated, 1 / self._per_unit, gains), recognised | as_stated

    def readings(self, level: Floats, usual: Floats) -> Floats:
        """From the sensors' levels to the meters', in the model's units; NaN if none is known."""
        gains, recognised = self.gains(np.fmax(usual, np.abs(level)))
        return np.where(recognised, level[self.meters.columns] / gains, np.nan)

    def bank_size(self, node: int) -> float:
        return self._bank_size(node)

    def _size_of_a_bank(self, node: int) -> float:
        nodes = np.array([node])
        softness = abs(self._nominal_factors.inverse(nodes, nodes)[0, 1, 0, 1])
        return float(bank_sizes(self.circuit, np.array(softness)))

    @cached_property
    def _nominal_factors(self) -> Factors:
        return self.flow.factorise(self.voltage)

    def ratings(self, gains: Floats, recognised: Flags) -> Floats:
        """What each sensor reads at its line's rating; NaN where that is not known."""
        meters, ratings = self.meters, np.full(len(self.sensors), np.nan)
        rated = recognised & meters.is_current
        ratings[meters.columns[rated]] = gains[rated] * self.circuit.rating_ka[meters.row[rated]]
        return ratings

    def snapshot(self) -> dict[str, Any]:
        if not self.latest:
            return {}
        state, voltage = self.latest
        packed = base64.b64encode(voltage.astype("<c16").tobytes()).decode()
        return {"opened": sorted(state.opened), "closed": sorted(state.closed), "voltage": packed}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """It is only a first guess, so one from another model does no harm if it has the size."""
        if snapshot:
            state = State(frozenset(snapshot["opened"]), frozenset(snapshot["closed"]))
            voltage = np.frombuffer(base64.b64decode(snapshot["voltage"]), "<c16")
            if np.array_equal(voltage != 0, self.flow_in(state).supplied):
                self.latest = state, voltage
