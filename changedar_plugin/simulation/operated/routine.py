"""Capacitors that the model lacks, and large loads that cycle."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Complexes, Flags
from ...physics.powerflow import PowerFlow
from ..plan import Label, Plan

NODES_PER_DEVICE, LEAST_DEVICES, MOST_DEVICES = 40, 2, 20
VOLTAGE_RISE = (0.005, 0.015)  # what a capacitor is sized for
LARGEST_CAPACITOR = 0.05  # of the whole load
ON_HOURS, OFF_HOURS, JITTER_HOURS = (5, 11), (16, 22), 0.5
CYCLING_SHARE, CYCLE_MINUTES = (0.3, 0.6), (40, 180)


@dataclass(frozen=True)
class Devices:
    """Of one kind, each at a node of its own."""

    kind: str
    nodes: list[int]
    sizes: Complexes
    is_on: Flags  # ticks × devices

    def by_node(self, tick: int, nodes: int) -> Complexes:
        values = np.zeros(nodes, dtype=complex)
        values[self.nodes] = self.sizes * self.is_on[tick]
        return values

    def switching(self, tick: int) -> list[int]:
        """The nodes of those that do."""
        moved = self.is_on[tick] != self.is_on[max(tick - 1, 0)]
        return [self.nodes[device] for device in np.flatnonzero(moved)]

    def labels(self, tick: int, supplied: Flags, buses: dict[int, str]) -> list[Label]:
        nodes = self.switching(tick)
        return [Label(tick, self.kind, buses[node]) for node in nodes if supplied[node]]


def capacitors(
    flow: PowerFlow, voltage: Complexes, plan: Plan, rng: np.random.Generator
) -> Devices:
    """In for the working day. Their sizes are admittances."""
    load = flow.circuit.load.real
    nodes = rng.permutation(np.flatnonzero(flow.free[:, 1] & (load > 0)))[
        : _count(flow, plan.routine)
    ]
    factors, sizes = flow.factorise(voltage), np.zeros(len(nodes), dtype=complex)
    for device, equation in enumerate(2 * nodes + 1):
        rise = abs(factors.solve((np.arange(flow.free.size) == equation) * 1.0)[equation])
        sizes[device] = 1j * min(rng.uniform(*VOLTAGE_RISE) / rise, LARGEST_CAPACITOR * load.sum())
    day, hour = np.divmod(plan.hours, 24)
    days = np.unique(day, return_inverse=True)[1]
    on, off = (
        rng.uniform(*hours, len(nodes))
        + rng.normal(0, JITTER_HOURS, (days[-1] + 1, len(nodes)))[days]
        for hours in (ON_HOURS, OFF_HOURS)
    )
    is_on = (on <= hour[:, None]) & (hour[:, None] < off)
    return Devices("routine_capacitor", nodes.tolist(), sizes, is_on)


def cycling_loads(
    flow: PowerFlow, peak: Complexes, plan: Plan, rng: np.random.Generator
) -> Devices:
    """Each is a part of one of the largest loads. Their sizes are shares of it."""
    loaded = np.flatnonzero(flow.supplied & ~flow.circuit.is_slack & (peak.real > 0))
    largest = loaded[np.argsort(-peak.real[loaded], kind="stable")][: 3 * _count(flow)]
    nodes = rng.permutation(largest)[: _count(flow, plan.routine)]
    is_on = np.zeros((plan.ticks, len(nodes)), dtype=bool)
    for column in is_on.T:
        usual, tick, state = rng.uniform(*CYCLE_MINUTES), 0, rng.random() < 0.5
        while tick < plan.ticks:
            length = plan.ticks_in(usual * rng.uniform(0.7 if tick else 0.1, 1.3))
            column[tick : tick + length] = state
            tick, state = tick + length, not state
    sizes = rng.uniform(*CYCLING_SHARE, len(nodes)).astype(complex)
    return Devices("routine_load", nodes.tolist(), sizes, is_on)


def _count(flow: PowerFlow, share: float = 1) -> int:
    count = min(max(flow.circuit.size // NODES_PER_DEVICE, LEAST_DEVICES), MOST_DEVICES)
    return math.ceil(share * count)
