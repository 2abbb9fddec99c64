"""The InfluxQL that fetches a sensor map's points, in few requests whatever the layout."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import starmap
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..config.readings import Readings
from .addresses import Address
from .catalogue import field_types
from .connection import Connection
from .influxql import quote, typed
from .points import Points
from .quality import is_good

SERIES_PER_REQUEST = 500
SERIES_PER_STATEMENT = 100  # InfluxDB's time for a condition grows with the square of its length
FIELDS_PER_STATEMENT = 100
CELLS_AT_ONCE = 2_000  # more would outlive the garbage collector's quick rounds, at great cost
SHARD_EDGE = 60 * 10**9  # shards begin on whole minutes
TIME = "time"
T = TypeVar("T")
Rows = list[list[Any]]


@dataclass(frozen=True)
class _Statement:
    """Series of one measurement that are told apart by the same tags and have the same fields."""

    measurement: str
    keys: tuple[str, ...]
    quality_fields: tuple[str, ...]
    offset: int
    fields: tuple[str, ...]
    series: dict[tuple[str, ...], list[int]]  # tag values → the sensor of each field

    def source(self, start: int, end: int, parameters: dict[str, str]) -> str:
        """FROM and WHERE."""
        keys = list(map(quote, self.keys))
        bind = partial(_bound, parameters=parameters)
        text = f"FROM {quote(self.measurement)} "
        text += f"WHERE time >= {start + self.offset} AND time < {end + self.offset}"
        if self.keys:
            series = (" AND ".join(map(bind, keys, values)) for values in self.series)
            text += f" AND (({') OR ('.join(series)}))"
        return text


@dataclass
class _Table:
    """Series of one statement, end to end: NumPy's overhead is then paid once for all."""

    statement: _Statement
    names: list[str]  # a field of several types is here once for each
    rows: Rows = field(default_factory=list)
    sensors: list[list[int]] = field(default_factory=list)  # of each series
    lengths: list[int] = field(default_factory=list)

    def column(self, name: str) -> list[Any]:
        places = (place for place, own in enumerate(self.names) if own == name)
        columns = [list(map(itemgetter(place), self.rows)) for place in places]
        cells, *others = columns or [[None] * len(self.rows)]
        for other in others:
            cells = [b if a is None else a for a, b in zip(cells, other, strict=True)]
        return cells


