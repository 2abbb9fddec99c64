"""How the meters would move if something in the grid were switched, tapped or loaded.

One sparse factorisation of the Jacobian serves all candidates. Opening a branch changes only the
rows and columns of its two ends, so its own Jacobian is a rank-4 update (Woodbury's identity), and
a few chord iterations with that give the full AC solution. Candidates are worked out together.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Complexes, Flags, Floats, Integers
from .meters import Meters
from .powerflow import PowerFlow, moved

CHORD_ROUNDS = 2
BATCH_VALUES = 4_000_000  # bounds the memory of one batch of solves


@dataclass(frozen=True)
class Openings:
    """For each case, and each of the meters that were asked for."""

    shift: Complexes  # of the phasors
    freedom: Complexes  # × 2: its change if the flow that is cut was one per unit more, or turned
    dead: Flags  # meters that would read nothing
    dark: list[Integers]  # nodes that would lose their supply
    flow: Complexes  # by case: what is cut


class Signatures:
    """Of the meters in `which`, or of all. Raises `DivergedError`."""

    def __init__(
        self,
        flow: PowerFlow,
        meters: Meters,
        voltage: Complexes,
        which: Integers | None = None,
        banks: Floats | None = None,
    ) -> None:
        """`banks` has the part of each node's reactive power that goes with its voltage squared."""
        self.flow, self.meters, self.voltage = flow, meters, voltage
        self.which = np.arange(len(meters.columns)) if which is None else which
        self.probes = meters.probes(flow.closed, self.which)
        self.phasors, self._slopes = self.probes.phasors(voltage), self.probes.slopes(voltage)
        self.injection = flow.power(voltage)
        self._banks = np.zeros(len(voltage)) if banks is None else banks * flow.free[:, 1]
        jacobian = flow.jacobian(voltage)
        jacobian[flow.circuit.pattern.diagonal, 1, 1] -= 2 * self._banks
        self._factors = flow.circuit.pattern.factorise(jacobian)
        self._columns: dict[int, Floats] = {}
        self._shifts: dict[int, Complexes] = {}

    def steps(self, cases: Sequence[tuple[str, ...]]) -> Floats:
        """Cases × meters: how the readings move when these elements open."""
        after = self.probes.readings(self.phasors + self.openings(cases).shift)
        self._columns.clear()
        self._shifts.clear()
        return after - self.probes.readings(self.phasors)

    def shifts(self, unknowns: Floats) -> Complexes:
        """Of the phasors, with a row for each column of small steps in the unknowns."""
        moves = unknowns[self.probes.unknowns]
        parts = np.stack([self._slopes.real, self._slopes.imag], axis=1) @ moves
        return np.asarray((parts[:, 0] + 1j * parts[:, 1]).T)

    def response(self, power: Complexes) -> Complexes:
        """To a little more power at the nodes; a row for each column of `power`."""
        return self.shifts(self._factors.solve(self.flow.balances(power)))

    def injections(self, nodes: Integers) -> Complexes:
        """Nodes × meters × 2: the response to a per unit of active power, and to one of reactive
        power or, at a regulated node, of its setpoint."""
        shifts = self._shifts_at(nodes)
        shifts[:, 0] *= self.flow.free[nodes, :1]
        return shifts.transpose(0, 2, 1)

    def softness(self, nodes: Integers) -> Floats:
        """The share by which each node's voltage rises with a per unit of reactive power there."""
        self._solve_for(nodes)
        return np.array([self._columns[node][1, 2 * node + 1] for node in nodes.tolist()])

    def reactive_outputs(self, nodes: Integers) -> Floats:
        """Nodes × 2: how each regulated node's own reactive power answers its `injections`."""
        self._solve_for(nodes)
        pattern, slopes = self.flow.circuit.pattern, self.flow.slopes(self.voltage).imag
        outputs = np.empty((len(nodes), 2))
        for number, node in enumerate(nodes.tolist()):
            own = pattern.row_of(node)
            moves = self._columns[node].reshape(2, -1, 2)[:, pattern.column[own]]
            outputs[number] = (moves * slopes[own]).sum(axis=(1, 2))
        return outputs

    def tap_power(self, rows: Integers) -> Complexes:
        """Rows × ends: what more a transformer draws, for a small share of its ratio."""
        circuit = self.flow.circuit
        change = circuit.admittance[rows] * np.array([[-2, -1], [-1, 0]])
        voltage = self.voltage[circuit.ends[rows]]
        return np.asarray(voltage * np.conj(np.einsum("rij,rj->ri", change, voltage)))

    def tap_steps(self, rows: Integers) -> Complexes:
        """Rows × meters: the response to a transformer's ratio, for a small share of it."""
        circuit, meters = self.flow.circuit, self.meters
        ends, cases = circuit.ends[rows], np.arange(len(rows))[:, None]
        extra, power = self.tap_power(rows), np.zeros((circuit.size, len(rows)), dtype=complex)
        power[ends, cases] = -extra
        which = self.which
        scale = meters.unit[which] * np.where(meters.is_reactive[which], -1j, 1)
        scale = scale / np.where(
            meters.is_current[which], np.abs(self.voltage[meters.node[which]]) + 1e-100, 1
        )
        own = extra[:, meters.side[which]] * (meters.row[which] == rows[:, None]) * scale
        return np.asarray(self.response(power) + own)

    def influence(self, weights: Complexes) -> Floats:
        """Nodes × 2 × sums: how the real parts of weighted sums of the phasors answer each node's
        `injections`."""
        unknowns = self.probes.unknowns.ravel()
        parts = self._slopes.ravel(), unknowns, np.arange(0, len(unknowns) + 1, 4)
        right = (sparse.csc_array(parts, (self.flow.free.size, len(weights))) @ weights).real
        return self._factors.solve(right, transposed=True).reshape(*self.flow.free.shape, -1)

    def openings(self, cases: Sequence[tuple[str, ...]], roughly: bool = False) -> Openings:
        """Each case is a set of elements that open together. `roughly` is to the first order."""
        circuit, closed, meters = self.flow.circuit, self.flow.closed, self.meters
        shape = len(cases), len(self.which)
        shift, freedom = np.zeros(shape, complex), np.zeros((*shape, 2), complex)
        rows = [[r for key in case for r in circuit.rows[key] if closed[r]] for case in cases]
        dark, cut = [self.flow.cut_off(own) for own in rows], np.zeros(len(cases), complex)
        alike, ends = defaultdict(list), circuit.ends.tolist()
        opened = np.zeros((len(cases), len(ends) + 1), dtype=bool)  # a voltage's row is the last
        for number, own in enumerate(rows):
            alike[len({node for row in own for node in ends[row]})].append(number)
            opened[number, own] = True
        dead = opened[:, meters.row[self.which]]
        for number in (number for number, nodes in enumerate(dark) if len(nodes)):
            dead[number] |= np.isin(self.probes.nodes[:, 0], dark[number], kind="table")
        alike.pop(0, None)
        for nodes, numbers in alike.items():
            size = BATCH_VALUES // (2 * nodes * self.flow.free.size) + 1
            for batch in (numbers[start : start + size] for start in range(0, len(numbers), size)):
                shift[batch], freedom[batch], cut[batch] = self._opened(
                    [rows[n] for n in batch], [dark[n] for n in batch], nodes, roughly
                )
        dead &= self.flow.supplied[self.probes.nodes[:, 0]]
        shift = np.where(dead, -self.phasors, shift)
        return Openings(shift, freedom * ~dead[:, :, None], dead, dark, cut)

    def _solve_for(self, nodes: Integers) -> None:
        """Two columns of the inverse Jacobian for each node, and the meters' shifts by them."""
        size = self.flow.free.size
        if len(self._columns) * size > 2 * BATCH_VALUES:
            self._columns.clear()
            self._shifts.clear()
        if missing := [node for node in dict.fromkeys(nodes.tolist()) if node not in self._columns]:
            columns = self._factors.inverse((2 * np.array(missing)[:, None] + [0, 1]).ravel())
            self._columns.update(zip(missing, columns.reshape(-1, 2, size), strict=True))
            shifts = self.shifts(columns.T).reshape(len(missing), 2, -1)
            self._shifts.update(zip(missing, shifts, strict=True))

    def _shifts_at(self, nodes: Integers) -> Complexes:
        self._solve_for(nodes)
        shifts = np.array([self._shifts[node] for node in nodes.tolist()])
        return shifts.reshape(len(nodes), 2, len(self.which))

    def _opened(
        self, rows: list[list[int]], dark: list[Integers], count: int, roughly: bool
    ) -> tuple[Complexes, Complexes, Complexes]:
        """Cases that each touch `count` nodes. Nodes that go dark keep their equations, so that
        the Jacobian stays regular; but those of the supplied nodes no longer depend on them."""
        flow, circuit, cases = self.flow, self.flow.circuit, np.arange(len(rows))[:, None]
        nodes = np.empty((len(rows), count), dtype=np.int64)
        removed = np.zeros((len(rows), count, count), dtype=complex)
        lit = np.ones(nodes.shape, dtype=bool)
        for number, own in enumerate(rows):
            if len(own) == 1 and count == 2:
                nodes[number], removed[number] = circuit.ends[own[0]], circuit.admittance[own[0]]
            else:
                nodes[number], local = np.unique(circuit.ends[own], return_inverse=True)
                local = local.reshape(-1, 2)
                np.add.at(
                    removed[number], (local[:, :, None], local[:, None]), circuit.admittance[own]
                )
            lit[number] = (nodes[number, :, None] != dark[number]).all(axis=1)
        ports = (2 * nodes[:, :, None] + np.arange(2)).reshape(len(rows), -1)
        live = (flow.free[nodes] & lit[:, :, None]).reshape(ports.shape)

        def balances(power: Complexes) -> Floats:
            parts = np.stack([power.real, power.imag], axis=2).reshape(*ports.shape, -1)
            return np.asarray(parts * live[:, :, None])

        def carried(at_ends: Complexes) -> Complexes:
            return np.asarray(at_ends[:, :, None] * np.conj(removed * at_ends[:, None]))

        across = carried(self.voltage[nodes])
        freed = across.sum(axis=2)
        own_part = (freed[:, :, None] * np.eye(count))[..., None] * np.array([1j, 1])
        slopes = across[..., None] * np.array([-1j, 1]) + own_part
        change = balances(slopes.reshape(len(rows), count, -1))
        self._solve_for(nodes.ravel())
        columns = [self._columns[node] for node in nodes.ravel().tolist()]
        at_ports = np.array([pair[:, ports[n // count]] for n, pair in enumerate(columns)])
        at_ports = at_ports.reshape(*ports.shape, -1).transpose(0, 2, 1)
        core = np.linalg.pinv(np.eye(2 * count) - change @ at_ports)

        cut = freed[cases[:, 0], np.abs(freed).argmax(axis=1)]
        shape = (freed * np.conj(cut)[:, None]).real / np.maximum(np.abs(cut), 1e-100)[:, None] ** 2
        turns = np.exp(1j * np.angle(cut))[:, None, None] * np.array([1, 1j])
        errors = balances(shape[:, :, None] * turns)
        if roughly:
            amounts = core @ np.concatenate([balances(freed), errors], axis=2)
            shifts = self._shifts_at(nodes.ravel()).reshape(*ports.shape, -1)
            shifts = shifts.transpose(0, 2, 1) @ amounts
            return shifts[..., 0], shifts[..., 1:], cut
        whole = np.array(columns).reshape(*ports.shape, -1)

        def spread(local: Floats) -> Floats:
            """Cases × amounts × unknowns, from a mismatch at each case's own nodes."""
            return np.asarray((core @ local).transpose(0, 2, 1) @ whole)

        voltage = moved(self.voltage[:, None], spread(balances(freed))[:, 0].T)
        banks = np.flatnonzero(self._banks)
        for _ in range(CHORD_ROUNDS):
            power = self.injection[:, None] - flow.power(voltage)
            rise = np.abs(voltage[banks] / self.voltage[banks, None]) ** 2 - 1
            power[banks] += 1j * self._banks[banks, None] * rise
            mismatch = flow.balances(power)
            mismatch[ports, cases] += balances(carried(voltage[nodes, cases]).sum(axis=2))[..., 0]
            plain = self._factors.solve(mismatch)
            step = plain + spread(change @ plain[ports, cases][..., None])[:, 0].T
            # Where the iteration runs away, the estimate so far is the better guess.
            step[:, ~(np.abs(step).max(axis=0) < 0.5)] = 0
            voltage = moved(voltage, step)
        unknowns = spread(errors)[:, :, self.probes.unknowns]
        freedom = np.einsum("cmu,cfmu->cmf", self.probes.slopes(voltage), unknowns)
        return self.probes.phasors(voltage) - self.phasors, freedom, cut
