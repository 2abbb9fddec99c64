"""One pass over a file of readings, which leaves its points in a spool."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from ... import limits
from ...config.readings import Readings
from ...errors import InputError
from ...grid.sensors import Sensor
from ...tables.decoding import Progress, no_progress
from ...tables.numerals import numeral
from ...tables.table import Row, Table, header_names
from ...times import parse_zone
from ..points import Points
from .header import Header, may_be_header
from .series import Matcher
from .shapes import Long, Shape, Wide, full_row
from .spool import Spool, Window
from .time_column import TimeColumn
from .values import Values

BATCH_CELLS = 100_000
BATCH_CHARACTERS = 2**22
FLUX_ANNOTATIONS = ("#group", "#datatype", "#default")
log = logging.getLogger(__name__)


@dataclass
class _Batch:
    """Rows under one header, and the text of their times."""

    header: Header
    header_line: int
    lines: list[int] = field(default_factory=list)
    times: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)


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
        self._header_of = lru_cache(16)(lambda names: Header(list(names), matcher))
        self._table = table = Table(path, self._fit, limits.READINGS_BYTES, readings.encoding)
        self._first = header = self._checked_header(table.header, table.header_line)
        zone = header.zone or (parse_zone(readings.timezone) if readings.timezone else None)
        times = TimeColumn(table, zone, readings.day_first, self._all_times)
        values = Values(table, readings.decimal, self._all_values)
        self._shape: Shape = (Long if header.keys else Wide)(table, matcher, values)
        self._spool = Spool(self._shape.dtype)

        current, latest, standing = None, 0, 0
        for batch in self._batches(progress):
            if batch.header is not current:
                current = batch.header
                self._shape.begin(current, batch.header_line)
            instants = times.read(batch.lines, batch.times)
            records = self._shape.records(batch.lines, instants, batch.rows)
            standing = standing + len(records) if (instants == latest).all() else 0
            latest = instants[-1]
            self._limit_one_time(standing)
            self._spool.add(records)
        if current is None:
            raise InputError(f"{path}: there are no readings below the header.")
        times.finish()
        values.finish()
        self._report_absent(sensors)
        self.windows = self._spool.windows()
        self._limit_one_time(max(window.records for window in self.windows))

    def _limit_one_time(self, records: int) -> None:
        """The readings of one time are held in memory together."""
        width = 1 if self._first.keys else len(self._matcher.sensors)
        if records * width > limits.READINGS_AT_ONE_TIME:
            raise InputError(
                f"{self._table.path}: over {limits.READINGS_AT_ONE_TIME:,} readings have the "
                "same time."
            )

    def points(self, window: Window) -> Points:
        return self._shape.points(self._spool.read(window))

    def _fit(self, names: list[str]) -> float:
        return self._header_of(tuple(names)).fit

    def _checked_header(self, names: list[str], line: int) -> Header:
        header: Header = self._header_of(tuple(names))
        place, tag = self._table.place(line), self._matcher.sensors[0].tag
        if header.twice:
            raise InputError(f'{place}: the column "{header.twice}" is there twice.')
        if header.named_time is None and not header.fit:
            raise InputError(f'{place}: there is no column "time".')
        if not header.values:
            raise InputError(
                f'{place}: no column is a sensor\'s tag, like "{tag}", and there are no columns '
                '"tag" and "value". If they have other names, set readings.tag_key and '
                "readings.field."
            )
        return header

    def _batches(self, progress: Progress = no_progress) -> Iterator[_Batch]:
        separator, batch, characters = (
            self._table.separator,
            _Batch(self._first, self._table.header_line),
            0,
        )
        sensors = 0 if self._first.keys else len(self._matcher.sensors)
        header = None
        for line, row in self._table.rows(progress):
            if header is not batch.header:
                header = batch.header
                lead = max(header.time, header.date or 0) + 1
                most = BATCH_CELLS // max(header.width, sensors) + 1
            cells = row.split(separator, lead) if isinstance(row, str) else row
            time = header.time_of(cells) if len(cells) >= lead else ""
            if not time[:1].isdigit():
                cells = self._table.cells(row)
                if other := self._new_header(line, cells):
                    yield from [batch] if batch.rows else []
                    batch, characters = _Batch(other, line), 0
                    continue
                if self._is_remark(cells, time):
                    continue
                full_row(self._table, header, line, cells)
            batch.lines.append(line)
            batch.times.append(time)
            batch.rows.append(row)
            characters += len(row) if isinstance(row, str) else sum(map(len, row))
            if len(batch.rows) >= most or characters >= BATCH_CHARACTERS:
                yield batch
                batch, characters = _Batch(header, batch.header_line), 0
        yield from [batch] if batch.rows else []

    def _new_header(self, line: int, cells: list[str]) -> Header | None:
        """A Flux export has a header for each kind of table, and joined files repeat theirs."""
        names = header_names(cells)
        if names != self._first.names and not may_be_header(names):
            return None
        header: Header = self._header_of(tuple(names))
        if header.named_time is None and names != self._first.names:
            return None
        if bool(header.keys) != bool(self._first.keys):
            raise InputError(
                f"{self._table.place(line)}: this header is of another kind than the first. "
                "Export one table to a file."
            )
        return self._checked_header(names, line)

    def _is_remark(self, cells: list[str], time: str) -> bool:
        """Annotations, a row of units, or a closing note: nothing that could be a reading."""
        if cells[0] in FLUX_ANNOTATIONS:
            return True
        return not any(map(numeral, cells)) and not any(map(str.isdigit, time.partition(":")[2]))

    def _all_times(self) -> Iterator[str]:
        for batch in self._batches():
            yield from dict.fromkeys(batch.times)

    def _all_values(self) -> Iterator[tuple[int, str]]:
        for batch in self._batches():
            for line, row in zip(batch.lines, batch.rows, strict=True):
                cells = full_row(self._table, batch.header, line, row)
                yield from ((line, cells[cell]) for cell in batch.header.values)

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
