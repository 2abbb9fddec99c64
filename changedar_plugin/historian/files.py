"""Readings from a CSV file: a `time` column, then one column for each tag."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..grid.sensors import Sensor
from ..tables import read_rows
from ..times import Timeline, format_time, parse_time
from .source import Block, align

BLOCK_VALUES = 250_000
ROWS_FOR_INTERVAL = 200
log = logging.getLogger(__name__)


class FileHistorian:
    def __init__(
        self, path: Path, sensors: Sequence[Sensor], interval: timedelta | None = None
    ) -> None:
        self._path, self._sensors = path, sensors
        line, header = next(read_rows(path), (1, []))
        self._header = [name.strip() for name in header]
        names = [name.lower() for name in self._header]
        if "time" not in names:
            raise InputError(f'{path} line {line}: there is no column "time".')
        self._time_cell = names.index("time")
        cell, counts = {name: n for n, name in enumerate(self._header)}, Counter(self._header)
        if twice := [sensor.tag for sensor in sensors if counts[sensor.tag] > 1]:
            raise InputError(f'{path} line {line}: the column "{twice[0]}" is there twice.')
        self._columns = [n for n, sensor in enumerate(sensors) if sensor.tag in cell]
        self._cells = [cell[sensors[n].tag] for n in self._columns]
        if not self._columns:
            raise InputError(
                f'{path} line {line}: no column is a sensor\'s tag, like "{sensors[0].tag}".'
            )
        if absent := [sensor.tag for sensor in sensors if sensor.tag not in cell]:
            log.warning(
                '%s has no column for %d sensors, such as "%s".', path, len(absent), absent[0]
            )
        self.timeline = Timeline(interval or self._usual_spacing())

    def read(self, first: int, end: int) -> Iterator[Block]:
        ticks: list[int] = []
        rows: list[Floats] = []
        for line, time, cells in self._rows():
            tick = self.timeline.tick(time)
            if not first <= tick < end:
                continue
            if len(rows) * len(self._cells) >= BLOCK_VALUES and tick > ticks[-1]:
                yield self._block(ticks, rows)
                ticks, rows = [], []
            ticks.append(tick)
            rows.append(self._numbers(line, cells))
        if rows:
            yield self._block(ticks, rows)

    def _block(self, ticks: list[int], rows: list[Floats]) -> Block:
        values = np.array(rows) * [self._sensors[column].scale for column in self._columns]
        columns = np.tile(self._columns, len(rows))
        return align(
            np.repeat(ticks, len(self._cells)), columns, values.ravel(), len(self._sensors)
        )

    def _rows(self) -> Iterator[tuple[int, datetime, list[str]]]:
        previous = None
        for line, cells in islice(read_rows(self._path), 1, None):
            place = f"{self._path} line {line}"
            if len(cells) != len(self._header):
                raise InputError(
                    f"{place}: {len(cells)} cells under a header of {len(self._header)}."
                )
            try:
                time = parse_time(cells[self._time_cell])
            except ValueError as error:
                raise InputError(f"{place}: {error}.") from None
            if previous and time < previous:
                raise InputError(
                    f"{place}: {format_time(time)} is earlier than the row above. Sort by time."
                )
            previous = time
            yield line, time, cells

    def _numbers(self, line: int, cells: list[str]) -> Floats:
        numbers = []
        for cell in self._cells:
            try:
                numbers.append(float(cells[cell].strip() or "nan"))
            except ValueError:
                raise InputError(
                    f'{self._path} line {line}: "{cells[cell]}" under "{self._header[cell]}" '
                    "is not a number."
                ) from None
        return np.array(numbers)

    def _usual_spacing(self) -> timedelta:
        times = [time for _, time, _ in islice(self._rows(), ROWS_FOR_INTERVAL)]
        gaps = sorted(later - earlier for earlier, later in pairwise(times) if later > earlier)
        if not gaps:
            raise InputError(f"{self._path}: readings at two or more times are needed.")
        return gaps[(len(gaps) - 1) // 2]
