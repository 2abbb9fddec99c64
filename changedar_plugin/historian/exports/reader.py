"""One pass over a file of readings, which leaves its points in a spool."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ... import limits
from ...config.readings import Readings
from ...errors import InputError
from ...grid.sensors import Sensor
from ...tables.decoding import Progress, no_progress
from ...times import parse_zone
from ..points import Points
from .collisions import collisions
from .rows import Rows
from .series import Matcher
from .shapes import Long, Shape, Wide
from .spool import Records, Spool, Window
from .time_column import TimeColumn
from .values import Values

RECORDS_AT_ONCE = 4096
log = logging.getLogger(__name__)


class Export:
    """All of a file is read and checked at once, so that no fault in it comes to light late."""

    def __init__(
        self,
        path: Path,
        sensors: Sequence[Sensor],
        readings: Readings,
        progress: Progress = no_progress,
    ) -> None:
        self._matcher = matcher = Matcher(sensors, readings)
        self._rows = rows = Rows(path, matcher)
        self._table = table = rows.table
        zone = rows.zone or (parse_zone(readings.timezone) if readings.timezone else None)
        times = TimeColumn(table, zone, readings.day_first, self._all_times)
        values = Values(table, readings.decimal, self._all_values)
        self._shape: Shape = (Long if rows.header.keys else Wide)(table, matcher, values)
        self._spool = Spool(self._shape.dtype)
        self._read(times, progress)
        times.finish()
        values.finish()
        self._report_absent(sensors)
        self.windows = self._spool.windows()
        self._limit_one_time(max(window.records for window in self.windows))
        self._report_qualities()
        self._report_collisions()

    def _read(self, times: TimeColumn, progress: Progress) -> None:
        current, latest, standing = None, 0, 0
        for batch in self._rows.batches(progress):
            if batch.header is not current:
                current = batch.header
                self._shape.begin(current, batch.header_line)
            kept, instants = times.read(batch.lines, batch.times, batch.column)
            if not len(instants):
                continue
            batch.keep(kept)
            records = self._shape.records(batch.lines, instants, batch.rows)
            standing = standing + len(records) if (instants == latest).all() else 0
            latest = instants[-1]
            self._limit_one_time(standing)
            self._spool.add(records)
        if current is None:
            raise InputError(f"{self._table.path}: there are no readings below the header.")

    def _limit_one_time(self, records: int) -> None:
        """The readings of one time are held in memory together."""
        width = 1 if self._rows.header.keys else len(self._matcher.sensors)
        if records * width > limits.READINGS_AT_ONE_TIME:
            raise InputError(
                f"{self._table.path}: over {limits.READINGS_AT_ONE_TIME:,} readings have the "
                "same time."
            )

    def points(self, window: Window) -> Points:
        return self._shape.points(self._spool.read(window))

    def _all_times(self) -> Iterator[str]:
        for batch in self._rows.batches():
            yield from dict.fromkeys(batch.times)

    def _all_values(self) -> Iterator[tuple[int, str]]:
        for batch in self._rows.batches():
            for line, row in zip(batch.lines, batch.rows, strict=True):
                if len(cells := self._table.cells(row)) >= batch.header.width:
                    yield from ((line, cells[cell]) for cell in batch.header.values)

    def _report_qualities(self) -> None:
        """Those that were found by their content, and have cost a reading."""
        found = [q for q in self._rows.qualities if q.rejected and (q.usual or not q.is_named)]
        if found:
            log.warning(
                '%s: the column "%s" is taken for the quality, so readings are missing (%s in all) '
                'where it is not %s. If that is wrong, set readings.quality_field to "", or '
                "readings.good_quality.",
                *(self._table.path, found[0].name, f"{sum(q.rejected for q in found):,}"),
                "good" if found[0].usual is None else f'"{found[0].usual}"',
            )

    def _report_collisions(self) -> None:
        parts = map(self._spool.read, self.windows if self._spool.may_share_times else ())
        repeating = (part for records in parts for part in _sharing_a_time(records))
        if found := collisions(map(self._shape.points, repeating)):
            log.warning("%s: %s", self._table.path, found)

    def _report_absent(self, sensors: Sequence[Sensor]) -> None:
        found, path = self._shape.finish(), self._table.path
        absent = [sensor.tag for sensor, has in zip(sensors, found, strict=True) if not has]
        stray = f' It has others, such as "{self._shape.example}".' if self._shape.example else ""
        if len(absent) == len(sensors):
            raise InputError(f'{path}: there is no number for any tag, like "{absent[0]}".{stray}')
        if absent:
            log.warning(
                '%s has no number for %d of the %d tags, such as "%s".%s',
                *(path, len(absent), len(sensors), absent[0], stray),
            )


def _sharing_a_time(records: Records) -> list[Records]:
    """In small parts, each with all the records of its times. None if all times differ."""
    times = records["time"]
    cuts = np.unique(np.searchsorted(times, times[RECORDS_AT_ONCE::RECORDS_AT_ONCE]))
    return [] if np.diff(times).all() else np.split(records, cuts)
