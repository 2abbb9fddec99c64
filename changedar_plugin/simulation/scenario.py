"""Simulated telemetry as files that every command can read, or as points in InfluxDB."""

import csv
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from ..config.readings import Readings
from ..grid.sensors import Sensor
from ..historian.connection import Connection
from ..outputs.line_protocol import point
from ..tables.spreadsheet import as_index, as_text
from ..times import Timeline, epoch_nanoseconds, format_time
from .plan import Telemetry

TICKS_PER_WRITE = 100
VISIBLE = {True: "yes", False: "no", None: ""}


@dataclass(frozen=True)
class Scenario:
    """The files of one folder."""

    folder: Path

    @property
    def topology(self) -> Path:
        return self.folder / "grid.json"

    @property
    def sensors(self) -> Path:
        return self.folder / "sensors.csv"

    @property
    def readings(self) -> Path:
        return self.folder / "readings.csv"

    @property
    def labels(self) -> Path:
        return self.folder / "truth.csv"

    def write(self, topology: Path, telemetry: Telemetry, times: Sequence[datetime]) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        if topology.resolve() != self.topology.resolve():
            shutil.copyfile(topology, self.topology)
        sensors, stamps = telemetry.sensors, [format_time(time) for time in times]
        _write_csv(
            self.sensors,
            ["tag", "element", "index", "quantity", "unit", "scale"],
            ([*_named_cells(sensor), f"{sensor.scale:.15g}"] for sensor in sensors),
        )
        _write_csv(
            self.readings,
            ["time", *(as_text(sensor.tag) for sensor in sensors)],
            (
                [stamp, *(_spelled(value) for value in row.tolist())]
                for stamp, row in zip(stamps, telemetry.values, strict=True)
            ),
        )
        columns = 4 if any(label.visible is not None for label in telemetry.labels) else 3
        _write_csv(
            self.labels,
            ["time", "kind", "element", "visible"][:columns],
            (
                [stamps[label.tick], label.kind, label.element, VISIBLE[label.visible]][:columns]
                for label in telemetry.labels
            ),
        )


def tick_times(timeline: Timeline, start: datetime, ticks: int) -> list[datetime]:
    first = timeline.tick_from(start)
    return [timeline.time(tick) for tick in range(first, first + ticks)]


def upload(
    connection: Connection, layout: Readings, telemetry: Telemetry, times: Sequence[datetime]
) -> None:
    for first in range(0, len(times), TICKS_PER_WRITE):
        rows = telemetry.values[first : first + TICKS_PER_WRITE]
        lines = [
            point(
                layout.measurement,
                {layout.tag_key: telemetry.sensors[column].tag},
                {layout.field: float(_spelled(rows[row, column]))},
                epoch_nanoseconds(times[first + row]),
            )
            for row, column in np.argwhere(np.isfinite(rows))
        ]
        connection.write(lines, connection.settings.bucket)


def _named_cells(sensor: Sensor) -> list[str]:
    table, _, index = sensor.element.partition(":")
    return [
        as_text(sensor.tag),
        table,
        as_index(index),
        *map(as_text, (sensor.quantity, sensor.unit)),
    ]


def _spelled(value: float) -> str:
    return f"{value:.7g}" if value == value else ""


def _write_csv(path: Path, header: list[str], rows: Iterable[list[str]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
