"""Tap changers that hold the voltage of their low side."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ...arrays import Complexes, Flags, Floats
from ...grid.network import Grid
from ...physics.circuit import Circuit
from ..plan import Plan

USUAL_STEP, PLAUSIBLE_STEPS = 0.0125, (0.005, 0.025)
DEADBAND = 0.65  # steps to either side; under a half, a tap changer would hunt
DELAY_MINUTES = (2, 5)
MOST_STEPS = 9
LEAST_KV = 1  # transformers to low voltage cannot change taps under load


@dataclass
class Regulator:
    """One for each node, since transformers in parallel step together."""

    node: int
    rows: dict[str, int]  # by transformer
    step: float
    target: float
    delay: int
    position: int = 0
    waited: int = 0  # ticks outside the deadband; negative below it


class TapChangers:
    def __init__(
        self, grid: Grid, circuit: Circuit, voltage: Complexes, plan: Plan, rng: np.random.Generator
    ) -> None:
        self.ratio: Floats = np.ones(len(circuit.ends))
        feeding = defaultdict[int, dict[str, int]](dict)
        for key, rows in circuit.rows.items():
            if grid[key].table in ("trafo", "trafo3w") and circuit.closed[rows[0]]:
                high, low = (circuit.node[end] for end in grid[key].ends[:2])
                steps_down = LEAST_KV < circuit.base_kv[low] < circuit.base_kv[high]
                if steps_down and voltage[low] and not circuit.is_regulated[low]:
                    feeding[low][key] = rows[0]
        self.regulators = []
        for node, transformers in feeding.items():
            step = _step(grid, next(iter(transformers)))
            target = abs(voltage[node]) + DEADBAND * step * rng.uniform(-0.8, 0.8)
            delay = plan.ticks_in(rng.uniform(*DELAY_MINUTES))
            self.regulators.append(Regulator(node, transformers, step, target, delay))
        del self.regulators[math.ceil(plan.routine * len(feeding)) :]

    def regulate(self, voltage: Complexes, closed: Flags) -> list[str]:
        """The transformers that step, having seen the voltages of the last tick."""
        stepped = []
        for regulator in self.regulators:
            running = [key for key, row in regulator.rows.items() if closed[row]]
            magnitude = abs(voltage[regulator.node])
            error = magnitude - regulator.target
            if not running or not magnitude or abs(error) <= DEADBAND * regulator.step:
                regulator.waited = 0
                continue
            direction = 1 if error > 0 else -1
            regulator.waited = direction * (max(direction * regulator.waited, 0) + 1)
            has_room = abs(regulator.position + direction) <= MOST_STEPS
            if abs(regulator.waited) >= regulator.delay and has_room:
                regulator.position, regulator.waited = regulator.position + direction, 0
                self.ratio[list(regulator.rows.values())] = 1 + regulator.position * regulator.step
                stepped += running
        return stepped


def _step(grid: Grid, key: str) -> float:
    """Converted cases write a fixed ratio as a single step, which says nothing of the real one."""
    element = grid[key]
    table = (grid.tables or {})[element.table]
    row = table[table.index.astype(np.int64) == int(element.index)].iloc[0]
    try:
        step, span = float(row["tap_step_percent"]) / 100, float(row["tap_max"] - row["tap_min"])
    except (KeyError, TypeError, ValueError):
        return USUAL_STEP
    return step if span > 2 and PLAUSIBLE_STEPS[0] <= step <= PLAUSIBLE_STEPS[1] else USUAL_STEP
