"""Newton's AC power flow on a `Circuit`.

pandapower's solver is not used here because diagnosis needs the factorised Jacobian itself,
and because a simulation solves the same circuit thousands of times.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from ..arrays import Complexes, Flags, Floats, Integers
from ..grid.bridges import Bridges
from ..machine_code import compiled
from .circuit import Circuit
from .sparsity import DivergedError, Factors

TOLERANCE_MVA = 1e-7
ROUGH_MISMATCH = 1e-4  # of all the injections
MOST_ITERATIONS = 40


class PowerFlow:
    """The equations of one switching state.

    Each node has two unknowns, its angle and the logarithm of its magnitude, and two equations,
    its balances of active and reactive power. Where an unknown is given, as at a slack, a
    regulated or an unsupplied node, its equation just holds it. So all states have one pattern.
    """

    def __init__(self, circuit: Circuit, closed: Flags) -> None:
        self.circuit, self.closed = circuit, closed
        self.admittance = circuit.bus_admittance(closed)
        self.supplied = circuit.supplied(closed)
        given = np.column_stack([circuit.is_slack, circuit.is_regulated])
        self.free: Flags = self.supplied[:, None] & ~given
        self._given = np.flatnonzero(~self.free)

    @cached_property
    def bridges(self) -> Bridges:
        return self.circuit.bridges(self.closed)

    def cut_off(self, rows: list[int]) -> Integers:
        """The nodes that lose their supply when these closed branches open."""
        bridges, corridor, circuits = self._corridors
        if len({corridor[row] for row in rows}) != 1:
            closed = self.closed.copy()
            closed[rows] = False
            return np.flatnonzero(self.supplied & ~self.circuit.supplied(closed))
        own = corridor[rows[0]]
        first, end = bridges.first[own], bridges.end[own]
        if first == end or len(rows) < circuits[own]:
            return np.empty(0, dtype=np.int64)
        return np.flatnonzero((bridges.rank >= first) & (bridges.rank < end) & self.supplied)

    @cached_property
    def _corridors(self) -> tuple[Bridges, Integers, Integers]:
        """Parallel circuits count as the first of them: its row for each, and their number."""
        ends, rows = np.sort(self.circuit.ends, axis=1), np.flatnonzero(self.closed)
        _, first, place = np.unique(ends[rows] @ [self.circuit.size, 1], True, True)
        corridor = np.arange(len(ends))
        corridor[rows] = rows[first][place]
        circuits = np.bincount(corridor[rows], minlength=len(ends))
        is_plain = len(first) == len(rows)
        return self.bridges if is_plain else self.circuit.bridges(circuits > 0), corridor, circuits

    def power(self, voltage: Complexes) -> Complexes:
        """`voltage` may have one column for each case."""
        cases, pattern = (
            np.ascontiguousarray(voltage).reshape(len(voltage), -1),
            self.circuit.pattern,
        )
        power = np.zeros(cases.shape, dtype=complex)
        _draw(power, pattern.row, pattern.column, self.admittance, cases)
        return power.reshape(voltage.shape)

    def load_share(self, voltage: Complexes) -> float:
        """Of the model's loads and generation: the one that fits these voltages best."""
        circuit = self.circuit
        following = (circuit.generation - circuit.load).real * self.free[:, 0]
        drawn = (self.power(voltage) - circuit.other_injection).real
        return float(drawn @ following / (following @ following or 1))

    def balances(self, power: Complexes) -> Floats:
        """In the order of the equations. `power` may have one column for each case."""
        parts = np.empty((self.free.size, *power.shape[1:]))
        parts[::2], parts[1::2], parts[self._given] = power.real, power.imag, 0
        return parts

    def jacobian(self, voltage: Complexes, free: Flags | None = None) -> Floats:
        """A block for each entry of the pattern: how its row's power moves with its column's
        unknowns. An equation that is not `free` just holds its unknown."""
        pattern, free = self.circuit.pattern, self.free if free is None else free
        blocks, places = np.empty((len(pattern.row), 2, 2)), (pattern.row, pattern.column)
        _fill_jacobian(blocks, *places, pattern.diagonal, self.admittance, voltage, free)
        return blocks

    def factorise(self, voltage: Complexes) -> Factors:
        return self.circuit.pattern.factorise(self.jacobian(voltage))

    def solve(
        self, injection: Complexes, start: Complexes | None = None, within: float = TOLERANCE_MVA
    ) -> Complexes:
        for guess in (start, self.circuit.solved):
            if guess is not None and guess[self.supplied].all():
                with suppress(DivergedError):
                    return self._iterate(injection, guess, within)
        return self._iterate(injection, self._direct_current_start(injection), within)

    def solve_roughly(self, injection: Complexes, start: Complexes | None) -> Complexes:
        """As the first guess of an estimate, which mends what is left."""
        whole = np.abs(injection).sum() * self.circuit.base_mva
        return self.solve(injection, start, max(ROUGH_MISMATCH * whole, TOLERANCE_MVA))

    def _iterate(self, injection: Complexes, start: Complexes, within: float) -> Complexes:
        voltage, factors, previous = start * self.supplied, None, np.inf
        held = self.supplied & self.circuit.is_regulated
        voltage[held] *= np.abs(self.circuit.setpoint[held] / voltage[held])
        for _ in range(MOST_ITERATIONS):
            mismatch = self.balances(injection - self.power(voltage))
            worst = np.abs(mismatch).max(initial=0.0)
            # Very short lines put a floor of rounding error under the mismatch.
            stalled = worst > previous / 2 and worst * self.circuit.base_mva < 1e3 * TOLERANCE_MVA
            if worst * self.circuit.base_mva < within or stalled:
                return voltage
            if not worst < 1e9:
                break
            if factors is None or worst > previous / 4:
                factors = self.factorise(voltage)
            voltage, previous = moved(voltage, factors.solve(mismatch)), worst
        raise DivergedError("the power flow does not converge")

    def _direct_current_start(self, injection: Complexes) -> Complexes:
        """Angles from the linear approximation: a flat start fails behind a 150° transformer."""
        circuit, pattern, free = self.circuit, self.circuit.pattern, self.free[:, 0]
        weight, sides = circuit.susceptance * self.closed, np.array([1.0, -1.0])
        stamps = weight[:, None, None] * np.outer(sides, sides)
        laplacian = np.bincount(circuit.entries.ravel(), stamps.ravel(), len(pattern.row))
        laplacian = np.where(free[pattern.row], laplacian, pattern.row == pattern.column)
        shifts = np.outer(weight * circuit.shift, sides).ravel()
        power = injection.real + np.bincount(circuit.ends.ravel(), shifts, circuit.size)
        given = np.where(free, power, np.angle(circuit.setpoint))
        # In blocks of two, which spares compiling the elimination for blocks of one.
        angle = pattern.factorise(laplacian[:, None, None] * np.eye(2)).solve(given.repeat(2))[::2]
        return np.asarray(np.abs(circuit.setpoint) * np.exp(1j * angle))


