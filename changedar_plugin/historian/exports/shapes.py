"""The two shapes of a file's rows, each turned into records for the spool and then into points."""

from collections.abc import Sequence
from itertools import compress, repeat
from typing import Protocol

import numpy as np

from ... import limits
from ...arrays import Flags, Floats, Integers
from ...errors import InputError
from ...tables.table import Row, Table, clean
from ..points import Points
from ..quality import is_good
from .header import Header
from .series import Feed, Matcher, Series
from .spool import Records
from .values import EMPTY, Values


class Shape(Protocol):
    dtype: np.dtype[np.void]
    example: str  # the name of a series that belongs to no sensor

    def begin(self, header: Header, line: int) -> None:
        """The rows that follow are under this header."""

    def records(self, lines: Sequence[int], times: Integers, rows: Sequence[Row]) -> Records: ...

    def finish(self) -> Flags:
        """Which sensors have a number anywhere in the file."""

    def points(self, records: Records) -> Points: ...


def full_row(table: Table, header: Header, line: int, row: Row) -> list[str]:
    cells = table.cells(row)
    if len(cells) < header.width or "".join(cells[len(header.names) :]).strip():
        raise table.misfit(line, cells, header.width)
    return cells


class Wide:
    """A column for each sensor. A record is a row, in the order of the sensor map."""

    def __init__(self, table: Table, matcher: Matcher, values: Values) -> None:
        self._table, self._matcher, self._values = table, matcher, values
        self._found = np.zeros(len(matcher.sensors), bool)
        self.dtype = np.dtype([("time", np.int64), ("values", float, (len(self._found),))])
        self.example = ""

    def begin(self, header: Header, line: int) -> None:
        offers = [
            (cell, feed)
            for cell in header.values
            for feed in self._matcher.feeds(Series(header.names[cell]))
        ]
        chosen = self._matcher.choose(self._table.path, [feed for _, feed in offers])
        cell_of: dict[int, int] = {}
        for cell, feed in compress(offers, chosen):
            if cell_of.setdefault(feed.column, cell) != cell:
                tag = self._matcher.sensors[feed.column].tag
                raise InputError(f'{self._table.place(line)}: the column "{tag}" is there twice.')
        self._header, self._columns, self._cells = header, list(cell_of), list(cell_of.values())
        self._lead = max(header.stamp.time, header.stamp.date or 0) + 1
        self._absent = np.setdiff1d(np.arange(len(self._found)), self._columns)
        self._places = np.zeros(len(self._found), np.int64)
        self._places[self._columns] = np.array(self._cells) - self._lead
        # Rows that are times and then numbers are read whole; the others, cell by cell.
        self._is_plain = min(self._cells) >= self._lead and not header.qualities

    def records(self, lines: Sequence[int], times: Integers, rows: Sequence[Row]) -> Records:
        separator, count = self._table.separator, len(self._header.names) - self._lead
        records, others = np.empty(len(rows), self.dtype), []
        records["time"], table = times, records["values"]
        for number, row in enumerate(rows):
            parts = row.split(separator, self._lead) if isinstance(row, str) else []
            is_plain = self._is_plain and len(parts) > self._lead
            numbers = self._values.row(parts[-1], count) if is_plain else None
            if numbers is None:
                others.append(number)
            else:
                numbers.take(self._places, out=table[number], mode="clip")
        table[:, self._absent] = EMPTY
        if others:
            table[np.ix_(others, self._columns)] = [self._row(lines[n], rows[n]) for n in others]
        if not self._found.all():
            self._found |= ((table != EMPTY) & ~np.isnan(table)).any(axis=0)
        return records

    def _row(self, line: int, row: Row) -> Floats:
        cells = full_row(self._table, self._header, line, row)
        texts = [cells[cell] for cell in self._cells]
        values = np.frombuffer(self._values.cells([line] * len(texts), texts))
        for quality in self._header.qualities:
            if not quality.accepts(cells[quality.cell]):
                judged = [self._header.judges(quality, column) for column in self._columns]
                values = np.where(judged, np.nan, values)
        return values

    def finish(self) -> Flags:
        return self._found

    def points(self, records: Records) -> Points:
        table = records["values"]
        filled = table != EMPTY
        columns = np.broadcast_to(np.arange(table.shape[1]), table.shape)[filled]
        return Points(
            np.repeat(records["time"], np.count_nonzero(filled, axis=1)), columns, table[filled]
        )


