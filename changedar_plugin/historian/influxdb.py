"""Readings from InfluxDB."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from ..config.readings import Readings
from ..errors import InputError
from ..grid.sensors import Sensor
from ..times import Timeline
from .connection import Connection, quote
from .source import Block, align

SLICE_POINTS = 500_000
LONGEST_QUERY = timedelta(hours=48)  # InfluxDB 3 Core refuses more than about 72 hours
TAGS_PER_QUERY = 500


class InfluxHistorian:
    def __init__(
        self,
        connection: Connection,
        layout: Readings,
        sensors: Sequence[Sensor],
        timeline: Timeline,
    ) -> None:
        self._connection, self._layout, self._timeline = connection, layout, timeline
        self._column = {sensor.tag: column for column, sensor in enumerate(sensors)}
        self._scale = np.array([sensor.scale for sensor in sensors])
        self._most_ticks = max(LONGEST_QUERY // timeline.interval, 1)

    def read(self, first: int, end: int) -> Iterator[Block]:
        # Points may be far denser than ticks, so start small and size slices by what comes back.
        longest = min(max(SLICE_POINTS // len(self._column), 1), self._most_ticks)
        length = min(longest, 16)
        while first < end:
            stop = min(first + length, end)
            block, points = self._slice(first, stop)
            if len(block.ticks):
                yield block
                length = max(min(SLICE_POINTS * length // points, 4 * length, longest), 1)
            first = stop if points else self._next_tick_with_points(stop, end)

    def _next_tick_with_points(self, first: int, end: int) -> int:
        for start in range(first, end, self._most_ticks):
            found = self._series(start, min(start + self._most_ticks, end), " LIMIT 1")
            if times := [points[0][0] for _, points in found]:
                return int(min(times)) // self._timeline.nanoseconds
        return end

    def _slice(self, first: int, end: int) -> tuple[Block, int]:
        times, columns, values = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0)]
        for tag, points in self._series(first, end):
            stamps, readings = zip(*points, strict=True)
            try:
                values.append(np.array(readings, dtype=float))
            except ValueError:
                raise InputError(
                    f'InfluxDB: the field "{self._layout.field}" of tag "{tag}" holds text, '
                    "not numbers. Check readings.field."
                ) from None
            times.append(np.array(stamps, dtype=np.int64))
            columns.append(np.full(len(stamps), self._column[tag]))
        ticks, column = np.concatenate(times) // self._timeline.nanoseconds, np.concatenate(columns)
        scaled = np.concatenate(values) * self._scale[column]
        return align(ticks, column, scaled, len(self._column)), len(ticks)

    def _series(self, first: int, end: int, limit: str = "") -> Iterator[tuple[str, list[Any]]]:
        layout, tags, step = self._layout, list(self._column), self._timeline.nanoseconds
        key = quote(layout.tag_key)
        for start in range(0, len(tags), TAGS_PER_QUERY):
            names = {f"t{n}": tag for n, tag in enumerate(tags[start : start + TAGS_PER_QUERY])}
            statement = (
                f"SELECT {quote(layout.field)} FROM {quote(layout.measurement)} "
                f"WHERE time >= {first * step} AND time < {end * step} "
                f"AND ({' OR '.join(f'{key} = ${name}' for name in names)}) GROUP BY {key}{limit}"
            )
            for series in self._connection.query(statement, names):
                tag = series.get("tags", {}).get(layout.tag_key)
                if tag in self._column and series.get("values"):
                    yield tag, series["values"]
