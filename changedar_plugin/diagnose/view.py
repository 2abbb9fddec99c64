"""The model in one switching state, fitted to the readings on one side of a change."""

from functools import cached_property

import numpy as np

from ..arrays import Complexes, Flags, Floats, Integers, zeroed
from ..physics.operating_point import FLOW_ERROR
from .census import Census
from .estimator import Estimator
from .hypothesis import Bearings
from .observation import Observation
from .side import Side

ALIKE = 0.5  # a squared correlation that a few draws do not reach by chance
MOST_DOUBT = 1.2  # radians; beyond it an angle is simply unknown


class View:
    """It answers for the sensors in `columns`, in standard deviations of their noise.

    A closing is an opening seen `backwards`, so it is viewed from the readings after it.
    Raises `DivergedError`.
    """

    def __init__(
        self,
        model: Estimator,
        side: Side,
        census: Census,
        gains: Floats,
        observation: Observation,
        backwards: bool,
        columns: Integers,
        distance: Floats,
    ) -> None:
        """`gains` has each sensor's reading for one unit of the model."""
        self.model, self._side, self.point, self.backwards = model, side, side.point, backwards
        self.census = census
        meters, level = model.meters, observation.after if backwards else observation.before
        self.flow, self.circuit = self.point.flow, self.point.flow.circuit

        meter = model.meter_of[columns]
        self.is_modelled: Flags = (meter >= 0) & np.isfinite(gains)
        self._which = which = np.maximum(meter, 0)
        self.signatures = side.signatures(which)
        noise = observation.noise[columns]
        self.scale = zeroed(gains / noise) * self.is_modelled
        self.is_voltage = meters.is_voltage[which] & self.is_modelled
        self._level = zeroed(level[columns] / noise)
        # The last place stands for what has no vertex.
        self.node_distance = np.append(distance, np.inf)[model.node_vertex]
        self.node_distance[~self.flow.supplied] = np.inf
        self.row_distance = np.append(distance, np.inf)[model.row_vertex]
        self.meter_distance = self.node_distance[meters.node[which]]

    @cached_property
    def _draws(self) -> Complexes:
        """Of the error in the phasors."""
        return self.signatures.shifts(self.point.samples[0])

    @cached_property
    def bearings(self) -> Bearings:
        signatures, meters, which = self.signatures, self.model.meters, self._which
        modelled, is_magnitude = signatures.phasors * self.scale, signatures.probes.is_magnitude
        turn, level = np.exp(1j * np.angle(modelled)), np.abs(self._level)
        error = self.point.errors(which) * self.scale
        draws = self._draws * self.scale / turn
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
        draws = self._draws * signatures.probes.directions(signatures.phasors)
        draws = draws.real / (np.linalg.norm(draws.real, axis=0) + 1e-100) * self.is_modelled
        alike = np.clip((draws.T @ draws) ** 2 - ALIKE, 0, None) / (1 - ALIKE)
        return np.asarray(np.maximum(alike.sum(axis=0), 1))

    @cached_property
    def _overall(self) -> Complexes:
        return np.asarray(self.signatures.shifts(self._side.overall_moves) * self.scale)

    @property
    def redispatch(self) -> Complexes:
        """The response to a per unit more from all running generators, and less from the slack."""
        return np.asarray(self._overall[0])

    @property
    def all_loads(self) -> Complexes:
        """Two rows: the response to the model's loads and generation, and to its other power."""
        return self._overall[1:]

    def flow_errors(self, rows: Integers, flows: Complexes) -> Floats:
        """Rows × 2: how well the flows of these branches are known, along them and across."""
        voltage, ends = self.point.voltage, self.circuit.ends[rows]
        draws = self.point.samples[0]
        moves = voltage[ends, None] * (draws[2 * ends + 1] + 1j * draws[2 * ends])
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
            1.5 * np.abs(flows) + 0.25 * self._side.throughput[ends].min(axis=1)
        )
        return np.asarray(np.hypot(spread, wrong_impedances[:, None]))
