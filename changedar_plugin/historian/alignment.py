"""The one way from points to ticks, for InfluxDB and for files."""

import logging
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..config.readings import Readings
from ..detect.history import NEVER, History
from ..errors import InputError
from ..grid.quantities import si_factor
from ..grid.sensors import Sensor
from ..times import Timeline, format_duration
from .columns import clock_offset, never_held, refusal
from .holding import EVIDENCE_TICKS, hold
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
        self._angles = np.array([_is_angle(sensor) for sensor in sensors])
        self._always = np.array([sensor.held for sensor in sensors])
        self._holdable = np.array([not never_held(sensor) for sensor in sensors])
        self._plausibility = Plausibility(sensors)
        self._block_ticks = max(BLOCK_VALUES // len(sensors), self.look_back, 1)
        # Each sensor's last point, in the recent ticks that have any.
        self._recent = History(len(sensors), self.look_back + REWIND_TICKS + 1)
        self._usable, self._unusable = np.zeros(len(sensors), bool), np.zeros(len(sensors), int)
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
            if (ready & (ticks < done)).any():
                raise ValueError("a batch of points reaches back into ticks that are aligned")
            yield from self._add(points[chosen := _run_of(ready)], ticks[chosen], first)
            done = max(done, complete)
            waiting = [points[_run_of((ticks >= done) & (ticks < end))]]
            if done >= end:
                return
        yield from self.add(Points.join(waiting), first)

    @property
    def holds_until(self) -> int | None:
        """The first tick for which no point taken so far can stand."""
        newest = self._recent.newest
        return None if newest is None else newest + self.stale_ticks + 1

    def ticks_of(self, points: Points) -> Integers:
        times = points.times - self.offsets[points.columns] if self.offsets.any() else points.times
        return times // self._step

    def rewind(self, tick: int | None) -> None:
        """Forget the points from `tick` on, or all. Up to `REWIND_TICKS` can be taken back."""
        self._recent.forget(NEVER if tick is None else tick)

    def add(self, points: Points, first: int) -> Iterator[Block]:
        """Take all the points of some ticks that follow those taken so far; rows from `first`."""
        return self._add(points, self.ticks_of(points), first)

    def _add(self, points: Points, ticks: Integers, first: int) -> Iterator[Block]:
        if not len(points):
            return
        ticks, rows = _distinct(ticks)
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
        readings = self._plausibility.readings(points.columns, points.values)
        return readings if points.good is None else np.where(points.good, readings, np.nan)

    def _block(self, ticks: Integers, medians: Floats, latest: Floats, first: int) -> Block:
        parts, previous, start = [], self._recent.newest, int(ticks[0])
        if previous is not None:
            # The gap before these ticks may be of any length, but nothing is held for long.
            gap = range(max(previous + 1, first), min(previous + 1 + self.stale_ticks, start))
            parts += [self._rows(ticks[:0], medians[:0], latest[:0], gap)] if gap else []
        early = int(np.searchsorted(ticks, first))
        self._remember(ticks[:early], latest[:early])
        ticks, medians, latest = ticks[early:], medians[early:], latest[early:]
        if len(ticks):
            span = range(max(start, first), int(ticks[-1]) + 1)
            parts.append(self._rows(ticks, medians, latest, span))
            self._remember(ticks, latest)
        return Block.join(parts or [Block(ticks, medians)]).with_readings()

    def _remember(self, ticks: Integers, latest: Floats) -> None:
        kept = slice(-self._recent.capacity, None)
        for tick, row in zip(ticks[kept].tolist(), latest[kept], strict=True):
            self._recent.add(tick, row)

    def _rows(self, ticks: Integers, medians: Floats, latest: Floats, span: range) -> Block:
        values, latest = (_spread(ticks, rows, span.start, span.stop) for rows in (medians, latest))
        if self.stale_ticks:
            places = self._recent.places(np.arange(span.start - self.look_back, span.start))
            kinds = self._holdable, self._always
            hold(values, latest, self._recent.ring, places, *kinds, self.stale_ticks)
            values[~self._alive(ticks, span)] = np.nan
        return Block(np.arange(span.start, span.stop), values)

    def _alive(self, ticks: Integers, span: range) -> Flags:
        """The collector is judged like a sensor: if it is steady, a silent tick is a gap."""
        if len(ticks) == len(span):
            return np.ones(len(span), bool)
        oldest = span.start - self.look_back
        known = np.array([*self._recent.ticks_with_readings(oldest, span.start), *ticks], np.int64)
        pulse = _spread(known, np.ones((len(known), 1)), oldest, span.stop)
        own, places = pulse[self.look_back :], np.arange(self.look_back)
        holdable = np.ones(1, bool)
        hold(held := own.copy(), own, pulse, places, holdable, ~holdable, self.stale_ticks)
        return np.asarray(held[:, 0] == 1)

    def _warn_of_unusable(self, points: Points) -> None:
        if self._warned:
            return
        lost, width = np.isnan(points.values), len(self._sensors)
        self._unusable += np.bincount(points.columns[lost], minlength=width)
        if not self._usable.all():
            self._usable[points.columns[~lost]] = True
        blind = np.flatnonzero((self._unusable >= POINTS_BEFORE_WARNING) & ~self._usable)
        if len(blind):
            self._warned = True
            log.warning(
                'No point of %d sensors, such as "%s", is usable so far: each is text, of bad '
                "quality, or impossible in its unit. Check the map's unit and scale; if quality 0 "
                "means good, set readings.good_quality to [0].",
                len(blind),
                self._sensors[blind[0]].tag,
            )


def _run_of(chosen: Flags) -> Flags | slice:
    """As a slice if they lie together, as points in order of time do: that spares a copy."""
    start = int(chosen.argmax())
    run = slice(start, start + np.count_nonzero(chosen))
    return run if chosen[run].all() else chosen


def _distinct(ticks: Integers) -> tuple[Integers, Integers]:
    """The ticks that occur, and each point's place among them; without a sort where it can."""
    lowest = int(ticks.min())
    if (length := int(ticks.max()) - lowest) > 4 * len(ticks):
        return np.unique(ticks, return_inverse=True)
    places, occurs = ticks - lowest, np.zeros(length + 1, bool)
    occurs[places] = True
    if not occurs.all():
        places = (np.cumsum(occurs) - 1)[places]
    return np.flatnonzero(occurs) + lowest, places


def _spread(ticks: Integers, rows: Floats, first: int, end: int) -> Floats:
    """A row for every tick from `first` up to `end`, among which are all of `ticks`."""
    if len(ticks) == end - first:
        return rows
    table = np.full((end - first, rows.shape[1]), np.nan)
    table[ticks - first] = rows
    return table


def _stale_ticks(readings: Readings, timeline: Timeline) -> int:
    if readings.hold_for is None:
        return STALE_TICKS
    ticks = readings.hold_for // timeline.interval
    if ticks > MOST_STALE_TICKS:
        longest = format_duration(MOST_STALE_TICKS * timeline.interval)
        raise InputError(f"readings.hold_for: at most {MOST_STALE_TICKS:,} ticks, or {longest}.")
    return ticks


def _is_angle(sensor: Sensor) -> bool:
    if not sensor.kind.endswith("angle"):
        return False
    if si_factor(sensor.kind, sensor.unit) not in (None, 1):
        raise refusal(sensor, "is in radians; give it the scale 57.29578 and the unit degree")
    return True
