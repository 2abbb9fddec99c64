"""Static generators, which follow the sun and the wind."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...arrays import Floats
from ...grid.network import Grid
from ...physics.circuit import Circuit
from ..plan import Plan

DISTRICTS = 4  # each has clouds and gusts of its own


class StaticGenerators:
    def __init__(self, grid: Grid, circuit: Circuit, plan: Plan, rng: np.random.Generator) -> None:
        clouds = wander(plan, 90, 1, rng) + 0.5 * wander(plan, 8, DISTRICTS, rng)
        daylight = np.sin(np.pi * (plan.hours[:, None] - 6) / 12).clip(0)
        breeze = wander(plan, 180, 1, rng) + 0.25 * wander(plan, 10, DISTRICTS, rng)
        self._weather = np.hstack([daylight / (1 + np.exp(-1 - clouds)), 1 / (1 + np.exp(-breeze))])
        self._capacity = np.zeros((circuit.size, 2 * DISTRICTS))
        self.modelled = np.zeros(circuit.size)
        table = (grid.tables or {}).get("sgen")
        for unit in table.to_dict("records") if table is not None else ():
            if unit.get("in_service", True) and unit["p_mw"] > 0:
                node, kind = circuit.node[f"bus:{int(unit['bus'])}"], str(unit.get("type")).lower()
                is_wind = kind.startswith(("wp", "wind")) or (kind != "pv" and rng.random() < 0.5)
                power, scaling = unit["p_mw"] / circuit.base_mva, unit.get("scaling", 1.0)
                self.modelled[node] += power * scaling
                # A model of the peak load scales them to nothing, but they are still there.
                column = DISTRICTS * is_wind + rng.integers(DISTRICTS)
                self._capacity[node, column] += power * max(scaling, 1)

    def power(self, tick: int) -> Floats:
        return np.asarray(self._capacity @ self._weather[tick])


def wander(plan: Plan, minutes: float, columns: int, rng: np.random.Generator) -> Floats:
    """Smooth noise of about unit deviation, which takes that long to change."""
    width = min(plan.ticks_in(minutes), plan.ticks)
    smooth = gaussian_filter1d(rng.standard_normal((plan.ticks, columns)), width, axis=0)
    return np.asarray(smooth * np.sqrt(2 * np.sqrt(np.pi) * width))
