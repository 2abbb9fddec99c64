"""Readings that leave their level together, and are back before the window is over.

GridWatch takes any large move for an outage, a bad sample included. Here the move must also be
undone, and be witnessed at a second measuring point nearby. All follows from the history alone.
"""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import networkx as nx
import numpy as np

from ..arrays import Flags, Floats, Integers
from ..machine_code import compiled
from .adaptive import LEARNING_TICKS, STEP_BITS
from .calibration import MEDIAN_MOVE, Calibration
from .evidence import Evidence
from .gridwatch import GridWatch, Stations
from .history import History
from .levels import carried_forward, median, unwrapped
from .shape import SIGNIFICANT

# The screen, in standard deviations of one move: one sensor this far, and a neighbour that far.
LEADING_MOVE, SECOND_MOVE = 5.0, 3.0
THRESHOLD = 5.0  # GridWatch's c, in inter-quartile ranges
FLANK = 3  # ticks on either side that give the level; a median of three ignores a spike
RECENT_TICKS = 20
NEARBY_HOPS = 2
GROSS = 4 * SIGNIFICANT
FEW_SENSORS, TAIL = 1000, 6  # noise passes twice the bar 2 ** TAIL times less often


class Meters(Protocol):
    watched: Flags

    @property
    def point(self) -> Integers: ...

    @property
    def bus(self) -> Integers: ...

    @property
    def stations(self) -> Stations: ...

    def neighbours(self, column: int) -> list[int]: ...


@dataclass(frozen=True)
class Cluster:
    """Neighbouring sensors that all show a pulse."""

    columns: Integers
    bits: float
    precedents: int  # moves of at least half its anomalousness, in the history of its station


@dataclass(frozen=True)
class Pulse:
    tick: int
    length: int
    evidence: Evidence  # as if the readings had stayed where they went
    clusters: list[Cluster]


