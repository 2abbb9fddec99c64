"""All that forecasting asks of the electrical model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Complexes, Flags, Floats
from ..diagnose.belief import State
from ..diagnose.model import Model
from ..grid.network import SIDES, Grid
from ..grid.ratings import MOST_KA
from ..grid.sensors import Sensor
from ..physics.circuit import NoModelError
from ..physics.powerflow import PowerFlow
from ..physics.sparsity import DivergedError

__all__ = ["DivergedError", "Network", "NoModelError", "Solution", "State"]
# Building one is slow, and logs what it leaves out. The monitor's own is not safe to share.
_models: WeakKeyDictionary[Grid, Model] = WeakKeyDictionary()


@dataclass(frozen=True)
class Solution:
    state: State
    flow: PowerFlow
    voltage: Complexes
    share: float  # of the model's load
    bits: float = 0  # how badly it fits the readings that it was estimated from


class Network:
    """`usual` is each sensor's typical size. Raises `NoModelError`, and later `DivergedError`."""

    def __init__(self, grid: Grid, sensors: Sequence[Sensor], usual: Floats) -> None:
        model = _models.get(grid)
        if model is None or model.sensors is not sensors:
            model = _models[grid] = Model(grid, sensors)
        self._model, model.latest = model, None
        self._gains, self._is_recognised = model.gains(usual)
        circuit, self._meters = model.circuit, model.meters
        self.elements: list[str] = model.element  # by row
        kiloamperes = circuit.base_mva / (np.sqrt(3) * circuit.base_kv[circuit.ends])
        ratings = np.column_stack([circuit.rating_ka] * 2)
        for key, rows in circuit.rows.items():
            if key.startswith("trafo"):
                ratings[list(rows)] = _transformer_ratings(grid, key)
        self._limits = np.where(ratings < MOST_KA, ratings, np.nan) / kiloamperes  # rows × ends
        self.rates_every_line = bool(np.isfinite(self._limits[model.table == "line"]).all())

    @property
    def knows_the_flows(self) -> bool:
        """Voltages alone, or flows of no known unit, do not say how much is carried."""
        return bool((self._is_recognised & ~self._meters.is_voltage).any())

    def knows(self, element: str) -> bool:
        return element in self._model.circuit.rows or element in self._model.circuit.generators

    def estimate(self, state: State, readings: Floats) -> Solution:
        """From the sensors' readings, NaN where there is none."""
        model, is_usable = self._model, self._is_recognised | self._meters.is_voltage
        scaled = np.where(is_usable, readings[self._meters.columns] / self._gains, np.nan)
        point = model.estimate(state, scaled, {})
        model.latest = state, point.voltage
        return Solution(state, point.flow, point.voltage, point.share, point.bits)

    def switched(self, solution: Solution, state: State) -> Solution:
        """The same loads in another switching state."""
        then, now = solution.flow, self._model.flow_in(state)
        circuit, share = now.circuit, solution.share
        typical = circuit.other_injection + share * (circuit.generation - circuit.load)
        power = then.power(solution.voltage)
        power += share * (circuit.generation - then.circuit.generation)
        is_kept = then.supplied & (then.circuit.is_regulated == circuit.is_regulated)
        setpoint = np.where(is_kept, solution.voltage, circuit.setpoint)
        flow = PowerFlow(replace(circuit, setpoint=setpoint), now.closed)
        voltage = flow.solve(np.where(is_kept, power, typical), solution.voltage)
        return Solution(state, flow, voltage, share)

    def readings(self, solution: Solution) -> Floats:
        """What the sensors would read; NaN for those that the model does not know."""
        meters, voltage = self._meters, solution.voltage
        readings = np.full(len(self._model.sensors), np.nan)
        modelled = meters.read(voltage, meters.currents(solution.flow.closed) @ voltage)
        readings[meters.columns] = modelled * self._gains
        return readings

    def loadings(self, solution: Solution) -> Complexes:
        """Rows × ends: each current by its end's voltage angle, as a share of its rating."""
        circuit = solution.flow.circuit
        at = solution.voltage[circuit.ends]
        currents = circuit.currents(solution.flow.closed, solution.voltage)
        return np.asarray(currents * np.exp(-1j * np.angle(at)) * (1 / self._limits))

    def metered(self, readings: Floats) -> Floats:
        """The sizes of the same, as the current meters have them; NaN where there is none."""
        meters, amounts = self._meters, np.full(self._limits.shape, np.nan)
        currents = np.abs(readings[meters.columns] / self._gains / meters.unit)
        known = meters.is_current & self._is_recognised & ~np.isnan(currents)
        amounts[meters.row[known], meters.side[known]] = currents[known]
        return np.asarray(amounts / self._limits)

    def dark(self, state: State) -> Flags:
        return ~self._model.flow_in(state).supplied

    def demand(self, solution: Solution) -> Floats:
        """In MW, by node."""
        circuit = solution.flow.circuit
        fed = circuit.other_injection.real + solution.share * circuit.generation
        drawn = fed - solution.flow.power(solution.voltage).real
        return np.asarray(np.where(circuit.load.real > 0, drawn.clip(0), 0) * circuit.base_mva)


def _transformer_ratings(grid: Grid, key: str) -> Floats:
    """In kA, for each of its rows at either end. Three windings meet at a point that has none."""
    element = grid[key]
    tables = grid.tables or {}
    row = tables[element.table].loc[int(element.index)]
    # A MATPOWER case has no magnetising current, and the system's base for a rating that it lacks.
    if row.get("sn_mva") == tables.get("sn_mva") and not row.get("i0_percent"):
        return np.full((1, 2), np.nan)

    def rated(size: str, side: str) -> float:
        megavoltamperes = float(row.get(size) or np.nan) * float(row.get("parallel") or 1)
        return megavoltamperes / (math.sqrt(3) * float(row[f"vn_{side}_kv"]))

    if element.table == "trafo":
        return np.array([[rated("sn_mva", side) for side in SIDES["trafo"]]])
    high, middle, low = (rated(f"sn_{side}_mva", side) for side in SIDES["trafo3w"])
    return np.array([[high, np.nan], [np.nan, middle], [np.nan, low]])
