"""Where in the whole grid a step may have come from, judged by a few meters and a few solves."""

from functools import cached_property

import numpy as np

from ..arrays import Complexes, Flags, Floats, Integers
from .view import View

LEADING_METERS, NEAREST_METERS = 14, 20
ANY_FLOW = np.exp(1j * np.pi / 4 * np.arange(8))[:, None].view(float)  # active and reactive parts
LOAD = np.array([1, 0.3])
SIZES = np.array([0.8, 1.3, 2.2])[:, None, None]  # of the shift that is as large as the step


class Shortlist:
    """A *fit* is the share of the step that something would explain. `steps` has two rows, with
    and without the common motion, since a step that moves most meters is partly taken for that."""

    def __init__(self, view: View, steps: Floats) -> None:
        self._view = view
        leading = np.argsort(-np.abs(steps[0]) * view.is_modelled, kind="stable")[:LEADING_METERS]
        nearest = np.lexsort([view.meter_distance, view.is_voltage, ~view.is_modelled])
        meters = np.concatenate([leading, nearest[~np.isin(nearest, leading)][:NEAREST_METERS]])
        self._meters = meters = meters[view.is_modelled[meters]]
        self._steps, self._row = (
            steps[:, meters],
            view.model.meters.row[view.signatures.which[meters]],
        )
        units = np.eye(len(view.scale))[:, meters] * view.scale[:, None]
        parts = view.signatures.influence(np.hstack([units, -1j * units]))
        # Nodes × 2 × these meters: how their phasors answer more active and reactive power.
        answers = parts[..., : len(meters)] + 1j * parts[..., len(meters) :]
        self._answers = answers * view.flow.free[:, :, None]
        self._by_voltage = answers[:, 1]  # to a capacitor, or to a regulated node's setpoint

    def nodes(self, eligible: Flags, count: int) -> Integers:
        """The nearest, and those at which more or less power fits best."""
        nodes = np.flatnonzero(eligible & np.isfinite(self._view.node_distance))
        if len(nodes) <= count:
            return nodes
        return _chosen(nodes, self._view.node_distance[nodes], self.node_fit[nodes], count)

    def rows(self, eligible: Flags, count: int, tapped: bool = False) -> Integers:
        """The nearest branches, and those whose opening fits best, or else their tap."""
        view, circuit = self._view, self._view.circuit
        rows = np.flatnonzero(eligible & np.isfinite(view.row_distance))
        if len(rows) <= count:
            return rows
        ends, own = circuit.ends[rows], self._row == rows[:, None]
        if tapped:
            power = view.signatures.tap_power(rows)
        else:  # the end that goes dark gets nothing
            bridges, voltage = view.flow.bridges, view.point.voltage[ends]
            rank = bridges.rank[ends]
            power = voltage * np.conj(np.einsum("rij,rj->ri", circuit.admittance[rows], voltage))
            power *= (rank < bridges.first[rows, None]) | (rank >= bridges.end[rows, None])
        shifts = np.einsum("rep,repm->rm", power[..., None].view(float), self._answers[ends])
        fit = self._fit([shifts, -shifts], own) if tapped else self._fit([shifts], own, opens=True)
        return _chosen(rows, view.row_distance[rows], fit, count)

    @cached_property
    def node_fit(self) -> Floats:
        """Of a load, which the other generators make up for or do not, and of a voltage's rise."""
        view, fit = self._view, np.zeros(len(self._answers))
        nodes = np.flatnonzero(np.isfinite(view.node_distance))
        loads, made_up = LOAD @ self._answers[nodes], view.participation @ self._answers[:, 0]
        shapes = [loads - made_up, self._by_voltage[nodes], *[loads] * bool(made_up.any())]
        fit[nodes] = self._fit([*shapes, *(-shape for shape in shapes)], np.False_)
        return fit

    def closing_fit(self, rows: Integers) -> Floats:
        """Of these open branches, in any direction: a tap that the model has wrong can drive any
        flow round a loop."""
        at_ends = self._answers[self._view.circuit.ends[rows]]
        shifts = np.moveaxis(ANY_FLOW @ (at_ends[:, 0] - at_ends[:, 1]), 1, 0)
        return self._fit(list(shifts), self._row == rows[:, None])

    def _fit(self, shapes: list[Complexes], own: Flags | np.bool_, opens: bool = False) -> Floats:
        """For each case, the best of its `shapes`. It goes by the readings and not by their slopes,
        since a switching often turns flows round. A branch's `own` meters die if it `opens`, and
        may read anything otherwise. An opening's shift is at least as large as its shape."""
        bearings, leading = self._view.bearings, LEADING_METERS // 2
        before, is_magnitude = bearings.phasor[self._meters], bearings.is_magnitude[self._meters]
        size, best = np.abs(self._steps[0, :leading]).sum(), []
        for shape in shapes:
            reach = (np.abs(shape) * ~own)[:, :leading].sum(axis=1, keepdims=True) + 1e-100
            after = before + np.maximum(SIZES * size / reach, float(opens)) * shape
            after *= ~(own & opens)
            predicted = np.where(
                is_magnitude, np.abs(after) - np.abs(before), (after - before).real
            )
            for step in self._steps:
                misfit = (step - predicted) * ~(own & (not opens))
                best.append(1 - _cost(misfit, step).min(axis=0) / (_cost(step, step) + 1e-100))
        return np.asarray(np.max(best, axis=0))


def _cost(misfit: Floats, step: Floats) -> Floats:
    return np.asarray(np.log1p(misfit**2 / (9 + step**2 / 9)).sum(axis=-1))


def _chosen(places: Integers, distance: Floats, fit: Floats, count: int) -> Integers:
    fit[np.argsort(distance, kind="stable")[: count // 2]] = np.inf
    return np.sort(places[np.argsort(-np.round(fit, 6), kind="stable")[:count]])
