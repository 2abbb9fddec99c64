"""The InfluxQL that fetches a sensor map's points, in few requests whatever the layout."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..config.readings import Readings
from .addresses import Address
from .connection import Connection, quote
from .points import Points
from .quality import is_good

SERIES_PER_REQUEST = 500
FIELDS_PER_STATEMENT = 100
TIME = "time"
T = TypeVar("T")
Table = dict[str, tuple[Any, ...]]  # one series of a reply, by column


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
        bind = partial(equals, parameters=parameters)
        text = f"FROM {quote(self.measurement)} "
        text += f"WHERE time >= {start + self.offset} AND time < {end + self.offset}"
        if self.keys:
            series = (" AND ".join(map(bind, self.keys, values)) for values in self.series)
            text += f" AND (({') OR ('.join(series)}))"
        return text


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
        parts = [part for series in self._series(start, end) for part in self._unpack(*series)]
        stored = [np.full(len(points), has_values) for points, has_values in parts]
        flags = np.concatenate([np.empty(0, bool), *stored])
        return Points.join([points for points, _ in parts]), flags

    def earliest(self, start: int, end: int) -> int | None:
        found = self._series(start, end, " LIMIT 1")
        return min((table[TIME][0] - part.offset for part, _, table in found), default=None)

    def qualities(self, start: int, end: int) -> set[Any]:
        """Every quality that occurs, as it is stored."""
        found: set[Any] = set()
        for statement, _, table in self._series(start, end):
            found.update(*(table.get(name, ()) for name in statement.quality_fields))
        return found - {None}

    def count(self, start: int, end: int) -> int:
        """How many values are stored, without fetching them."""
        total = 0
        for request in self._requests:
            parameters: dict[str, str] = {}
            texts = [
                f"SELECT {', '.join(f'count({quote(field)})' for field in statement.fields)} "
                + statement.source(start, end, parameters)
                for statement in request
            ]
            for series in self._connection.query(";".join(texts), parameters):
                total += sum(count or 0 for row in series.get("values", ()) for count in row[1:])
        return total

    def _series(
        self, start: int, end: int, limit: str = ""
    ) -> Iterator[tuple[_Statement, list[int], Table]]:
        for request in self._requests:
            parameters: dict[str, str] = {}
            texts, wanted = [], {}
            for statement in request:
                columns = statement.fields + statement.quality_fields
                text = f"SELECT {', '.join(map(quote, columns))} "
                text += statement.source(start, end, parameters)
                if statement.keys:
                    text += f" GROUP BY {', '.join(map(quote, statement.keys))}"
                texts.append(text + limit)
                for values, sensors in statement.series.items():
                    where = tuple(zip(statement.keys, values, strict=True))
                    for field in statement.fields:
                        wanted[statement.measurement, where, field] = statement, sensors
            for series in self._connection.query(";".join(texts), parameters):
                if rows := series.get("values"):
                    names = series["columns"]
                    where = tuple(sorted((series.get("tags") or {}).items()))
                    if found := wanted.get((series["name"], where, names[1])):
                        yield *found, dict(zip(names, zip(*rows, strict=True), strict=True))

    def _unpack(
        self, statement: _Statement, sensors: list[int], table: Table
    ) -> Iterator[tuple[Points, bool]]:
        times = np.array(table[TIME], dtype=np.int64)
        good = self._good([table[name] for name in statement.quality_fields if name in table])
        for sensor, field in zip(sensors, statement.fields, strict=True):
            cells = table.get(field, (None,) * len(times))
            points = Points(times, np.full(len(times), sensor), _numbers(cells), good)
            if None not in cells:
                yield points, True
                continue
            filled = np.array([cell is not None for cell in cells])
            yield points[filled], True
            # A quality without a value says whose it is only if the series is one sensor's own.
            own = len(sensors) == 1 and set(statement.keys) - set(self._readings.where)
            if own and good is not None:
                yield points[~filled & ~good], False

    def _good(self, columns: list[tuple[Any, ...]]) -> Flags | None:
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
        for batch in batched(series, SERIES_PER_REQUEST):
            yield _Statement(measurement, keys, quality, offset, tuple(fields), dict(batch))


def equals(key: str, value: str, parameters: dict[str, str]) -> str:
    """A condition on a tag. The value is bound, and so is added to `parameters`."""
    parameters[name := f"t{len(parameters)}"] = value
    return f"{quote(key)} = ${name}"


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