class PulseScorer:
    def __init__(self, history: History, meters: Meters, is_angle: Flags, window: int) -> None:
        self._history, self._meters, self._is_angle = history, meters, is_angle
        self._window, self._around = window, np.arange(-2, window + 1)
        self._line = np.zeros(window + 3)  # weights that interpolate between the outer ticks
        self._line[:2], self._line[-2:] = (window - 0.5) / (2 * window + 2), 0.75 / (window + 1)
        # The more sensors there are, the more often noise stands beside a spike.
        self._second_witness = SIGNIFICANT * max(history.sensors / FEW_SENSORS, 1) ** (1 / TAIL)
        self._scale: tuple[Calibration, Floats] | None = None

    def find(self, tick: int, calibration: Calibration, trusted: Flags) -> Pulse | None:
        """The one that begins at `tick`. The history ends a window later."""
        if not len(moved := self.screen(tick, calibration)):
            return None
        moved = moved[trusted[moved]]
        stretch, support = self._stretch(tick, calibration, moved), {}
        for length in range(1, self._window):
            if length > 1 and stretch.still_away(length) < 2:
                break
            depth = stretch.depth(length)
            groups = self._groups(moved, depth)
            support[length] = sum((np.minimum(depth[group], GROSS) ** 2).sum() for group in groups)
        length = max(support, key=lambda length: support[length])
        return self._pulse(tick, length, calibration, trusted) if support[length] else None

    def screen(self, tick: int, calibration: Calibration) -> Integers:
        """The sensors that moved and came back; none, unless a leading one has company."""
        if self._scale is None or self._scale[0] is not calibration:
            move = np.sqrt(2) * np.maximum(calibration.jitter, 1e-100)
            self._scale = calibration, self._meters.watched / move
        now, last = self._history.row(tick), self._history.row(tick - 1)
        moved, size = _moved(now, last, self._scale[1])
        if not self._has_a_pair(moved, size):
            return moved[:0]
        rows = self._history.rows(self._around + tick, moved)
        shares = (rows - rows[1]) / (rows[2] - rows[1])  # of the move, so 1 at the tick itself
        # The end of a spike does not stand out of the line through the outer ticks; nor does most
        # noise, or a ramp. A step does, but does not come back.
        size /= calibration.growth(np.abs(rows[1]), moved)
        size *= np.minimum(1 - self._line @ np.where(np.isnan(shares), 0, shares), 1)
        kept = (size > SECOND_MOVE) & (np.fmin.reduce(shares[3:]) < 0.5) & ~(shares[0] > 0.7)
        return moved[kept] if self._has_a_pair(moved[kept], size[kept]) else moved[:0]

    def _has_a_pair(self, moved: Integers, size: Floats) -> bool:
        others, neighbours = set(columns := moved.tolist()), self._meters.neighbours
        leading = (c for c, own in zip(columns, size.tolist(), strict=True) if own > LEADING_MOVE)
        return any(not others.isdisjoint(neighbours(column)) for column in leading)

    def _stretch(self, tick: int, calibration: Calibration, columns: Integers) -> "_Stretch":
        ticks = np.arange(tick - RECENT_TICKS, tick + self._window + 1)
        readings = unwrapped(self._history.rows(ticks, columns), self._is_angle[columns])
        return _Stretch(readings, calibration.jitter[columns], self._window)

    def _pulse(
        self, tick: int, length: int, calibration: Calibration, trusted: Flags
    ) -> Pulse | None:
        stretch = self._stretch(tick, calibration, np.arange(len(trusted)))
        usual, during = stretch.levels(length)
        window = np.repeat([usual, during], self._window + 1, axis=0)
        idle = ~window.any(axis=0)  # all zero, and so without any noise to weigh it by
        window[:, idle | ~(trusted & self._meters.watched)] = np.nan
        evidence = Evidence(window, replace(calibration, noise=stretch.noise(length)))
        strength = np.abs(evidence.strength) * (stretch.depth(length) > 0)
        clusters = []
        for columns in self._groups(np.arange(len(strength)), strength):
            anomalousness, precedents = self._gridwatch(tick, length, columns)
            if anomalousness > THRESHOLD:
                bits = (strength[columns] ** 2 * math.log2(math.e) / 2 - STEP_BITS).sum()
                clusters.append(Cluster(columns, float(bits), precedents))
        return Pulse(tick, length, evidence, clusters) if clusters else None

    def _groups(self, columns: Integers, strength: Floats) -> list[Integers]:
        """The places in `columns` of neighbours that stand out together, unlike bad samples."""
        place = {int(columns[n]): n for n in np.flatnonzero(strength > SIGNIFICANT).tolist()}
        graph = nx.Graph()
        for column, n in place.items():
            graph.add_edges_from(
                (n, place[c]) for c in self._meters.neighbours(column) if c in place
            )
        groups = map(np.array, sorted(map(sorted, nx.connected_components(graph))))
        # Among thousands of sensors, two neighbours spike in the same tick every day or so. A real
        # disturbance that is gross at two buses also shows, more faintly, somewhere near.
        faint = set(columns[(strength > SIGNIFICANT) & (strength < GROSS)].tolist())

        def is_real(group: Integers) -> bool:
            own = columns[group]
            if len(set(self._meters.point[own])) > 2:
                return True
            if not np.sort(strength[group])[-2] > self._second_witness:
                return False
            is_one_bus = len(set(self._meters.bus[own])) == 1
            return is_one_bus or bool(faint and not faint.isdisjoint(self._around_them(own)))

        return list(filter(is_real, groups))

    def _around_them(self, columns: Integers) -> set[int]:
        near = set(columns.tolist())
        for _ in range(NEARBY_HOPS):
            near.update([other for column in near for other in self._meters.neighbours(column)])
        return near

    def _gridwatch(self, tick: int, length: int, columns: Integers) -> tuple[float, int]:
        """The anomalousness of the way out and of the way back, whichever is less, and its
        precedents. Medians and ranges slide with the history, and are worked out only here."""
        stations = self._meters.stations
        touched = np.isin(stations.sources, columns).any(axis=1)
        chosen = np.flatnonzero(np.logical_or.reduceat(touched, stations.starts))
        if not len(chosen):
            return 0.0, 0
        stations, needed = stations.only(chosen)
        ticks = np.arange(tick - LEARNING_TICKS, tick + self._window + 1)
        readings = self._history.rows(ticks, needed)
        past = stations.powers(readings[:LEARNING_TICKS])
        earlier, during, later = np.split(
            readings[LEARNING_TICKS - FLANK :], [FLANK, FLANK + length]
        )
        nearest = carried_forward(earlier)[-1], median(during), carried_forward(later[::-1])[-1]
        watch = GridWatch(stations, past)
        scores = watch.pulses(stations.powers(np.array(nearest)))[1]
        seen = watch.anomalousness(np.diff(past, axis=0))[:, scores.argmax()]
        return float(scores.max()), int((seen > scores.max() / 2).sum())


