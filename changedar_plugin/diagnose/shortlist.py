"""Where in the whole grid a step may have come from, by a few solves that stand for all meters."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Complexes, Flags, Floats, Integers

if TYPE_CHECKING:
    from .view import View

LEADING_METERS, MIXED_SUMS, NEAREST_METERS = 14, 8, 20
TURNS = np.exp(1j * np.pi / 4 * np.arange(8))[:, None].view(float)  # active and reactive parts
SIZES = np.array([0.8, 1.3, 2.2])[:, None, None]  # of the shift that is as large as the step


class Shortlist:
    """A *fit* is the share of the step that something would explain. `steps` has two rows, with
    and without the common motion, since a step that moves most meters is partly taken for that."""

    def __init__(self, view: "View", steps: Floats) -> None:
        self._view, self._steps, self._size = view, steps, np.abs(steps[0]) * view.is_modelled
        self._leading = np.argsort(-self._size, kind="stable")[:LEADING_METERS]

    def nodes(self, eligible: Flags, count: int) -> Integers:
        """The nearest, and those at which more power fits best."""
        nodes = np.flatnonzero(eligible & np.isfinite(self._view.node_distance))
        if len(nodes) <= count:
            return nodes
        return _chosen(nodes, self._view.node_distance[nodes], self.fit_at(nodes), count)

    def rows(self, eligible: Flags, count: int, opening: bool = True) -> Integers:
        """The nearest branches, and those whose opening fits best, or else any flow in them."""
        rows = np.flatnonzero(eligible & np.isfinite(self._view.row_distance))
        if len(rows) <= count:
            return rows
        fit = self._opening_fit(rows) if opening else self.fit_of(rows)
        return _chosen(rows, self._view.row_distance[rows], fit, count)

    def fit_at(self, nodes: Integers) -> Floats:
        """Of some more power at each of these nodes."""
        influence, generation = self._sums[0], self._view.participation
        made_up = np.stack([generation @ influence[:, 0], np.zeros(influence.shape[2])])
        return np.maximum(self._fit(influence[nodes]), self._fit(influence[nodes] - made_up))

    def fit_of(self, rows: Integers) -> Floats:
        """Of some flow through each of these branches."""
        at_ends = self._sums[0][self._view.circuit.ends[rows]] * self._lit(rows)[:, :, None, None]
        return self._fit(at_ends[:, 0] - at_ends[:, 1])

    def closing_fit(self, rows: Integers) -> Floats:
        """Of these open branches, in any direction: a tap that the model has wrong can drive any
        flow round a loop."""
        at_ends = self._witnesses[1][self._view.circuit.ends[rows]]
        shifts = np.moveaxis(TURNS @ (at_ends[:, 0] - at_ends[:, 1]), 1, 0)
        return np.asarray(np.max([self._match(rows, one, opens=False) for one in shifts], axis=0))

    def _opening_fit(self, rows: Integers) -> Floats:
        circuit = self._view.circuit
        voltage = self._view.point.voltage[circuit.ends[rows]]
        freed = voltage * np.conj(np.einsum("rij,rj->ri", circuit.admittance[rows], voltage))
        parts = (freed * self._lit(rows))[..., None].view(float)
        shifts = np.einsum("rep,repm->rm", parts, self._witnesses[1][circuit.ends[rows]])
        return self._match(rows, shifts, opens=True)

    def _match(self, rows: Integers, shifts: Complexes, opens: bool) -> Floats:
        """By the readings and not by their slopes, since a switching often turns flows round.
        Only the shape of `shifts` is known; an opening's is at least as large."""
        view, chosen = self._view, self._witnesses[0]
        own = view.model.meters.row[view.signatures.which[chosen]] == rows[:, None]
        leading = len(self._leading) // 2 + 1
        reach = (np.abs(shifts) * ~own)[:, :leading].sum(axis=1, keepdims=True) + 1e-100
        sizes = np.maximum(SIZES * self._size[chosen[:leading]].sum() / reach, float(opens))
        before, steps = view.bearings.phasor[chosen], self._steps[:, chosen]
        after = np.where(own, 0 if opens else before + steps[1], before + sizes * shifts)
        is_magnitude = view.bearings.is_magnitude[chosen]
        predicted = np.where(is_magnitude, np.abs(after) - np.abs(before), (after - before).real)

        def cost(step: Floats, predicted: Floats | float) -> Floats:
            return np.asarray(np.log1p((step - predicted) ** 2 / (9 + step**2 / 9)).sum(axis=-1))

        left = [cost(step, predicted).min(axis=0) / (cost(step, 0) + 1e-100) for step in steps]
        return np.asarray(1 - np.min(left, axis=0))

    def _lit(self, rows: Integers) -> Flags:
        """Rows × ends: those that keep their supply without the branch."""
        bridges = self._view.flow.bridges
        rank = bridges.rank[self._view.circuit.ends[rows]]
        return np.asarray((rank < bridges.first[rows, None]) | (rank >= bridges.end[rows, None]))

    @cached_property
    def _witnesses(self) -> tuple[Integers, Complexes]:
        """The meters that moved most and the flows nearest to them; and nodes × 2 × these meters,
        how their phasors answer more power."""
        view = self._view
        order = np.lexsort([view.meter_distance, view.is_voltage, ~view.is_modelled])
        chosen = np.concatenate(
            [self._leading, order[~np.isin(order, self._leading)][:NEAREST_METERS]]
        )
        chosen = chosen[view.is_modelled[chosen]]
        units = np.eye(len(self._size))[:, chosen] * view.scale[:, None]
        parts = view.signatures.influence(np.hstack([units, -1j * units]))
        return chosen, parts[..., : len(chosen)] + 1j * parts[..., len(chosen) :]

    @cached_property
    def _sums(self) -> tuple[Floats, Floats]:
        """Nodes × 2 × sums of the readings: how they answer more power. And their steps."""
        view, size = self._view, self._size * ~self._view.turned
        sums = np.random.default_rng(0).standard_normal((len(size), MIXED_SUMS)) / MIXED_SUMS**0.5
        leading = np.argsort(-size, kind="stable")[:LEADING_METERS]
        sums[leading] = 0
        sums = np.hstack([sums, np.eye(len(size))[:, leading]])
        sums *= (~view.turned * (view.scale != 0) / np.hypot(1, size / 5))[:, None]
        along = view.signatures.probes.directions(view.signatures.phasors) * view.scale
        return view.signatures.influence(sums * along[:, None]), self._steps @ sums

    def _fit(self, shapes: Floats) -> Floats:
        targets = self._sums[1].T
        shapes = shapes / (np.linalg.norm(shapes, axis=2, keepdims=True) + 1e-100)
        along = shapes @ targets
        amounts = np.linalg.solve(shapes @ shapes.transpose(0, 2, 1) + 1e-3 * np.eye(2), along)
        shares = (along * amounts).sum(axis=1) / ((targets**2).sum(axis=0) + 1e-100)
        return np.asarray(shares.max(axis=1))


def _chosen(places: Integers, distance: Floats, fit: Floats, count: int) -> Integers:
    fit[np.argsort(distance, kind="stable")[: count // 2]] = np.inf
    return np.sort(places[np.argsort(-np.round(fit, 6), kind="stable")[:count]])
