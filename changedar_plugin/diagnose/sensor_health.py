"""Faults that make no step (a stuck or a silent sensor), and the recovery from any fault."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import timedelta

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..detect.adaptive import LEARNING_TICKS
from ..detect.calibration import LEAST_READINGS, Calibration
from ..detect.history import History
from ..detect.levels import count, median
from ..grid.sensor_map import SensorMap
from ..machine_code import compiled
from ..times import Timeline
from .belief import Belief, Fault, OpenFault
from .diagnoser import Diagnosis, Inspection
from .findings import Writer

INSPECT_EVERY = 5
SHORTEST_RUN = 15
HELD = 0.5  # a sensor that repeats more of its readings is polled slowly, or has a deadband
# A run is a fault once the sensor's own past gives it odds below this. Runs come in clusters,
# so the odds are set far lower than independent readings would need.
RUN_ODDS = 1e-24
GROUP_LINKS, SAME_START = 4, 2
MOST_GROUPS = 5  # more at once is a collector or a link, and one event
# A sensor whose new scale has lasted this long was recalibrated, and is as useful as before.
LONGEST_GAIN_FAULT = timedelta(days=7)


@dataclass(frozen=True)
class Stall:
    fault: Fault
    tick: int
    columns: Integers


@dataclass(frozen=True)
class _Run:
    """The equal or missing readings with which a series ends."""

    fault: Fault
    start: int  # row
    is_overdue: bool


class SensorHealth:
    def __init__(
        self, sensor_map: SensorMap, history: History, timeline: Timeline, window: int
    ) -> None:
        self._sensor_map, self._history = sensor_map, history
        self._timeline, self._window = timeline, window

    def inspect(
        self, now: int, calibration: Calibration | None, trusted: Flags, belief: Belief
    ) -> Inspection:
        inspection, history, sensor_map = Inspection(), self._history, self._sensor_map
        for stall in (
            find_stalls(history, sensor_map, calibration, trusted, now) if calibration else ()
        ):
            if not self._is_due_to_an_outage(stall, belief):
                inspection.found.append(self._stalled(stall, now))
        for key, fault in belief.faults.items():
            age = timedelta(seconds=self._timeline.seconds(now) - fault.since)
            accepted = fault.fault == "gain" and age > LONGEST_GAIN_FAULT
            if age < 2 * self._window * self._timeline.interval:
                continue  # its window still holds readings from before the fault
            if accepted or has_recovered(history, sensor_map, fault, now, self._window + 1):
                inspection.recovered.append(key)
                if sensor_map.column.keys().isdisjoint(fault.levels):
                    inspection.reasons[key] = "removed"
                elif accepted:
                    inspection.reasons[key] = "recalibrated"
        return inspection

    def _is_due_to_an_outage(self, stall: Stall, belief: Belief) -> bool:
        """An outage can leave a meter without power, or a bus with nothing to move its voltage."""
        vertex, last = self._sensor_map.grid.vertex, belief.last_switching
        tolerance = 2 * self._timeline.interval.total_seconds()
        just_then = last is not None and abs(self._timeline.seconds(stall.tick) - last) <= tolerance
        keys = [key for o in belief.outages.values() for key in o.dark + o.opened * just_then]
        near = self._sensor_map.near(
            [vertex[k] for k in keys if k in vertex], 2 if just_then else 1
        )
        return bool(near[stall.columns].any())

    def _stalled(self, stall: Stall, now: int) -> Diagnosis:
        before = median(self._history.between(stall.tick - self._window - 1, stall.tick - 1))
        after = median(self._history.between(stall.tick, now))
        finding = Writer(self._sensor_map).fault(stall.fault, stall.columns, before, after, 0.0)
        tags = [self._sensor_map.sensors[column].tag for column in stall.columns]
        fault = OpenFault(
            stall.fault, {tag: [] for tag in tags}, self._timeline.seconds(stall.tick)
        )
        return Diagnosis(stall.tick, finding, {"fault": asdict(fault)})


def find_stalls(
    history: History, sensor_map: SensorMap, calibration: Calibration, trusted: Flags, now: int
) -> Iterator[Stall]:
    """Ticks at which nothing at all was read do not count: that is the feed, not a sensor."""
    ticks = history.read_ticks(now - LEARNING_TICKS, now)
    if not len(columns := _unmoved(history.ring, history.places(ticks[-SHORTEST_RUN:]), trusted)):
        return
    columns = columns[calibration.is_learned[columns] & (calibration.repeats[columns] < HELD)]
    level = np.fmax.reduce(history.rows(ticks[-SHORTEST_RUN:], columns))
    # Zero is what a dead line reads, for as long as it is out.
    is_frozen = np.abs(level) > 1e-3 * calibration.usual[columns]
    frozen, columns = set(columns[is_frozen].tolist()), columns[is_frozen | np.isnan(level)]
    if not len(columns):
        return
    runs = {
        column: run
        for column, series in zip(columns.tolist(), history.rows(ticks, columns).T, strict=True)
        if not (column in frozen and sensor_map.sensors[column].held) and (run := _run(series))
    }
    for fault in ("stuck", "silent"):
        alike = {column: run for column, run in runs.items() if run.fault == fault}
        starts = {run.start for run in alike.values() if run.is_overdue}
        # A station fails as one, though its patchier sensors would be waited for longer.
        together = {start + lag for start in starts for lag in range(-SAME_START, SAME_START + 1)}
        joined = np.array([c for c, run in alike.items() if run.start in together], dtype=np.int64)
        groups = sensor_map.clusters(joined, GROUP_LINKS)
        groups = [group for group in groups if any(alike[c].is_overdue for c in group)]
        for group in groups if len(groups) <= MOST_GROUPS else [np.concatenate(groups)]:
            start = min(alike[c].start for c in group if alike[c].is_overdue)
            yield Stall(fault, int(ticks[start]), group)


@compiled
def _unmoved(ring: Floats, places: Integers, trusted: Flags) -> Integers:
    """The sensors with no two different readings in these rows. Nearly all have just moved."""
    columns, found = np.empty(len(trusted), np.int64), 0
    newest, last = ring[places[-1]], ring[places[max(len(places) - 2, 0)]]
    for n in range(len(trusted)):
        if trusted[n] and not abs(newest[n] - last[n]) > 0:
            seen, has_moved = np.nan, False
            for place in places:
                has_moved |= abs(ring[place, n] - seen) > 0
                seen = seen if seen == seen else ring[place, n]
            columns[found] = n
            found += not has_moved
    return columns[:found]


def _run(series: Floats) -> _Run | None:
    rows = np.flatnonzero(np.isfinite(series))
    if len(rows) < LEAST_READINGS:
        return None
    silence = len(series) - 1 - rows[-1]
    if silence >= SHORTEST_RUN:
        missing = 1 - len(rows) / (rows[-1] + 1 - rows[0])
        overdue = silence >= max(_too_long(missing), 2 * np.diff(rows).max())
        return _Run("silent", int(rows[-1]) + 1, bool(overdue))
    moved = np.diff(series[rows]) != 0
    start = int(np.flatnonzero(moved).max(initial=-1)) + 1
    if start < LEAST_READINGS:
        return None
    return _Run("stuck", int(rows[start]), len(rows) - start >= _too_long(1 - moved[:start].mean()))


def _too_long(chance: float) -> float:
    return math.log(RUN_ODDS) / math.log(min(chance + 0.02, 0.99))


def has_recovered(
    history: History, sensor_map: SensorMap, fault: OpenFault, now: int, span: int
) -> bool:
    """True once both halves of the detector's window hold healthy readings."""
    levels = {
        sensor_map.column[t]: pair for t, pair in fault.levels.items() if t in sensor_map.column
    }
    if not levels:
        return True  # no longer in the sensor map
    columns = np.array(list(levels))
    first = history.rows(np.arange(now - 2 * span + 1, now - span + 1), columns)
    healthy = count(np.isfinite(first)) > span // 3
    if fault.fault == "stuck":
        healthy &= count(np.abs(first[1:] - first[:-1]) > 0) > span // 2
    elif fault.fault != "silent":
        before, after = np.array(list(levels.values())).T
        if fault.fault == "zero":
            healthy &= np.abs(median(first)) > 0.3 * np.abs(before)
        else:
            end = now - 2 * span - INSPECT_EVERY
            earlier = median(history.rows(np.arange(end - span + 1, end + 1), columns))
            undone = earlier * before / after
            healthy &= np.abs(median(first) - undone) < 0.35 * np.abs(earlier - undone)
    return bool(2 * np.count_nonzero(healthy) > len(healthy))
