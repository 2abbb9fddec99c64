"""Cases of branches that open together, each as a small update of one factorised Jacobian.

Opening a branch changes only the rows and columns of its two ends: its four *ports*. By Woodbury's
identity, the grid without it answers as the whole one does to some further mismatch at those.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Complexes, Flags, Floats, Integers
from ..machine_code import compiled
from .powerflow import PowerFlow

LEAST_PIVOT = 1e-12


class Cuts:
    """Arrays are by branch, one case after another. Nodes that go dark keep their equations, so
    that the Jacobian stays regular; but those of the supplied nodes no longer depend on them."""

    def __init__(
        self, flow: PowerFlow, voltage: Complexes, rows: Sequence[list[int]], is_dark: Flags
    ) -> None:
        """Each case has at least one of the `rows`. `is_dark` is cases × nodes."""
        counts, every = list(map(len, rows)), [row for own in rows for row in own]
        self._starts, self._case = np.cumsum([0, *counts]), np.arange(len(rows)).repeat(counts)
        self._ends, self._admittance = flow.circuit.ends[every], flow.circuit.admittance[every]
        self.nodes, place = np.unique(self._ends, return_inverse=True)
        self._ports = (2 * place.reshape(-1, 2, 1) + np.arange(2)).reshape(-1, 4)
        is_live = flow.free[self._ends] & ~is_dark[self._case[:, None], self._ends, None]
        self._is_live = is_live.reshape(-1, 4, 1)

        across = self._across(voltage[self._ends])
        freed = across.sum(axis=2)
        own = (freed[:, :, None] * np.eye(2))[..., None] * np.array([1j, 1])
        self._change = self._balances(across[..., None] * np.array([-1j, 1]) + own)
        at_nodes = np.zeros((len(rows), len(self.nodes)), complex)
        np.add.at(at_nodes, (self._case[:, None], place.reshape(-1, 2)), freed)
        self.flow: Complexes = at_nodes[np.arange(len(rows)), np.abs(at_nodes).argmax(axis=1)]
        cut = self.flow[self._case, None]
        share = (freed * np.conj(cut)).real / np.maximum(np.abs(cut), 1e-100) ** 2
        more = share * np.exp(1j * np.angle(cut))
        # What the branches carried; and if the flow that is cut was a per unit more, or turned.
        self.mismatches = self._balances(np.stack([freed, more, 1j * more], axis=2))

    def _across(self, at_ends: Complexes) -> Complexes:
        return np.asarray(at_ends[:, :, None] * np.conj(self._admittance * at_ends[:, None]))

    def _balances(self, power: Complexes) -> Floats:
        """Branches × ports × columns."""
        parts = np.ascontiguousarray(power).view(float).reshape(len(power), 2, -1, 2)
        return np.asarray(parts.transpose(0, 1, 3, 2).reshape(len(power), 4, -1) * self._is_live)

    def carried(self, voltage: Complexes) -> Floats:
        """What they would, as mismatches. `voltage` has a column for each case."""
        return self._balances(self._across(voltage[self._ends, self._case[:, None]]).sum(axis=2))

    def missed(self, steps: Floats) -> Floats:
        """The mismatches that the whole grid's steps leave, from nodes × 2 × cases of those."""
        own = steps[self._ends, :, self._case[:, None]]
        return np.asarray(self._change @ own.reshape(-1, 4, 1))

    def amounts(self, mismatches: Floats, inverse: Floats) -> Floats:
        """What stands for these in the whole grid. `inverse` is the Jacobian's, at the `nodes`."""
        amounts, square = np.array(mismatches, order="C"), inverse.reshape(2 * len(self.nodes), -1)
        _solve(amounts, self._starts, self._change, self._ports, np.ascontiguousarray(square))
        return amounts

    def at_nodes(self, amounts: Floats) -> Floats:
        """`nodes` × 2 × cases × columns."""
        totals = np.zeros((2 * len(self.nodes), len(self.flow), amounts.shape[2]))
        np.add.at(totals, (self._ports, self._case[:, None]), amounts)
        return totals.reshape(len(self.nodes), 2, *totals.shape[1:])

    def mixed(self, amounts: Floats, answers: Complexes) -> Complexes:
        """Cases × columns × meters, from `nodes` × 2 × meters of answers to a unit mismatch."""
        mixed = np.zeros((len(self.flow), amounts.shape[2], answers.shape[2]), complex)
        units = answers.view(float).reshape(2 * len(self.nodes), -1)
        _mix(mixed.view(float), self._case, self._ports, amounts, units)
        return mixed


@compiled
def _solve(
    right: Floats, starts: Integers, change: Floats, ports: Integers, inverse: Floats
) -> None:
    """In place, by Gauss and Jordan. An amount that the equations leave open is zero."""
    columns = right.shape[2]
    for case in range(len(starts) - 1):
        first, size = starts[case], 4 * (starts[case + 1] - starts[case])
        system = np.empty((size, size + columns))
        for i in range(size):
            own = first + i // 4
            for j in range(size):
                total, port = 1.0 * (i == j), ports[first + j // 4, j % 4]
                for k in range(4):
                    total -= change[own, i % 4, k] * inverse[ports[own, k], port]
                system[i, j] = total
            for j in range(columns):
                system[i, size + j] = right[own, i % 4, j]
        for i in range(size):
            best = i
            for row in range(i + 1, size):
                if abs(system[row, i]) > abs(system[best, i]):
                    best = row
            scale = 1 / system[best, i] if abs(system[best, i]) > LEAST_PIVOT else 0.0
            for j in range(i, size + columns):
                system[best, j], system[i, j] = system[i, j], system[best, j] * scale
            for row in range(size):
                share = system[row, i] * (row != i)
                for j in range(i, size + columns):
                    system[row, j] -= share * system[i, j]
        for i in range(size):
            for j in range(columns):
                right[first + i // 4, i % 4, j] = system[i, size + j]


@compiled
def _mix(mixed: Floats, cases: Integers, ports: Integers, amounts: Floats, units: Floats) -> None:
    for branch, case in enumerate(cases):
        for column in range(amounts.shape[2]):
            total = mixed[case, column]
            for port in range(4):
                amount, unit = amounts[branch, port, column], units[ports[branch, port]]
                for n in range(len(total)):
                    total[n] += amount * unit[n]
