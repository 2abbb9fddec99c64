"""The true loads, and the units that cover them."""

from collections.abc import Container

import numpy as np

from ...arrays import Complexes, Flags, Floats
from ...grid.network import Grid
from ...physics.circuit import Circuit
from ..loads import load_shapes
from ..plan import Plan
from .weather import StaticGenerators

LEVEL = (0.8, 1.0)  # the day's peak, as a share of the model's load
LOAD_ERROR, REACTIVE_ERROR, DISPATCH_ERROR = 0.2, 0.15, 0.2  # deviations of the logarithm
SCHEDULED_SHARE, SCHEDULED_MOVE = 0.3, 0.25
RAMP_MINUTES, BLOCK_MINUTES, LOADING_MINUTES = 15, 120, 30


class Dispatch:
    def __init__(
        self, grid: Grid, circuit: Circuit, plan: Plan, severity: float, rng: np.random.Generator
    ) -> None:
        self._circuit, self._severity = circuit, severity
        self._shapes = load_shapes(plan, circuit.size, rng)
        self._static = StaticGenerators(grid, circuit, plan, rng)
        active, reactive = (
            _errors(severity * error, circuit.size, rng) for error in (LOAD_ERROR, REACTIVE_ERROR)
        )
        level = 1 - severity * (1 - rng.uniform(*LEVEL))
        self.peak = level * active * (circuit.load.real + 1j * circuit.load.imag * reactive)

        self._units = list(circuit.generators)
        self._nodes = np.array([unit.node for unit in circuit.generators.values()], dtype=np.int64)
        modelled = np.array([unit.power for unit in circuit.generators.values()])
        self._power = modelled * _errors(severity * DISPATCH_ERROR, len(modelled), rng)
        self._slack = max(-circuit.injection.real.sum(), 0.0)
        self._total = modelled.sum() + self._slack
        # Such as the ends of a DC line, which are no units.
        self._fixed = circuit.generation - self._by_node(modelled) + circuit.other_injection
        count = int(np.ceil(SCHEDULED_SHARE * len(modelled)))
        self._scheduled = rng.permutation(np.flatnonzero(modelled > 0))[:count]
        self._schedules = np.ones((plan.ticks, len(self._scheduled)))
        for schedule in self._schedules.T:
            schedule += severity * _schedule(plan, rng)
        self._returned = np.full(len(modelled), -np.inf)
        self._loading_ticks = plan.ticks_in(LOADING_MINUTES)

    def load(self, tick: int) -> Complexes:
        return np.asarray(self.peak * self._shapes[tick])

    def restart(self, unit: str, tick: int) -> None:
        """It comes back unloaded, and ramps up."""
        self._returned[self._units.index(unit)] = tick

    def injection(
        self, tick: int, load: Complexes, supplied: Flags, tripped: Container[str]
    ) -> Complexes:
        """The running units and the slack share the load in proportion to their schedules."""
        modelled = self._static.modelled
        static = modelled + self._severity * (self._static.power(tick) - modelled)
        power = self._power * ((tick - self._returned) / self._loading_ticks).clip(0, 1)
        power[self._scheduled] *= self._schedules[tick]
        power *= supplied[self._nodes] * np.array([unit not in tripped for unit in self._units])
        level = load.real[supplied].sum() / (self._circuit.load.real.sum() or 1)
        needed = level * (self._total + modelled.sum()) - static[supplied].sum()
        if (offered := power.sum() + self._slack) > 0:
            power *= max(needed, 0) / offered
        return np.asarray(self._by_node(power) + self._fixed + static - modelled - load)

    def _by_node(self, power: Floats) -> Floats:
        return np.asarray(np.bincount(self._nodes, power, self._circuit.size), dtype=float)


def _errors(deviation: float, count: int, rng: np.random.Generator) -> Floats:
    draws = rng.standard_normal(count).clip(-2.5, 2.5)
    return np.asarray(np.exp(deviation * draws - deviation**2 / 2))


def _schedule(plan: Plan, rng: np.random.Generator) -> Floats:
    """A level for each block of the day, and a ramp from one to the next."""
    ramp = plan.ticks_in(RAMP_MINUTES)
    block = max(plan.ticks_in(BLOCK_MINUTES), ramp + 1)
    starts = np.arange(-rng.integers(block), plan.ticks + block, block)
    corners = np.column_stack([starts + ramp, starts + block]).ravel()
    levels = rng.uniform(-SCHEDULED_MOVE, SCHEDULED_MOVE, len(starts))
    return np.asarray(np.interp(np.arange(plan.ticks), corners, levels.repeat(2)))