class Long:
    """Cells of each row name its series. A record is one reading of one feed.

    Which feeds count is known only at the end. Where quality is a series of its own, as in a Flux
    export, a bad one is a record for its whole group of series, under the group's number negated.
    """

    def __init__(self, table: Table, matcher: Matcher, values: Values) -> None:
        self._table, self._matcher, self._values = table, matcher, values
        self.dtype = np.dtype([("time", np.int64), ("feed", np.int32), ("value", float)])
        self.example = ""
        self._feeds: dict[Feed, int] = {}
        self._with_numbers: set[int] = set()
        self._members: dict[Series, set[int]] = {}  # the feeds of each group, which has no field
        self._verdicts: dict[Series, int] = {}

    def begin(self, header: Header, line: int) -> None:
        self._header = header
        self._keys: dict[tuple[str, ...], list[tuple[int, int]]] = {}

    def records(self, lines: Sequence[int], times: Integers, rows: Sequence[Row]) -> Records:
        header, also_good = self._header, self._matcher.readings.good_quality
        cells = list(map(self._table.cells, rows))
        if set(map(len, cells)) != {len(header.names)}:
            cells = list(map(full_row, repeat(self._table), repeat(header), lines, rows))
        keys = zip(*([row[cell] for row in cells] for cell in header.keys), strict=True)
        taken, feeds, texts = [], [], []
        for number, key in enumerate(keys):
            targets = self._keys.get(key)
            for cell, feed in self._targets(key) if targets is None else targets:
                if feed >= 0 or not is_good(cells[number][cell], also_good):
                    taken.append(number)
                    feeds.append(feed)
                    texts.append(cells[number][cell] if feed >= 0 else "0")
        records = np.empty(len(taken), self.dtype)
        if not taken:
            return records
        records["time"], records["feed"] = times[taken], feeds
        values = records["value"]
        values[:] = np.frombuffer(self._values.cells([lines[number] for number in taken], texts))
        has_number = (values != EMPTY) & ~np.isnan(values)
        self._with_numbers.update(np.unique(records["feed"][has_number]).tolist())
        for quality in header.qualities:
            bad = np.array([not quality.accepts(cells[number][quality.cell]) for number in taken])
            if bad.any():
                judged = [header.judges(quality, feed.column) for feed in self._feeds]
                values[bad & np.array(judged)[np.maximum(records["feed"], 0)]] = np.nan
        return records.compress(values != EMPTY)

    def _targets(self, key: tuple[str, ...]) -> list[tuple[int, int]]:
        """The cells to read in rows with this key, and the feed that each is for."""
        if max(len(self._keys), len(self._members)) >= limits.SERIES:
            raise InputError(f"{self._table.path}: over {limits.SERIES:,} different series.")
        targets = self._keys[key] = []
        for cell in self._header.values:
            series = self._header.series(tuple(map(clean, key)), cell)
            if series.field in self._matcher.quality_fields:
                targets.append((cell, ~self._verdicts.setdefault(series, len(self._verdicts))))
                continue
            for feed in self._matcher.feeds(series):
                targets.append((cell, self._feeds.setdefault(feed, len(self._feeds))))
                self._members.setdefault(_group(series), set()).add(targets[-1][1])
            if not targets:
                self.example = self.example or series.label or str(series)
        return targets

    def finish(self) -> Flags:
        feeds = list(self._feeds)
        counts = self._matcher.choose(self._table.path, feeds)
        columns = [feed.column if ok else -1 for feed, ok in zip(feeds, counts, strict=True)]
        self._column = np.array([*columns, -1])
        self._judged = [
            [
                columns[feed]
                for feed in sorted(self._members.get(_group(series), ()))
                if counts[feed] and self._matcher.judges(series.field, columns[feed])
            ]
            for series in self._verdicts
        ]
        found = [columns[feed] for feed in self._with_numbers if feed >= 0]
        return np.isin(np.arange(len(self._matcher.sensors)), found)

    def points(self, records: Records) -> Points:
        columns = self._column[np.maximum(records["feed"], -1)]
        readings = Points(records["time"], columns, records["value"])[columns >= 0]
        verdicts = records.compress(records["feed"] < 0)
        judged = [self._judged[~feed] for feed in verdicts["feed"].tolist()]
        spoilt = np.array([column for group in judged for column in group], np.int64)
        times = np.repeat(verdicts["time"], np.array(list(map(len, judged)), np.int64))
        # Of two points at one time the later counts, so these blot out the readings they judge.
        return Points.join([readings, Points(times, spoilt, np.full(len(spoilt), np.nan))])


def _group(series: Series) -> Series:
    return Series(series.label, series.measurement, "", series.tags)
