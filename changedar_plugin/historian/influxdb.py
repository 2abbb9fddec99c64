"""Readings from InfluxDB."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from itertools import islice

import numpy as np

from ..arrays import Flags
from ..config.readings import Readings
from ..grid.sensors import Sensor
from ..times import Timeline
from .addresses import AddressBook
from .alignment import REWIND_TICKS, Aligner
from .connection import Connection
from .points import Points
from .queries import Queries
from .source import Block

SLICE_POINTS = 1_000_000
FIRST_SLICE_TICKS = 4
LONGEST_QUERY = timedelta(hours=48)  # InfluxDB 3 Core refuses more than about 72 hours


class InfluxHistorian:
    """A read that goes on from the last one reuses its look-back, and fetches only new ticks."""

    def __init__(
        self,
        connection: Connection,
        layout: Readings,
        sensors: Sequence[Sensor],
        timeline: Timeline,
    ) -> None:
        self.book = AddressBook(sensors, layout)
        self.aligner = Aligner(sensors, timeline, layout)
        self.queries = Queries(connection, self.book.addresses, self.aligner.offsets, layout)
        self._step = timeline.nanoseconds
        self._most_ticks = max(LONGEST_QUERY // timeline.interval, 1)
        self._longest_slice = min(max(SLICE_POINTS // len(sensors), 1), self._most_ticks)
        self._cursor: int | None = None  # after the last row that was handed over
        self._known = range(0)  # the ticks whose points the aligner has
        self._counts: dict[int, int] = {}  # how many values each of them had

    def read(self, first: int, end: int) -> Iterator[Block]:
        if first >= end:
            return
        if first != self._cursor:
            self._known = range(0)
        self._cursor = first
        for block in self._scan(first, end):
            self._cursor = int(block.ticks[-1]) + 1
            yield block

    def read_part(self, first: int, stop: int, end: int) -> Iterator[Block]:
        """The rows before `stop` of a read up to `end`."""
        yield from self.read(first, stop)
        # Held rows after the newest point count if any later point follows, however late.
        cursor, holds_until = self._cursor or first, self.aligner.holds_until
        if holds_until is not None and cursor < min(stop, holds_until):
            yield from (block.within(first, stop) for block in islice(self.read(cursor, end), 1))

    def count_late(self) -> int:
        if self._cursor is None or not self._known:
            return 0
        first = max(self._cursor - min(REWIND_TICKS, self._most_ticks), self._known.start)
        end = min(self._cursor, self._known.stop)

        def seen() -> int:
            return sum(self._counts.get(tick, 0) for tick in range(first, end))

        before = seen()
        if first >= end or self.queries.count(first * self._step, end * self._step) <= before:
            return 0
        # Their ticks are decided, but a late point may be the value to hold from now on.
        for _ in self._scan(first, end):
            pass
        return max(seen() - before, 0)

    def _scan(self, first: int, end: int) -> Iterator[Block]:
        look_back, known = self.aligner.look_back, self._known
        if known and known.start <= first - look_back and first <= known.stop:
            self.aligner.rewind(first)
            self._known = range(known.start, first)
        else:
            self.aligner.rewind(None)
            self._known = range(first - look_back, first - look_back)
        self._counts = {tick: n for tick, n in self._counts.items() if tick < self._known.stop}
        for points, stored, stop in self._one_ahead(self._known.stop, end):
            # If the caller stops among these blocks, the next read must start afresh.
            oldest, self._known = self._known.start, range(0)
            yield from self.aligner.add(points, first)
            if len(points):
                ticks = self.aligner.ticks_of(points)
                oldest = max(oldest, int(ticks.max()) - look_back - REWIND_TICKS)
                present, counts = np.unique(ticks[stored & (ticks >= oldest)], return_counts=True)
                self._counts = {tick: n for tick, n in self._counts.items() if tick >= oldest}
                self._counts |= dict(zip(present.tolist(), counts.tolist(), strict=True))
            self._known = range(oldest, stop)

    def _one_ahead(self, first: int, end: int) -> Iterator[tuple[Points, Flags, int]]:
        """The slices. InfluxDB works on the next one while the caller works on this one."""
        slices, fetcher = self.slices(first, end), ThreadPoolExecutor(1)
        try:
            fetched = next(slices, None)
            while fetched:
                following = fetcher.submit(next, slices, None) if fetched[2] < end else None
                yield fetched
                fetched = following.result() if following else None
        finally:
            fetcher.shutdown(wait=False)

    def slices(self, first: int, end: int) -> Iterator[tuple[Points, Flags, int]]:
        """What `Queries.points` gives for one stretch after another, and the end of each."""
        # Points may be far denser than ticks, so start small and size slices by what comes back.
        length = FIRST_SLICE_TICKS
        while first < end:
            stop = min(first + min(length, self._longest_slice), end)
            points, stored = self.queries.points(first * self._step, stop * self._step)
            if len(points):
                length = stop - first
                length = max(min(SLICE_POINTS * length // len(points), 4 * length), 1)
            else:
                stop, length = self._next_tick_with_points(stop, end), FIRST_SLICE_TICKS
            yield points, stored, stop
            first = stop

    def _next_tick_with_points(self, first: int, end: int) -> int:
        for start in range(first, end, self._most_ticks):
            stop = min(start + self._most_ticks, end)
            time = self.queries.earliest(start * self._step, stop * self._step)
            if time is not None:
                return time // self._step
        return end
