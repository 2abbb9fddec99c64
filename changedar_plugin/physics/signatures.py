"""How the meters would move if something in the grid were switched, tapped or loaded.

One sparse factorisation of the Jacobian serves all candidates. Opening a branch changes only the
rows and columns of its two ends, so its own Jacobian is a rank-4 update (Woodbury's identity), and
a few chord iterations with that give the full AC solution. Candidates are worked out together.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass

import numpy as np

from ..arrays import Complexes, Flags, Floats, Integers
from ..machine_code import compiled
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
        self.injection = flow.power(voltage)
        self._banks = np.zeros(len(voltage)) if banks is None else banks * flow.free[:, 1]
        jacobian = flow.jacobian(voltage)
        jacobian[flow.circuit.pattern.diagonal, 1, 1] -= 2 * self._banks
        self._factors = flow.circuit.pattern.factorise(jacobian)
        self._aim_at(np.arange(len(meters.columns)) if which is None else which)

    def _aim_at(self, which: Integers) -> None:
        self.which, self.probes = which, self.meters.probes(self.flow.closed, which)
        self.phasors, self._slopes = self.probes.linearised(self.voltage)
        self._metered, places = np.unique(self.probes.nodes, return_inverse=True)
        self._places = places.reshape(-1, 2)

    def of(self, which: Integers) -> "Signatures":
        """Those of other meters, from the same factorisation."""
        other = copy(self)
        other._aim_at(which)
        return other

    def steps(self, cases: Sequence[tuple[str, ...]]) -> Floats:
        """Cases × meters: how the readings move when these elements open."""
        after = self.probes.readings(self.phasors + self.openings(cases).shift)
        return after - self.probes.readings(self.phasors)

    def shifts(self, unknowns: Floats) -> Complexes:
        """Of the phasors, with a row for each column of small steps in the unknowns."""
        moves = np.ascontiguousarray(unknowns).reshape(*self.flow.free.shape, -1)
        return _shifts(self._slopes, self.probes.nodes, moves)

    def moves(self, power: Complexes) -> Floats:
        """Of the unknowns, with a little more power at the nodes, for each column of `power`."""
        return self._factors.solve(self.flow.balances(power))

    def injections(self, nodes: Integers) -> Complexes:
        """Nodes × meters × 2: the response to a per unit of active power, and to one of reactive
        power or, at a regulated node, of its setpoint."""
        shifts = self._answers(nodes, nodes[:0])[0]
        shifts[:, 0] *= self.flow.free[nodes, :1]
        return shifts.transpose(0, 2, 1)

    def softness(self, nodes: Integers) -> Floats:
        """The share by which each node's voltage rises with a per unit of reactive power there."""
        return np.diagonal(self._factors.inverse(nodes, nodes)[:, 1, :, 1])

    def reactive_outputs(self, nodes: Integers) -> Floats:
        """Nodes × 2: how each regulated node's own reactive power answers its `injections`."""
        pattern, (sources, source) = self.flow.circuit.pattern, np.unique(nodes, False, True)
        entries = np.flatnonzero(np.isin(pattern.row, sources))
        slopes = self.flow.jacobian(self.voltage, np.ones_like(self.flow.free))[entries, 1]
        moves = self._factors.inverse(pattern.column[entries], sources)
        is_own = pattern.row[entries, None] == sources
        return np.asarray(np.einsum("eu,eusp,es->sp", slopes, moves, is_own)[source])

    def tap_power(self, rows: Integers) -> Complexes:
        """Rows × ends: what more a transformer draws, for a small share of its ratio."""
        circuit = self.flow.circuit
        change = circuit.admittance[rows] * np.array([[-2, -1], [-1, 0]])
        voltage = self.voltage[circuit.ends[rows]]
        return np.asarray(voltage * np.conj(np.einsum("rij,rj->ri", change, voltage)))

    def tap_steps(self, rows: Integers) -> Complexes:
        """Rows × meters: the response to a transformer's ratio, for a small share of it."""
        circuit, meters = self.flow.circuit, self.meters
        extra, ends = self.tap_power(rows), circuit.ends[rows]
        at_ends = self.injections(ends.ravel()) * self.flow.free[ends.ravel(), None]
        parts = extra.view(float).reshape(len(rows), 2, 2)
        response = np.einsum("remp,rep->rm", at_ends.reshape(len(rows), 2, -1, 2), parts)
        which = self.which
        scale = meters.unit[which] * np.where(meters.is_reactive[which], -1j, 1)
        scale = scale / np.where(
            meters.is_current[which], np.abs(self.voltage[meters.node[which]]) + 1e-100, 1
        )
        own = extra[:, meters.side[which]] * (meters.row[which] == rows[:, None]) * scale
        return np.asarray(own - response)

    def influence(self, meters: Integers, nodes: Integers) -> Complexes:
        """Nodes × 2 × meters: as `injections`, for many nodes and few of the meters."""
        sources, places = np.unique(self.probes.nodes[meters], return_inverse=True)
        right = np.zeros((len(sources), 2, len(meters)), dtype=complex)
        for end, own in enumerate(places.reshape(-1, 2).T):
            right[own, :, np.arange(len(meters))] += self._slopes[meters, 2 * end : 2 * end + 2]
        return self._factors.between(sources, right.view(float), nodes, True).view(complex)

    def openings(self, cases: Sequence[tuple[str, ...]], roughly: bool = False) -> Openings:
        """Each case is a set of elements that open together. `roughly` is to the first order."""
        circuit, closed, meters = self.flow.circuit, self.flow.closed, self.meters
        shape = len(cases), len(self.which)
        shift, freedom = np.zeros(shape, complex), np.zeros((*shape, 2), complex)
        rows = [[r for key in case for r in circuit.rows[key] if closed[r]] for case in cases]
        dark, cut = [self.flow.cut_off(own) for own in rows], np.zeros(len(cases), complex)
        alike, opened = defaultdict(list), np.zeros((len(cases), len(closed) + 1), dtype=bool)
        for number, own in enumerate(rows):
            alike[len(set(circuit.ends[own].ravel().tolist()))].append(number)
            opened[number, own] = True  # a voltage's row is the last
        dead = opened[:, meters.row[self.which]]
        for number in (number for number, nodes in enumerate(dark) if len(nodes)):
            is_dark = np.zeros(circuit.size, dtype=bool)
            is_dark[dark[number]] = True
            dead[number] |= is_dark[self.probes.nodes[:, 0]]
        alike.pop(0, None)
        for nodes, numbers in alike.items():
            size = (
                BATCH_VALUES
                // (8 * nodes * len(self.which) + 4 * self.flow.free.size * (not roughly))
                + 1
            )
            for batch in (numbers[start : start + size] for start in range(0, len(numbers), size)):
                shift[batch], freedom[batch], cut[batch] = self._opened(
                    [rows[n] for n in batch], [dark[n] for n in batch], nodes, roughly
                )
        dead &= self.flow.supplied[self.probes.nodes[:, 0]]
        shift = np.where(dead, -self.phasors, shift)
        return Openings(shift, freedom * ~dead[:, :, None], dead, dark, cut)

    def _answers(self, nodes: Integers, at: Integers) -> tuple[Complexes, Floats]:
        """To a mismatch in each node's two equations: nodes × 2 × the meters' shifts, and the
        unknowns `at` some nodes × 2 × nodes × 2."""
        sources, source = np.unique(nodes, return_inverse=True)
        inverse = self._factors.inverse(np.concatenate([self._metered, at]), sources)
        shifts = _shifts(self._slopes, self._places, inverse.reshape(len(inverse), 2, -1))
        shifts = shifts.reshape(len(sources), 2, len(self.which))
        return shifts[source], inverse[len(self._metered) :, :, source]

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
        distinct, place = np.unique(nodes, return_inverse=True)
        place = place.reshape(nodes.shape)
        shifts, inverse = self._answers(distinct, distinct)
        at_ports = inverse[place[:, :, None], :, place[:, None]].transpose(0, 1, 3, 2, 4)
        at_ports = at_ports.reshape(*ports.shape, -1)
        core = _inverted(np.eye(2 * count) - change @ at_ports)

        cut = freed[cases[:, 0], np.abs(freed).argmax(axis=1)]
        shape = (freed * np.conj(cut)[:, None]).real / np.maximum(np.abs(cut), 1e-100)[:, None] ** 2
        turns = np.exp(1j * np.angle(cut))[:, None, None] * np.array([1, 1j])
        errors = balances(shape[:, :, None] * turns)
        if roughly:
            amounts = core @ np.concatenate([balances(freed), errors], axis=2)
            mixed = amounts.transpose(0, 2, 1) @ shifts[place].reshape(*ports.shape, -1).view(float)
            return mixed.view(complex)[:, 0], mixed.view(complex)[:, 1:].transpose(0, 2, 1), cut

        def spread(local: Floats) -> Floats:
            """Unknowns × cases, from a mismatch at each case's own nodes."""
            mismatch = np.zeros((flow.free.size, len(rows)))
            mismatch[ports, cases] = (core @ local)[..., 0]
            return self._factors.solve(mismatch)

        voltage = moved(self.voltage[:, None], spread(balances(freed)))
        banks = np.flatnonzero(self._banks)
        for _ in range(CHORD_ROUNDS):
            power = self.injection[:, None] - flow.power(voltage)
            rise = np.abs(voltage[banks] / self.voltage[banks, None]) ** 2 - 1
            power[banks] += 1j * self._banks[banks, None] * rise
            mismatch = flow.balances(power)
            mismatch[ports, cases] += balances(carried(voltage[nodes, cases]).sum(axis=2))[..., 0]
            plain = self._factors.solve(mismatch)
            step = plain + spread(change @ plain[ports, cases][..., None])
            # Where the iteration runs away, the estimate so far is the better guess.
            step[:, ~(np.abs(step).max(axis=0) < 0.5)] = 0
            voltage = moved(voltage, step)
        right = np.zeros((len(distinct), 2, len(rows), 2))
        right[place, :, cases] = (core @ errors).reshape(*nodes.shape, 2, 2)
        moves = self._factors.between(
            distinct, right.reshape(len(right), 2, -1), self.probes.nodes.ravel()
        )
        moves = moves.reshape(len(self.which), 4, len(rows), 2)
        phasors, by_unknown = self.probes.linearised(voltage)
        return phasors - self.phasors, np.einsum("cmu,mucf->cmf", by_unknown, moves), cut


def _inverted(matrices: Floats) -> Floats:
    """The pseudo-inverse is slow, and only singular ones need it."""
    with suppress(np.linalg.LinAlgError):
        if np.abs(inverses := np.linalg.inv(matrices)).max() < 1e12:
            return inverses
    return np.linalg.pinv(matrices)


def _shifts(slopes: Complexes, places: Integers, moves: Floats) -> Complexes:
    """Cases × meters, from places × 2 × cases of the unknowns."""
    shifts = np.empty((moves.shape[2], len(slopes)), dtype=complex)
    _fill_shifts(shifts, slopes, places, moves)
    return shifts


@compiled
def _fill_shifts(shifts: Complexes, slopes: Complexes, places: Integers, moves: Floats) -> None:
    for meter in range(len(slopes)):
        near, far = places[meter, 0], places[meter, 1]
        for case in range(len(shifts)):
            shifts[case, meter] = (
                slopes[meter, 0] * moves[near, 0, case]
                + slopes[meter, 1] * moves[near, 1, case]
                + slopes[meter, 2] * moves[far, 0, case]
                + slopes[meter, 3] * moves[far, 1, case]
            )