def moved(voltage: Complexes, step: Floats) -> Complexes:
    """The voltages after a step in the unknowns. Both may have one column for each case."""
    start = np.ascontiguousarray(voltage).reshape(len(voltage), -1)
    steps = np.ascontiguousarray(step).reshape(len(voltage), 2, -1)
    result = np.empty(steps[:, 0].shape, dtype=complex)
    _move(result, start, steps)
    return result.reshape(len(voltage), *step.shape[1:])


@compiled
def _move(result: Complexes, start: Complexes, steps: Floats) -> None:
    """It turns by Padé's approximation, which is as good for an iteration and far quicker."""
    for node in range(len(result)):
        for case in range(result.shape[1]):
            half, real = steps[node, 0, case] / 2, 1 - steps[node, 0, case] ** 2 / 12
            scale = (1 + steps[node, 1, case]) / (real * real + half * half)
            turn = complex((real * real - half * half) * scale, 2 * real * half * scale)
            result[node, case] = start[node, min(case, start.shape[1] - 1)] * turn


@compiled
def _draw(
    power: Complexes, rows: Integers, columns: Integers, admittance: Complexes, voltage: Complexes
) -> None:
    for entry, node in enumerate(rows):
        for case in range(power.shape[1]):
            power[node, case] += admittance[entry] * voltage[columns[entry], case]
    for node in range(len(power)):
        for case in range(power.shape[1]):
            power[node, case] = voltage[node, case] * power[node, case].conjugate()


@compiled
def _fill_jacobian(
    blocks: Floats,
    rows: Integers,
    columns: Integers,
    diagonal: Integers,
    admittance: Complexes,
    voltage: Complexes,
    free: Flags,
) -> None:
    for node, own in enumerate(diagonal):
        blocks[own, 0, 0], blocks[own, 1, 1] = not free[node, 0], not free[node, 1]
        blocks[own, 0, 1] = blocks[own, 1, 0] = 0
    for entry, node in enumerate(rows):
        power = voltage[node] * (admittance[entry] * voltage[columns[entry]]).conjugate()
        own = diagonal[node]
        for equation, by_angle, by_size in (
            (0, power.imag, power.real),
            (1, -power.real, power.imag),
        ):
            by_angle, by_size = by_angle * free[node, equation], by_size * free[node, equation]
            blocks[own, equation, 1] += by_size * (2 if entry == own else 1)
            if entry != own:
                blocks[entry, equation, 0], blocks[entry, equation, 1] = by_angle, by_size
                blocks[own, equation, 0] -= by_angle
