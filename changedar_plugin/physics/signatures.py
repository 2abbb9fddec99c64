"""How the meters would move if something in the grid were switched, tapped or loaded.

One sparse factorisation of the Jacobian serves all candidates, and they are worked out together.
For an opening, a few chord iterations with its update of that give the full AC solution.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ..arrays import Complexes, Flags, Floats, Integers
from ..machine_code import compiled
from .cuts import Cuts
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
        sources, source = np.unique(nodes, return_inverse=True)
        shifts = self._answers(sources, nodes[:0])[0][source]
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
        flow, near = self.flow, self.probes.nodes[:, 0]
        rows = [
            [r for key in own for r in flow.circuit.rows[key] if flow.closed[r]] for own in cases
        ]
        dark = list(map(flow.cut_off, rows))
        is_dark = _marked(dark, flow.circuit.size)
        # A voltage's row is the last.
        dead = _marked(rows, len(flow.closed) + 1)[:, self.meters.row[self.which]]
        dead = (dead | is_dark[:, near]) & flow.supplied[near]
        parts, cut = np.zeros((len(cases), 3, len(near)), complex), np.zeros(len(cases), complex)
        numbers = [number for number, own in enumerate(rows) if own]
        size = BATCH_VALUES // (16 * len(near) + 4 * flow.free.size * (not roughly) + 1) + 1
        for batch in (numbers[start : start + size] for start in range(0, len(numbers), size)):
            cuts = Cuts(flow, self.voltage, [rows[n] for n in batch], is_dark[batch])
            parts[batch] = self._roughly_opened(cuts) if roughly else self._opened(cuts)
            cut[batch] = cuts.flow
        cases_of, meters = np.nonzero(dead)
        parts[cases_of, :, meters] = np.outer(self.phasors[meters], [-1, 0, 0])
        return Openings(parts[:, 0], parts[:, 1:].transpose(0, 2, 1), dead, dark, cut)

    def _answers(self, sources: Integers, at: Integers) -> tuple[Complexes, Floats]:
        """To a mismatch in each source's two equations: sources × 2 × the meters' shifts, and the
        unknowns `at` some nodes × 2 × sources × 2."""
        inverse = self._factors.inverse(np.concatenate([self._metered, at]), sources)
        shifts = _shifts(self._slopes, self._places, inverse.reshape(len(inverse), 2, -1))
        return shifts.reshape(len(sources), 2, len(self.which)), inverse[len(self._metered) :]

    def _roughly_opened(self, cuts: Cuts) -> Complexes:
        """Cases × (the shift, then each freedom) × meters."""
        shifts, inverse = self._answers(cuts.nodes, cuts.nodes)
        return cuts.mixed(cuts.amounts(cuts.mismatches, inverse), shifts)

    def _opened(self, cuts: Cuts) -> Complexes:
        flow, factors, cases = self.flow, self._factors, len(cuts.flow)
        inverse, shape = factors.inverse(cuts.nodes, cuts.nodes), (flow.circuit.size, 2, cases)

        def spread(amounts: Floats) -> Floats:
            right = np.zeros(shape)
            right[cuts.nodes] = cuts.at_nodes(amounts)[..., 0]
            return factors.solve(right).reshape(-1, cases)

        first = cuts.amounts(cuts.mismatches, inverse)
        voltage = moved(self.voltage[:, None], spread(first[..., :1]))
        banks = np.flatnonzero(self._banks)
        for _ in range(CHORD_ROUNDS):
            power = self.injection[:, None] - flow.power(voltage)
            rise = np.abs(voltage[banks] / self.voltage[banks, None]) ** 2 - 1
            power[banks] += 1j * self._banks[banks, None] * rise
            mismatch = flow.balances(power).reshape(shape)
            mismatch[cuts.nodes] += cuts.at_nodes(cuts.carried(voltage))[..., 0]
            plain = factors.solve(mismatch)
            step = plain.reshape(-1, cases) + spread(cuts.amounts(cuts.missed(plain), inverse))
            # Where the iteration runs away, the estimate so far is the better guess.
            if not (is_tame := np.abs(step) < 0.5).all():
                step[:, ~is_tame.all(axis=0)] = 0
            voltage = moved(voltage, step)
        right = cuts.at_nodes(first[..., 1:]).reshape(len(cuts.nodes), 2, -1)
        moves = factors.between(cuts.nodes, right, self.probes.nodes.ravel())
        moves = moves.reshape(len(self.which), 4, cases, 2).transpose(1, 2, 3, 0)
        phasors, slopes = self.probes.linearised(voltage)
        freedoms = sum(slopes[:, None, :, unknown] * moves[unknown] for unknown in range(4))
        return np.concatenate([(phasors - self.phasors)[:, None], freedoms], axis=1)


def _marked(places: Sequence[Integers | list[int]], size: int) -> Flags:
    """A row for each list of places."""
    marked = np.zeros((len(places), size), dtype=bool)
    rows = np.arange(len(places)).repeat(list(map(len, places)))
    marked[rows, np.fromiter(chain.from_iterable(places), np.int64, len(rows))] = True
    return marked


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
