"""Where in the whole grid a step may have come from, judged by a few meters and a few solves."""

from functools import cached_property

import numpy as np

from ..arrays import Complexes, Flags, Floats, Integers
from ..machine_code import compiled
from .view import View

LEADING_METERS, NEAREST_METERS = 14, 20
ANY_FLOW = np.exp(1j * np.pi / 4 * np.arange(4))[:, None].view(float)  # active and reactive parts
REACTIVE_LOAD = 0.3  # for each unit of an active one
SIZES = (0.8, 1.3, 2.2)  # of the shift that is as large as the step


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
            steps.take(meters, axis=1),
            view.model.meters.row[view.signatures.which[meters]],
        )
        ends = view.circuit.ends[np.isfinite(view.row_distance) | ~view.flow.closed]
        nodes = np.union1d(np.flatnonzero(np.isfinite(view.node_distance)), ends)
        self._place = np.zeros(view.circuit.size, dtype=np.int64)
        self._place[nodes] = np.arange(len(nodes))
        # Places × 2 × these meters: how their phasors answer more active and reactive power.
        answers = view.signatures.influence(meters, nodes) * view.scale[meters]
        self._answers = answers * view.flow.free[nodes, :, None]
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
        answers = self._answers[self._place[ends]].view(float).reshape(len(rows), 4, -1)
        shifts = (power.view(float)[:, None] @ answers)[:, 0].view(complex)
        fit = self._fit([shifts], own, opens=not tapped)
        return _chosen(rows, view.row_distance[rows], fit, count)

    @cached_property
    def node_fit(self) -> Floats:
        """Of a load, which the other generators make up for or do not, and of a voltage's rise."""
        view, fit = self._view, np.zeros(len(self._place))
        nodes = np.flatnonzero(np.isfinite(view.node_distance))
        places, made_up = self._place[nodes], view.redispatch[self._meters]
        loads = self._answers[places, 0] + REACTIVE_LOAD * self._answers[places, 1]
        shapes = [loads - made_up, self._by_voltage[places], *[loads] * bool(made_up.any())]
        fit[nodes] = self._fit(shapes, np.zeros(loads.shape, dtype=bool))
        return fit

    def closing_fit(self, rows: Integers) -> Floats:
        """Of these open branches, in any direction: a tap that the model has wrong can drive any
        flow round a loop."""
        at_ends = self._answers[self._place[self._view.circuit.ends[rows]]]
        shifts = np.moveaxis(ANY_FLOW @ (at_ends[:, 0] - at_ends[:, 1]), 1, 0)
        return self._fit(list(shifts), self._row == rows[:, None])

    def _fit(self, shapes: list[Complexes], own: Flags, opens: bool = False) -> Floats:
        """For each case, the best of its `shapes`. It goes by the readings and not by their slopes,
        since a switching often turns flows round. A branch's `own` meters die if it `opens`, and
        may read anything otherwise. An opening's shift is at least as large as its shape; any
        other may have either sign."""
        bearings, steps = self._view.bearings, self._steps
        before, is_magnitude = bearings.phasor[self._meters], bearings.is_magnitude[self._meters]
        weights, odds = 1 / (9 + steps**2 / 9), np.full((len(own), 2), 1e300)
        size = float(np.abs(steps[0, : LEADING_METERS // 2]).sum())
        for shape in map(np.ascontiguousarray, shapes):
            _least_odds(odds, shape, own, opens, size, before, is_magnitude, steps, weights)
        whole = np.log1p(steps**2 * weights).sum(axis=1) + 1e-100
        return np.asarray((1 - np.log(odds) / whole).max(axis=1))


@compiled
def _least_odds(
    odds: Floats,
    shapes: Complexes,
    own: Flags,
    opens: bool,
    size: float,
    before: Complexes,
    is_magnitude: Flags,
    steps: Floats,
    weights: Floats,
) -> None:
    """Lower each case's `odds` against the two rows of `steps`, where its shape does better."""
    meters = len(before)
    along, across, level, counts = (
        np.empty(meters),
        np.empty(meters),
        np.empty(meters),
        np.empty(meters),
    )
    start, aside = np.empty(meters), np.empty(meters)
    for meter in range(meters):
        level[meter] = abs(before[meter]) if is_magnitude[meter] else before[meter].real
    for case in range(len(shapes)):
        reach = 1e-100
        for meter in range(meters):
            shift, is_own = shapes[case, meter] * (not own[case, meter]), own[case, meter]
            along[meter], across[meter], counts[meter] = shift.real, shift.imag, opens or not is_own
            start[meter], aside[meter] = (
                before[meter].real * (not is_own),
                before[meter].imag * (not is_own),
            )
            if meter < LEADING_METERS // 2:
                reach += np.sqrt(shift.real**2 + shift.imag**2)
        for attempt in range(len(SIZES) * (2 - opens)):
            amount = max(SIZES[attempt % len(SIZES)] * size / reach, 1.0 * opens)
            amount *= 1 if attempt < len(SIZES) else -1
            first = second = 1.0  # products, since logarithms are slow
            for meter in range(meters):
                real, imaginary = (
                    start[meter] + amount * along[meter],
                    aside[meter] + amount * across[meter],
                )
                magnitude = np.sqrt(real * real + imaginary * imaginary)
                step = (magnitude if is_magnitude[meter] else real) - level[meter]
                first *= 1 + (steps[0, meter] - step) ** 2 * weights[0, meter] * counts[meter]
                second *= 1 + (steps[1, meter] - step) ** 2 * weights[1, meter] * counts[meter]
            odds[case, 0], odds[case, 1] = min(odds[case, 0], first), min(odds[case, 1], second)


def _chosen(places: Integers, distance: Floats, fit: Floats, count: int) -> Integers:
    fit[np.argsort(distance, kind="stable")[: count // 2]] = np.inf
    return np.sort(places[np.argsort(-np.round(fit, 6), kind="stable")[:count]])