@compiled
def _moved(now: Floats, last: Floats, scale: Floats) -> tuple[Integers, Floats]:
    """The sensors that did, and how far."""
    columns, sizes, found = np.empty(len(now), np.int64), np.empty(len(now)), 0
    for n in range(len(now)):
        size = abs(now[n] - last[n]) * scale[n]
        if size > SECOND_MOVE:
            columns[found], sizes[found], found = n, size, found + 1
    return columns[:found], sizes[:found]


class _Stretch:
    """Some sensors' readings, from `RECENT_TICKS` before a pulse to a window after its start."""

    def __init__(self, readings: Floats, jitter: Floats, window: int) -> None:
        self._earlier, self._rest = readings[:RECENT_TICKS], readings[RECENT_TICKS:]
        self._before = median(self._earlier[-FLANK:])
        self._long_before = median(self._earlier[-window - 1 :])
        self._last = carried_forward(self._earlier[-FLANK:])[-1]
        # A sensor may have become noisier than it was learned to be, as a line does on its return.
        lately = median(np.abs(np.diff(self._earlier, axis=0))) / MEDIAN_MOVE
        self._jitter = np.where(lately > 1.5 * jitter, lately, jitter)

    def still_away(self, length: int) -> int:
        """How many sensors may not be back yet at the last tick of a pulse this long."""
        with np.errstate(divide="ignore", invalid="ignore"):
            share = (self._rest[length - 1] - self._last) / (self._rest[0] - self._last)
        return int(np.count_nonzero(~(share < 0.2)))

    def noise(self, length: int) -> Floats:
        return np.asarray(self._jitter * math.sqrt(1 / length + 1 / FLANK))

    def levels(self, length: int) -> tuple[Floats, Floats]:
        """Around the pulse and during it. NaN for a sensor that ends up at another level."""
        after, during = median(self._rest[length:][:FLANK]), median(self._rest[:length])
        usual = (self._before + after) / 2
        allowed = np.maximum(np.abs(during - usual) / 2, SIGNIFICANT * self._jitter)
        return np.where(np.abs(after - self._before) <= allowed, usual, np.nan), during

    def depth(self, length: int) -> Floats:
        """In standard deviations; zero unless the pulse has steep sides and stands alone."""
        usual, during = self.levels(length)
        inside, later = self._rest[:length], self._rest[length:]
        around = [self._last, carried_forward(later[::-1])[-1], self._long_before, median(later)]
        size, sign = np.abs(during - usual), np.sign(during - usual)
        clearance = np.fmin.reduce(inside * sign) - np.fmax.reduce(np.array(around) * sign)
        steep = (clearance > 0.4 * size) & np.isfinite(inside[0])
        return np.asarray(np.where(steep, size / np.maximum(self.noise(length), 1e-100), 0))
