"""How the meters would move if something in the grid were switched, tapped or loaded.

One sparse factorisation of the Jacobian serves all candidates. Opening a branch changes only the
rows and columns of its two ends, so its own Jacobian is a rank-4 update (Woodbury's identity), and
a few chord iterations with that give the full AC solution. Only what is asked for is computed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Complexes, Flags, Floats, Integers
from .meters import Meters
from .powerflow import PowerFlow, factorise

CHORD_ROUNDS = 2
BATCH_VALUES = 4_000_000  # bounds the memory of one batch of solves
TAP_STEP = 0.0125


@dataclass(frozen=True)
class Signature:
    """Steps of the meters, in their units."""

    step: Floats
    freedom: Floats  # meters × 2: the step's change for one deviation of the flow's P, and its Q
    dead: Flags  # meters that would read nothing
    dark: Integers  # nodes that would lose their supply


class Signatures:
    def __init__(self, flow: PowerFlow, meters: Meters, voltage: Complexes) -> None:
        self.flow, self.meters, self.voltage = flow, meters, voltage
        self._circuit = circuit = flow.circuit
        self._factors = factorise(flow.jacobian(voltage))
        self._currents = meters.currents(flow.closed)
        self._slope = meters.derivative(voltage, self._currents, flow.voltage_derivative(voltage))
        self._stamps = circuit.stamps(flow.closed)
        self._injection = flow.power(voltage)
        self.readings = meters.read(voltage, self._currents @ voltage)
        # The number of each node's angle and magnitude among the unknowns; -1 if it is fixed.
        number = np.full(2 * circuit.size, -1)
        number[flow.unknowns] = np.arange(len(flow.unknowns))
        self._unknown = number.reshape(2, -1)
        at_ends = voltage[circuit.ends]
        self._flows = at_ends * np.conj(np.einsum("rij,rj->ri", self._stamps, at_ends))
        self._throughput = np.bincount(
            circuit.ends.ravel(), np.abs(self._flows).ravel(), circuit.size
        )

    def outages(self, cases: Sequence[tuple[str, ...]]) -> list[Signature]:
        """One signature for each set of elements that open together."""
        size = max(BATCH_VALUES // (4 * len(self.flow.unknowns) + 1), 1)
        batches = (cases[start : start + size] for start in range(0, len(cases), size))
        return [signature for batch in batches for signature in self._outages(batch)]

    def load_steps(self, nodes: Integers) -> Floats:
        """Nodes × meters × 2: the response to one per unit of active, and of reactive, power."""
        unknowns = self._unknown[:, nodes].T.ravel()
        response = self._slope @ self._inverse_columns(unknowns)
        return np.asarray(response.reshape(len(self.readings), len(nodes), 2).transpose(1, 0, 2))

    def tap_step(self, row: int) -> Floats:
        """The response to one step of the ratio of the transformer in `row`."""
        change = -TAP_STEP * self._stamps[row] * np.array([[2, 1], [1, 0]])
        ends = self._circuit.ends[row]
        extra, power = change @ self.voltage[ends], np.zeros(self._circuit.size, dtype=complex)
        power[ends] = -self.voltage[ends] * np.conj(extra)
        voltage = self.flow.moved(self.voltage, self._factors.solve(self.flow.balances(power)))
        current = self._currents @ voltage + extra[self.meters.side] * (self.meters.row == row)
        return self.meters.read(voltage, current) - self.readings

    def _inverse_columns(self, unknowns: Integers) -> Floats:
        """Columns of the inverse Jacobian; zeros for -1."""
        wanted, place = np.unique(unknowns, return_inverse=True)
        units = np.zeros((len(self.flow.unknowns), len(wanted)), order="F")
        units[wanted[wanted >= 0], np.flatnonzero(wanted >= 0)] = 1
        return np.asarray(self._factors.solve(units)[:, place])

    def _outages(self, cases: Sequence[tuple[str, ...]]) -> list[Signature]:
        flow, openings = self.flow, [_Opening(self, case) for case in cases]
        columns = self._inverse_columns(np.concatenate([o.unknowns for o in openings]))
        starts = np.cumsum([len(opening.unknowns) for opening in openings])[:-1]
        for opening, own in zip(openings, np.split(columns, starts, axis=1), strict=True):
            opening.prepare(own)
        start = np.repeat(self.voltage[:, None], len(cases), axis=1)
        voltage = flow.moved(start, np.column_stack([o.first_step() for o in openings]))
        for _ in range(CHORD_ROUNDS):
            mismatch = self._injection[:, None] - flow.power(voltage)
            for case, opening in enumerate(openings):
                opening.correct(mismatch[:, case], voltage[:, case])
            plain = self._factors.solve(flow.balances(mismatch))
            steps = np.column_stack([o.updated(plain[:, n]) for n, o in enumerate(openings)])
            # Where the iteration runs away, the estimate so far is the better guess.
            steps[:, ~(np.abs(steps).max(axis=0, initial=0) < 0.5)] = 0
            voltage = flow.moved(voltage, steps)
        return [self._signature(opening, voltage[:, case]) for case, opening in enumerate(openings)]

    def _signature(self, opening: "_Opening", voltage: Complexes) -> Signature:
        meters = self.meters
        dead = ~opening.supplied[meters.node] | np.isin(meters.row, opening.rows)

        def read(state: Complexes) -> Floats:
            return meters.read(state, self._currents @ state) * ~dead

        after = read(voltage)
        nudges = opening.uncertain_steps().T * 1e-3
        freedom = [(read(self.flow.moved(voltage, nudge)) - after) * 1e3 for nudge in nudges]
        return Signature(
            after - self.readings,
            np.column_stack(freedom),
            dead & self.flow.supplied[meters.node],
            np.flatnonzero(self.flow.supplied & ~opening.supplied),
        )


class _Opening:
    """Some branches, opened. Nodes that go dark keep their equations, so the Jacobian stays
    regular; but those of the supplied nodes no longer depend on them."""

    def __init__(self, base: Signatures, elements: tuple[str, ...]) -> None:
        circuit, flow = base.flow.circuit, base.flow
        closed = circuit.switched(flow.closed, elements, to=False)
        self.rows = np.flatnonzero(closed != flow.closed)
        self.supplied = circuit.supplied(closed)
        self._nodes, local = np.unique(circuit.ends[self.rows], return_inverse=True)
        local = local.reshape(-1, 2)
        self._admittance = np.zeros((len(self._nodes),) * 2, dtype=complex)
        np.add.at(self._admittance, (local[:, :, None], local[:, None]), base._stamps[self.rows])
        unknowns = base._unknown[:, self._nodes].ravel()
        self._free = unknowns >= 0
        self.unknowns = unknowns[self._free]
        self._live = np.tile(self.supplied[self._nodes], 2)[self._free]

        voltage = base.voltage[self._nodes]
        current = self._admittance @ voltage
        moved = np.hstack([np.diag(1j * voltage), np.diag(np.exp(1j * np.angle(voltage)))])
        slope = np.conj(current)[:, None] * moved + voltage[:, None] * np.conj(
            self._admittance @ moved
        )
        self._change = self._balances(slope)[:, self._free]
        self._freed = voltage * np.conj(current)
        # A lightly loaded branch between heavy ones has a flow that the model knows poorly.
        self._doubt = np.abs(self._freed).max() + 0.1 * base._throughput[self._nodes].min()

    def _balances(self, power: Complexes) -> Floats:
        return np.asarray((np.concatenate([power.real, power.imag])[self._free].T * self._live).T)

    def prepare(self, columns: Floats) -> None:
        core = np.eye(len(self.unknowns)) - self._change @ columns[self.unknowns]
        self._response = columns @ np.linalg.pinv(core)

    def first_step(self) -> Floats:
        return self._response @ self._balances(self._freed)

    def uncertain_steps(self) -> Floats:
        """The response to an error in the active, and in the reactive, flow that was cut."""
        shape = self._freed / (self._freed[np.abs(self._freed).argmax()] or 1)
        errors = self._doubt * np.outer(shape.real, [1, 1j])
        return self._response @ self._balances(errors)

    def correct(self, mismatch: Complexes, voltage: Complexes) -> None:
        """Turn the intact grid's mismatch into this one's, in place."""
        at_ends = voltage[self._nodes]
        mismatch[self._nodes] += at_ends * np.conj(self._admittance @ at_ends)
        mismatch[~self.supplied] = 0

    def updated(self, plain: Floats) -> Floats:
        """Turn a solution with the intact Jacobian into one with this one."""
        return np.asarray(plain + self._response @ (self._change @ plain[self.unknowns]))
