"""The pass that serves a live run, a backfill and a file alike: read, align, detect, diagnose."""

from collections.abc import Iterator
from pathlib import Path

from ..config.settings import Config, Settings
from ..decoding import Progress, no_progress
from ..diagnose.event import Event
from ..grid.sensors import load_sensors
from ..grid.topology import load_topology
from ..historian.connection import Connection
from ..historian.files import FileHistorian
from ..historian.influxdb import InfluxHistorian
from ..historian.source import Historian
from ..times import Timeline
from .lifecycle import Outcome
from .monitor import Monitor

ALL_TICKS = (-(2**62), 2**62)


def scan(historian: Historian, monitor: Monitor, first: int, end: int) -> Iterator[Outcome]:
    """One outcome for each block read; the monitor is at the end of that block when it is given."""
    for block in historian.read(first, end):
        yield monitor.feed(block)


def scan_to_the_end(
    historian: Historian, monitor: Monitor, first: int, end: int
) -> Iterator[Outcome]:
    """The same, for a stretch after which nothing more will be read."""
    yield from scan(historian, monitor, first, end)
    yield monitor.settle()


def detect_events(
    topology: Path,
    sensors: Path,
    readings: Path,
    settings: Settings | None = None,
    progress: Progress = no_progress,
) -> list[Event]:
    """The final events in a file of readings, in order of time. `progress` gets the share done."""
    settings = settings or Settings()
    grid = load_topology(Path(topology), settings.readings.encoding)
    sensor_map = load_sensors(Path(sensors), grid, settings.readings.encoding)
    historian = FileHistorian(
        Path(readings), sensor_map, settings.interval, settings.readings, progress
    )
    monitor = Monitor(settings.name, grid, sensor_map, historian.timeline, settings.detection)
    outcomes = scan_to_the_end(historian, monitor, *ALL_TICKS)
    return sorted((e for outcome in outcomes for e in outcome.events), key=lambda e: e.time)


class Site:
    """One configured grid and its historian."""

    def __init__(self, config: Config) -> None:
        self.config, self.timeline = config, Timeline(config.interval)
        self.grid = load_topology(config.topology, config.readings.encoding)
        self.sensors = load_sensors(config.sensors, self.grid, config.readings.encoding)
        self.connection = Connection(config.influxdb)
        self.historian: Historian = InfluxHistorian(
            self.connection, config.readings, self.sensors, self.timeline
        )

    def new_monitor(self) -> Monitor:
        config = self.config
        return Monitor(config.name, self.grid, self.sensors, self.timeline, config.detection)

    def close(self) -> None:
        self.connection.close()
