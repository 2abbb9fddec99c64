"""The model in one switching state, fitted to the readings on one side of a change."""

from copy import copy
from functools import cached_property

import numpy as np

from ..arrays import Complexes, Flags, Floats, Integers
from ..physics.operating_point import FLOW_ERROR, OperatingPoint
from ..physics.signatures import Signatures
from .hypothesis import Bearings
from .model import Model
from .observation import Observation

LEADING_METERS, MIXED_SUMS = 16, 8
ALIKE = 0.5  # a squared correlation that a few draws do not reach by chance
BESIDE = 0.85  # a branch is worth trying nearly as much as the best one at either of its ends
CLOSING_TURNS = np.exp(1j * np.pi / 4 * np.arange(8))[:, None].view(float)  # active and reactive
MOST_DOUBT = 1.2  # radians; beyond it an angle is simply unknown


class View:
    """It answers for the sensors in `columns`, in standard deviations of their noise.

    A closing is an opening seen `backwards`, so it is viewed from the readings after it.
    Raises `DivergedError`.
    """

    def __init__(
        self,
        model: Model,
        point: OperatingPoint,
        gains: Floats,
        observation: Observation,
        backwards: bool,
        columns: Integers,
        distance: Floats,
    ) -> None:
        """`gains` has each sensor's reading for one unit of the model."""
        self.model, self.point, self.backwards = model, point, backwards
        meters, level = model.meters, observation.after if backwards else observation.before
        self.flow, self.circuit = self.point.flow, self.point.flow.circuit

        meter = model.meter_of[columns]
        self.is_modelled: Flags = (meter >= 0) & np.isfinite(gains)
        self._which = which = np.maximum(meter, 0)
        self.signatures = Signatures(self.flow, meters, point.voltage, which, point.banks)
        noise = observation.noise[columns]
        self.scale = np.nan_to_num(gains / noise) * self.is_modelled
        self.is_voltage = meters.is_voltage[which] & self.is_modelled
        self._level = np.nan_to_num(level[columns] / noise)
        self._turned = observation.turned[columns]
        self._step = observation.residual[columns] * (-1 if backwards else 1)
        # A step that moves most meters is partly taken for common motion, so both are tried.
        raw = np.nan_to_num((observation.after - observation.before)[columns] / noise)
        self._common = raw * (-1 if backwards else 1) - self._step
        # The last place stands for what has no vertex.
        self.node_distance = np.append(distance, np.inf)[model.node_vertex]
        self.node_distance[~self.flow.supplied] = np.inf
        self.row_distance = np.append(distance, np.inf)[model.row_vertex]

    def less(self, steps: Floats) -> "View":
        """For what is left to explain beside these steps."""
        view = copy(self)
        view._step = self._step - steps * (-1 if self.backwards else 1)
        vars(view).pop("_sketch", None)
        return view

    @cached_property
    def bearings(self) -> Bearings:
        signatures, meters, which = self.signatures, self.model.meters, self._which
        modelled, is_magnitude = signatures.phasors * self.scale, signatures.probes.is_magnitude
        turn, level = np.exp(1j * np.angle(modelled)), np.abs(self._level)
        error = self.point.errors(which) * self.scale
        draws = signatures.shifts(self.point.samples[0]) * self.scale / turn
        across = np.hypot(np.sqrt((draws.imag**2).mean(axis=0)), error)
        is_current = meters.is_current[which]
        misfit = np.abs(signatures.probes.readings(modelled) - self._level)
        larger = np.maximum(np.abs(modelled), level) + 1e-100
        stamps = self.circuit.admittance[meters.row[which]]
        charging = np.abs(stamps.sum(axis=(1, 2))) * meters.unit[which] * self.scale
        return Bearings(
            np.where(is_magnitude, level * turn, self._level),
            is_magnitude,
            np.minimum(across / (level + 1e-100), MOST_DOUBT) * is_current,
            np.clip((misfit - 2 * error) / larger, 0, 0.7) * ~self.is_voltage,
            charging * is_current * (self.model.table[meters.row[which]] == "line"),
        )

    @cached_property
    def company(self) -> Floats:
        """For each sensor, how many move much as it does when the loads do; itself included."""
        signatures = self.signatures
        draws = signatures.shifts(self.point.samples[0]) * signatures.probes.directions(
            signatures.phasors
        )
        draws = draws.real / (np.linalg.norm(draws.real, axis=0) + 1e-100) * self.is_modelled
        alike = np.clip((draws.T @ draws) ** 2 - ALIKE, 0, None) / (1 - ALIKE)
        return np.asarray(np.maximum(alike.sum(axis=0), 1))

    @cached_property
    def redispatch(self) -> Complexes:
        """The response to a per unit more from all running generators, and less from the slack."""
        return np.asarray(
            self.signatures.response(self._participation[:, None] + 0j)[0] * self.scale
        )

    @cached_property
    def _participation(self) -> Floats:
        generation = np.maximum(self.circuit.generation, 0) * self.flow.supplied
        return np.asarray(generation / max(generation.sum(), self.circuit.load.real.sum(), 1e-100))

    def flow_errors(self, rows: Integers, flows: Complexes) -> Floats:
        """Rows × 2: how well the flows of these branches are known, along them and across."""
        voltage, ends = self.point.voltage, self.circuit.ends[rows]
        draws = self.point.samples[0]
        moves = (voltage[:, None] * (draws[1::2] + 1j * draws[::2]))[ends]
        currents = np.einsum("re,res->rs", self.circuit.admittance[rows, 0], moves)
        own = np.einsum("re,re->r", self.circuit.admittance[rows, 0], voltage[ends])
        # As in a meter's phasor, a turn of both ends together is no error.
        relative = (currents - own[:, None] * 1j * draws[2 * ends[:, 0]]) * np.exp(
            -1j * np.angle(own)
        )[:, None]
        spread = np.sqrt(
            np.column_stack([relative.real**2, relative.imag**2])
            .reshape(len(rows), 2, -1)
            .mean(axis=2)
        )
        wrong_impedances = FLOW_ERROR * (
            1.5 * np.abs(flows) + 0.25 * self._throughput[ends].min(axis=1)
        )
        return np.asarray(np.hypot(spread, wrong_impedances[:, None]))

    @cached_property
    def _throughput(self) -> Floats:
        circuit = self.circuit
        at_ends = self.point.voltage[circuit.ends]
        flows = np.abs(np.einsum("rij,rj->ri", circuit.stamps(self.flow.closed), at_ends))
        return np.bincount(circuit.ends.ravel(), flows.ravel(), circuit.size) / 2

    def likely_nodes(self, eligible: Flags, count: int) -> Integers:
        """The nearest, and those at which more power would best explain the step."""
        nodes = np.flatnonzero(eligible & np.isfinite(self.node_distance))
        if len(nodes) <= count:
            return nodes
        return _chosen(nodes, self.node_distance[nodes], self.fit_at(nodes), count)

    def likely_rows(self, eligible: Flags, count: int) -> Integers:
        rows = np.flatnonzero(eligible & np.isfinite(self.row_distance))
        if len(rows) <= count:
            return rows
        # The sums are rough, so a branch that fits well speaks for those beside it too.
        fit, ends, best = self.fit_of(rows), self.circuit.ends[rows], np.zeros(self.circuit.size)
        np.maximum.at(best, ends, fit[:, None])
        return _chosen(
            rows, self.row_distance[rows], np.maximum(fit, BESIDE * best[ends].max(axis=1)), count
        )

    def fit_at(self, nodes: Integers) -> Floats:
        """The share of the step that some more power at each of these nodes would explain."""
        influence, generation = self._sketch[0], self._participation
        made_up = np.stack([generation @ influence[:, 0], np.zeros(influence.shape[2])])
        return np.maximum(self._fit(influence[nodes]), self._fit(influence[nodes] - made_up))

    def fit_of(self, rows: Integers) -> Floats:
        """The share of the step that some flow through each of these branches would explain."""
        bridges, ends = self.flow.bridges, self.circuit.ends[rows]
        rank = bridges.rank[ends]
        lit = (rank < bridges.first[rows, None]) | (rank >= bridges.end[rows, None])
        at_ends = self._sketch[0][ends] * lit[:, :, None, None]
        return self._fit(at_ends[:, 0] - at_ends[:, 1])

    def closing_fit(self, rows: Integers) -> Floats:
        """The share of the step that each of these open branches would explain by closing.

        It goes by the readings and not by their slopes, since a closing often turns flows round.
        """
        units, expected = self.signatures.closings(rows)
        units, strongest = units * self.scale, np.argsort(-np.abs(self._step), kind="stable")[:5]
        # A tap that the model has wrong can drive any flow round a loop, so others are tried too.
        others = np.moveaxis(CLOSING_TURNS @ units, 1, 0)
        reach = np.abs(others[..., strongest]).sum(axis=2, keepdims=True) + 1e-100
        others *= np.abs(self._step[strongest]).sum() / reach
        shifts = np.concatenate([others, 1.6 * others, (expected[:, None] @ units).swapaxes(0, 1)])
        phasor, probes = self.bearings.phasor, self.signatures.probes
        steps = probes.readings(phasor + shifts) - probes.readings(phasor)

        def cost(step: Floats, predicted: Floats | float) -> Floats:
            return np.asarray(
                np.log1p((step - predicted) ** 2 / (9 + step**2 / 9)) @ self.is_modelled
            )

        shares = [
            cost(step, steps).min(axis=0) / (cost(step, 0) + 1e-100)
            for step in (self._step, self._step + self._common)
        ]
        return np.asarray(1 - np.min(shares, axis=0))

    @cached_property
    def _sketch(self) -> tuple[Floats, Floats]:
        """A few sums stand for all the meters, so that a few solves rank the whole grid."""
        size = np.abs(self._step) * ~self._turned * (self.scale != 0)
        sums = np.random.default_rng(0).standard_normal((len(size), MIXED_SUMS)) / MIXED_SUMS**0.5
        leading = np.argsort(-size, kind="stable")[:LEADING_METERS]
        sums[leading] = 0
        sums = np.hstack([sums, np.eye(len(size))[:, leading]])
        sums *= (~self._turned * (self.scale != 0) / np.hypot(1, size / 5))[:, None]
        return self.signatures.influence(sums * self.scale[:, None]), np.array(
            [self._step, self._step + self._common]
        ) @ sums

    def _fit(self, shapes: Floats) -> Floats:
        targets = self._sketch[1].T
        shapes = shapes / (np.linalg.norm(shapes, axis=2, keepdims=True) + 1e-100)
        along = shapes @ targets
        amounts = np.linalg.solve(shapes @ shapes.transpose(0, 2, 1) + 1e-3 * np.eye(2), along)
        shares = (along * amounts).sum(axis=1) / ((targets**2).sum(axis=0) + 1e-100)
        return np.asarray(shares.max(axis=1))


def _chosen(places: Integers, distance: Floats, fit: Floats, count: int) -> Integers:
    nearest = np.argsort(distance, kind="stable")[: count // 3]
    fit[nearest] = np.inf
    return np.sort(places[np.argsort(-np.round(fit, 6), kind="stable")[:count]])
