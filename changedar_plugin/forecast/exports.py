"""A forecast as CSV, and as points in InfluxDB: both in the historian's units, before `scale`."""

import csv
from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from typing import TextIO

import numpy as np

from ..historian.connection import Connection
from ..outputs.influxdb import LINES_PER_WRITE
from ..outputs.line_protocol import point
from ..tables.spreadsheet import as_text
from ..times import epoch_nanoseconds, format_time
from .command import LONGEST_HORIZON
from .forecast import Forecast

MEASUREMENT = "changedar_forecasts"
FIELDS = ("value", "low", "high")
VALUES_AT_ONCE = 100_000


def write_csv(forecast: Forecast, file: TextIO) -> None:
    tags = [as_text(forecast.sensors[column].tag) for column in forecast.columns]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(("time", "tag", *FIELDS))
    for time, rows in _as_stored(forecast, forecast.ticks):
        stamp = format_time(time)
        writer.writerows(
            (stamp, tag, f"{value:z.6g}", f"{low:z.6g}", f"{high:z.6g}")
            for tag, (value, low, high) in zip(tags, rows, strict=True)
        )


def write_points(forecast: Forecast, connection: Connection) -> int:
    """One for each sensor and step. Returns their number."""
    lines, written = _points(forecast), 0
    while batch := list(islice(lines, LINES_PER_WRITE)):
        connection.write(batch)
        written += len(batch)
    return written


def _points(forecast: Forecast) -> Iterator[str]:
    ticks, timeline = forecast.ticks, forecast.timeline
    stride, made = forecast.past.steps.interval // timeline.interval, timeline.time(ticks.start)
    for time, rows in _as_stored(forecast, ticks[-ticks.start % stride :: stride]):
        # InfluxDB 3 may keep either of two points of one time. So a later forecast of a time lies
        # a few nanoseconds after an earlier one, where last() finds it.
        nudge = int((LONGEST_HORIZON - (time - made)).total_seconds())
        for column, row in zip(forecast.columns, rows, strict=True):
            tags = {"grid": forecast.name, "tag": forecast.sensors[column].tag}
            fields = dict(zip(FIELDS, row, strict=True))
            yield point(MEASUREMENT, tags, fields, epoch_nanoseconds(time) + nudge)


def _as_stored(forecast: Forecast, ticks: range) -> Iterator[tuple[datetime, list[list[float]]]]:
    scales = np.array([forecast.sensors[column].scale for column in forecast.columns])
    together = max(VALUES_AT_ONCE // len(scales), 1)
    for first in range(0, len(ticks), together):
        some = ticks[first : first + together]
        values = forecast.at(np.array(some)) / scales[:, None]
        values[:, :, 1:].sort()  # a negative scale turns the band over
        yield from zip(map(forecast.timeline.time, some), values.tolist(), strict=True)