class Queries:
    """Spans are in nanoseconds of true time; each sensor is read where its clock puts them."""

    def __init__(
        self,
        connection: Connection,
        addresses: Sequence[Address],
        offsets: Integers,
        readings: Readings,
    ) -> None:
        self._connection, self._readings = connection, readings
        self._requests: list[list[_Statement]] = [[]]
        room = SERIES_PER_REQUEST
        for statement in _plan(addresses, offsets):
            if len(statement.series) > room:
                self._requests.append([])
                room = SERIES_PER_REQUEST
            self._requests[-1].append(statement)
            room -= len(statement.series)

    def points(self, start: int, end: int) -> tuple[Points, Flags]:
        """The points, and which of them hold a value; the others hold a bad quality alone."""
        parts = [part for table in self._tables(start, end) for part in self._unpack(table)]
        stored = [np.full(len(points), has_values) for points, has_values in parts]
        flags = np.concatenate([np.empty(0, bool), *stored])
        return Points.join([points for points, _ in parts]), flags

    def earliest(self, start: int, end: int) -> int | None:
        found = self._tables(start, end, " LIMIT 1")
        return min((min(t.column(TIME)) - t.statement.offset for t in found), default=None)

    def qualities(self, start: int, end: int) -> set[Any]:
        """Every quality that occurs, as it is stored."""
        found: set[Any] = set()
        for table in self._tables(start, end):
            found.update(*map(table.column, table.statement.quality_fields))
        return found - {None}

    def count(self, start: int, end: int) -> int:
        """How many values are stored, without fetching them."""
        total = 0
        for request in self._requests:
            parameters: dict[str, str] = {}
            texts = [
                f"SELECT {', '.join(f'count({quote(name)})' for name in statement.fields)} "
                + statement.source(start, end, parameters)
                for statement in request
            ]
            for series in self._connection.query(";".join(texts), parameters):
                total += sum(count or 0 for row in series.get("values", ()) for count in row[1:])
        return total

    def _types(self, start: int, end: int) -> dict[tuple[str, str], list[str]]:
        """Asked anew wherever a span may reach into a second shard, as that may be new."""
        offsets = {statement.offset for request in self._requests for statement in request}
        crosses = any((start + n) // SHARD_EDGE != (end - 1 + n) // SHARD_EDGE for n in offsets)
        may_differ = crosses and not self._connection.server.is_third
        return field_types(self._connection) if may_differ else {}

    def _series(
        self, start: int, end: int, limit: str
    ) -> Iterator[tuple[_Statement, list[str], dict[str, Any]]]:
        types = self._types(start, end)
        for request in self._requests:
            parameters: dict[str, str] = {}
            texts, names = [], []
            for statement in request:
                columns = [
                    (name, kind)
                    for name in statement.fields + statement.quality_fields
                    for kind in types.get((statement.measurement, name), [""])
                ]
                names.append([TIME, *(name for name, _ in columns)])
                text = f"SELECT {', '.join(starmap(typed, columns))} "
                text += statement.source(start, end, parameters)
                if statement.keys:
                    text += f" GROUP BY {', '.join(map(quote, statement.keys))}"
                texts.append(text + limit)
            for series in self._connection.query(";".join(texts), parameters):
                yield request[series["statement"]], names[series["statement"]], series

    def _tables(self, start: int, end: int, limit: str = "") -> Iterator[_Table]:
        table = None
        for statement, names, series in self._series(start, end, limit):
            # For a tag that a series lacks, InfluxDB 3 may give null, or leave the key out.
            tags, rows = series.get("tags") or {}, series.get("values")
            sensors = statement.series.get(tuple(tags.get(key) or "" for key in statement.keys))
            if not rows or not sensors:
                continue
            # A field that is asked for twice comes back under two names.
            names = names if len(set(names)) < len(names) else series["columns"]
            if (
                table is None
                or table.statement is not statement
                or len(table.rows) * len(names) > CELLS_AT_ONCE
            ):
                yield from [table] if table else []
                table = _Table(statement, names)
            table.rows += rows
            table.sensors.append(sensors)
            table.lengths.append(len(rows))
        yield from [table] if table else []

    def _unpack(self, table: _Table) -> Iterator[tuple[Points, bool]]:
        statement, times = table.statement, np.array(table.column(TIME), dtype=np.int64)
        good = self._good([table.column(n) for n in statement.quality_fields if n in table.names])
        for sensors, name in zip(np.transpose(table.sensors), statement.fields, strict=True):
            cells = table.column(name)
            points = Points(times, np.repeat(sensors, table.lengths), _numbers(cells), good)
            if not np.isnan(points.values).any():
                yield points, True
                continue
            filled = np.array([cell is not None for cell in cells])
            yield points[filled], True
            # A quality without a value says whose it is only if the series is one sensor's own.
            own = len(statement.fields) == 1 and set(statement.keys) - set(self._readings.where)
            if own and good is not None:
                yield points[~filled & ~good], False

    def _good(self, columns: list[list[Any]]) -> Flags | None:
        good = None
        for cells in columns:
            bad = {cell for cell in set(cells) if not is_good(cell, self._readings.good_quality)}
            if bad:
                flags = np.array([cell not in bad for cell in cells])
                good = flags if good is None else good & flags
        return good


def _plan(addresses: Sequence[Address], offsets: Integers) -> Iterator[_Statement]:
    by_series: dict[Any, dict[str, int]] = defaultdict(dict)
    for column, address in enumerate(addresses):
        keys, values = zip(*address.where, strict=True) if address.where else ((), ())
        kind = address.measurement, keys, address.quality_fields, int(offsets[column])
        by_series[kind, values][address.field] = column
    alike: dict[Any, list[Any]] = defaultdict(list)
    for (kind, values), columns in by_series.items():
        for fields in batched(sorted(columns), FIELDS_PER_STATEMENT):
            alike[*kind, tuple(fields)].append((values, [columns[field] for field in fields]))
    for (measurement, keys, quality, offset, fields), series in alike.items():
        quality = tuple(name for name in quality if name not in fields)
        for batch in batched(series, min(SERIES_PER_STATEMENT, SERIES_PER_REQUEST)):
            yield _Statement(measurement, keys, quality, offset, tuple(fields), dict(batch))


def equals(key: str, value: str, parameters: dict[str, str]) -> str:
    """A condition on a tag. The value is bound, and so is added to `parameters`."""
    return _bound(quote(key), value, parameters)


def _bound(quoted: str, value: str, parameters: dict[str, str]) -> str:
    parameters[name := f"t{len(parameters)}"] = value
    return f"{quoted} = ${name}"


def batched(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def _numbers(cells: Sequence[Any]) -> Floats:
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return np.array([number(cell) for cell in cells])


def number(cell: Any) -> float:
    """A string field may hold numbers, among states such as "I/O Timeout"."""
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan
