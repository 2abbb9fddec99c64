"""GridWatch-D (Hooi et al. 2018): how unusual a change of the power around a bus is.

A *channel* is the power in one branch, or whatever stands in for it. A *station* is the channels
around one bus.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Complexes, Floats, Integers
from .calibration import ROUNDING
from .levels import median, quantile

ABSENT = -1
# A detector varies by about one, unless its channels are constant or move as one.
LEAST_DETECTOR_RANGE = 0.1


@dataclass(frozen=True)
class Stations:
    """`sources` has a row for each channel, station by station. It holds the columns of the active
    power or a magnitude, the reactive power, the current's angle, the voltage and its angle."""

    sources: Integers
    sizes: Integers  # the channels of each station

    @property
    def starts(self) -> Integers:
        return np.asarray(np.cumsum(self.sizes) - self.sizes)

    def only(self, chosen: Integers) -> tuple["Stations", Integers]:
        """Some of the stations, and the columns that their readings must then be cut down to."""
        starts = self.starts
        rows = np.concatenate([starts[n] + np.arange(self.sizes[n]) for n in chosen])
        sources = self.sources[rows]
        columns = np.unique(sources[sources != ABSENT])
        renumbered = np.where(sources == ABSENT, ABSENT, np.searchsorted(columns, sources))
        return Stations(renumbered, self.sizes[chosen]), columns

    def powers(self, readings: Floats) -> Complexes:
        """Ticks × channels: V·I* from phasors, P + jQ from powers, and else the plain reading."""
        first, reactive, current_angle, voltage, voltage_angle = (
            np.where(columns == ABSENT, default, readings[:, columns])
            for columns, default in zip(self.sources.T, (0, 0, 0, 1, 0), strict=True)
        )
        turn = np.exp(1j * np.radians(voltage_angle - current_angle))
        return np.asarray((first + 1j * reactive) * voltage * turn)


@dataclass(frozen=True)
class Norm:
    """A median and an inter-quartile range for each column."""

    middle: Floats
    width: Floats

    @classmethod
    def of(cls, values: Floats, least: Floats | float) -> "Norm":
        return cls(median(values), np.fmax(quantile(values, 0.75) - quantile(values, 0.25), least))

    def __call__(self, values: Floats) -> Floats:
        return np.asarray(np.nan_to_num((values - self.middle) / self.width))


class GridWatch:
    """Learns what is normal from `powers`, a row for each tick, and then scores changes of power.

    >>> stations = Stations(np.array([[0, -1, -1, -1, -1], [1, -1, -1, -1, -1]]), np.array([2]))
    >>> readings = np.random.default_rng(0).normal(100, 1, (50, 2))
    >>> readings[30] = 0, 200
    >>> powers = stations.powers(readings)
    >>> int(GridWatch(stations, powers).pulses(powers).max(axis=1).argmax())
    30
    """

    def __init__(self, stations: Stations, powers: Complexes) -> None:
        self._starts, self._sizes = stations.starts, stations.sizes
        moves, least = np.diff(powers, axis=0), ROUNDING * median(np.abs(powers)) + 1e-100
        self._active, self._reactive = Norm.of(moves.real, least), Norm.of(moves.imag, least)
        read = np.logical_or.reduceat(np.isfinite(moves), self._starts, axis=1)
        detectors = np.where(read[..., None], self.detectors(moves), np.nan)
        self._usual = Norm.of(detectors, LEAST_DETECTOR_RANGE)

    def detectors(self, moves: Complexes) -> Floats:
        """Moves × stations × the single-edge, group and diversion detectors (eq. 2 to 4)."""
        scaled = self._active(moves.real) + 1j * self._reactive(moves.imag)
        single = np.maximum.reduceat(np.abs(scaled), self._starts, axis=1)
        total = np.add.reduceat(scaled, self._starts, axis=1)
        apart = np.abs(scaled - np.repeat(total / self._sizes, self._sizes, axis=1))
        diversion = np.add.reduceat(apart, self._starts, axis=1)
        return np.stack([single, np.abs(total), diversion], axis=2)

    def anomalousness(self, moves: Complexes) -> Floats:
        """Moves × stations: the most inter-quartile ranges that a detector is above its median."""
        return np.asarray(self._usual(self.detectors(moves)).max(axis=2))

    def pulses(self, powers: Complexes) -> Floats:
        """Ticks × stations: the lesser anomalousness of the move into a tick and out of it."""
        scores = np.pad(self.anomalousness(np.diff(powers, axis=0)), ((1, 1), (0, 0)))
        return np.asarray(np.minimum(scores[:-1], scores[1:]))
