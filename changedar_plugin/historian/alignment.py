"""The one way from points to ticks, for InfluxDB and for files."""

import logging
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..config.readings import Readings
from ..errors import InputError
from ..grid.quantities import si_factor
from ..grid.sensors import Sensor
from ..times import Timeline, format_duration
from .columns import clock_offset, never_held, refusal
from .holding import EVIDENCE_TICKS, held_values
from .plausibility import Plausibility
from .points import Points, gather
from .source import Block

STALE_TICKS, MOST_STALE_TICKS = 120, 10_000
BLOCK_VALUES = 500_000
REWIND_TICKS = 60
POINTS_BEFORE_WARNING = 20
log = logging.getLogger(__name__)


class Aligner:
    """A tick's row depends only on the points of that tick and of the `look_back` before it.

    Rows stop at the newest point. The held rows after it come once a later point has shown that
    the collector is alive, so a reader that stops goes on from the tick after its last row.
    """

    def __init__(self, sensors: Sequence[Sensor], timeline: Timeline, readings: Readings) -> None:
        self._sensors, self._step = sensors, timeline.nanoseconds
        self.stale_ticks = _stale_ticks(readings, timeline)
        self.look_back = self.stale_ticks + EVIDENCE_TICKS if self.stale_ticks else 0
        self.offsets = np.array([clock_offset(sensor) for sensor in sensors], dtype=np.int64)
        self._scale = np.array([sensor.scale for sensor in sensors])
        self._angles = np.array([_is_angle(sensor) for sensor in sensors])
        self._always = np.array([sensor.held for sensor in sensors])
        self._holdable = np.array([not never_held(sensor) for sensor in sensors])
        self._plausibility = Plausibility(sensors)
        self._block_ticks = max(BLOCK_VALUES // len(sensors), self.look_back, 1)
        self._ticks: Integers = np.empty(0, np.int64)  # the recent ones that have points
        self._latest: Floats = np.empty((0, len(sensors)))
        self._usable, self._unusable = np.zeros((2, len(sensors)), np.int64)
        self._warned = False

    def align(self, batches: Iterable[Points], first: int, end: int) -> Iterator[Block]:
        """The ticks from `first` up to `end`, from all of a source's points.

        Points before `first` are needed for holding. Within a batch any order will do, but no
        point may be in an earlier tick than the newest of the batches before it.
        """
        self.rewind(None)
        waiting: list[Points] = []
        done = first - self.look_back
        for batch in filter(len, batches):
            points = Points.join([*waiting, batch])
            ticks = self.ticks_of(points)
            complete = min((int(batch.times.max()) - int(self.offsets.max())) // self._step, end)
            ready = (ticks >= first - self.look_back) & (ticks < complete)
            if (ticks[ready] < done).any():
                raise ValueError("a batch of points reaches back into ticks that are aligned")
            yield from self.add(points[ready], first)
            done = max(done, complete)
            waiting = [points[(ticks >= done) & (ticks < end)]]
            if done >= end:
                return
        yield from self.add(Points.join(waiting), first)

    def ticks_of(self, points: Points) -> Integers:
        times = points.times - self.offsets[points.columns] if self.offsets.any() else points.times
        return times // self._step

    def rewind(self, tick: int | None) -> None:
        """Forget the points from `tick` on, or all. Up to `REWIND_TICKS` can be taken back."""
        kept = 0 if tick is None else np.searchsorted(self._ticks, tick)
        self._ticks, self._latest = self._ticks[:kept], self._latest[:kept]

    def add(self, points: Points, first: int) -> Iterator[Block]:
        """Take all the points of some ticks that follow those taken so far; rows from `first`."""
        if not len(points):
            return
        ticks, rows = _distinct(self.ticks_of(points))
        points = Points(points.times, points.columns, self.readings_of(points))
        self._warn_of_unusable(points)
        start = 0
        while start < len(ticks):
            stop = int(np.searchsorted(ticks, ticks[start] + self._block_ticks))
            chosen = (rows >= start) & (rows < stop)
            part = (points, rows) if chosen.all() else (points[chosen], rows[chosen] - start)
            block = self._block(
                ticks[start:stop], *gather(*part, stop - start, self._angles), first
            )
            if len(block.ticks):
                yield block
            start = stop

    def readings_of(self, points: Points) -> Floats:
        """Each point's value after `scale`; NaN if its quality is bad or it is impossible."""
        usable = self._plausibility.allows(points.columns, points.values)
        if points.good is not None:
            usable &= points.good
        return np.asarray(np.where(usable, points.values, np.nan) * self._scale[points.columns])

    def _block(self, ticks: Integers, medians: Floats, latest: Floats, first: int) -> Block:
        previous = int(self._ticks[-1]) if len(self._ticks) else None
        known = np.concatenate([self._ticks, ticks]), np.concatenate([self._latest, latest])
        kept = np.searchsorted(known[0], ticks[-1] - self.look_back - REWIND_TICKS)
        self._ticks, self._latest = known[0][kept:], known[1][kept:]

        parts = []
        start = int(ticks[0])
        if previous is not None and previous + 1 < start:
            # The gap before these ticks may be of any length, but nothing is held for long.
            stop = min(previous + 1 + self.stale_ticks, start)
            parts.append(self._rows(*known, ticks[:0], medians[:0], max(previous + 1, first), stop))
        parts.append(self._rows(*known, ticks, medians, max(start, first), int(ticks[-1]) + 1))
        values = np.concatenate([part.values for part in parts])
        filled = ~np.isnan(values).all(axis=1)
        return Block(np.concatenate([part.ticks for part in parts])[filled], values[filled])

    def _rows(
        self,
        known: Integers,
        latest: Floats,
        ticks: Integers,
        medians: Floats,
        first: int,
        end: int,
    ) -> Block:
        values = _spread(ticks, medians, first, end)
        if self.stale_ticks and np.isnan(values).any():
            oldest = first - self.look_back
            alive = self._alive(known, oldest, end)[self.look_back :, None]
            wanted = np.isnan(_spread(known, latest, first, end)) & alive & self._holdable
            if len(columns := np.flatnonzero(wanted.any(axis=0))):
                table = _spread(known, latest[:, columns], oldest, end)
                held = held_values(table, self.stale_ticks, self._always[columns])
                values[:, columns] = np.where(
                    wanted[:, columns], held[self.look_back :], values[:, columns]
                )
        return Block(np.arange(first, end), values)

    def _alive(self, known: Integers, first: int, end: int) -> Flags:
        """The collector is judged like a sensor: if it is steady, a silent tick is a gap."""
        pulse = _spread(known, np.ones((len(known), 1)), first, end)
        return np.asarray(held_values(pulse, self.stale_ticks, np.zeros(1, bool))[:, 0] == 1)

    def _warn_of_unusable(self, points: Points) -> None:
        if self._warned:
            return
        lost, width = np.isnan(points.values), len(self._sensors)
        self._unusable += np.bincount(points.columns[lost], minlength=width)
        self._usable += np.bincount(points.columns[~lost], minlength=width)
        blind = np.flatnonzero((self._unusable >= POINTS_BEFORE_WARNING) & (self._usable == 0))
        if len(blind):
            self._warned = True
            log.warning(
                'No point of %d sensors, such as "%s", is usable so far: each is text, of bad '
                "quality, or impossible in its unit. Check the map's unit and scale; if quality 0 "
                "means good, set readings.good_quality to [0].",
                len(blind),
                self._sensors[blind[0]].tag,
            )


def _distinct(ticks: Integers) -> tuple[Integers, Integers]:
    """The ticks that occur, and each point's place among them; without a sort where it can."""
    lowest = int(ticks.min())
    if int(ticks.max()) - lowest > 4 * len(ticks):
        return np.unique(ticks, return_inverse=True)
    occurs = np.bincount(ticks - lowest) > 0
    return np.flatnonzero(occurs) + lowest, (np.cumsum(occurs) - 1)[ticks - lowest]


def _spread(ticks: Integers, rows: Floats, first: int, end: int) -> Floats:
    """A row for every tick from `first` up to `end`."""
    table = np.full((max(end - first, 0), rows.shape[1]), np.nan)
    inside = slice(*np.searchsorted(ticks, [first, end]))
    table[ticks[inside] - first] = rows[inside]
    return table


def _stale_ticks(readings: Readings, timeline: Timeline) -> int:
    if readings.stale_after is None:
        return STALE_TICKS
    ticks = readings.stale_after // timeline.interval
    if ticks > MOST_STALE_TICKS:
        longest = format_duration(MOST_STALE_TICKS * timeline.interval)
        raise InputError(f"readings.stale_after: at most {MOST_STALE_TICKS:,} ticks, or {longest}.")
    return ticks


def _is_angle(sensor: Sensor) -> bool:
    if not sensor.kind.endswith("angle"):
        return False
    if si_factor(sensor.kind, sensor.unit) not in (None, 1):
        raise refusal(sensor, "is in radians; give it the scale 57.29578 and the unit degree")
    return True
