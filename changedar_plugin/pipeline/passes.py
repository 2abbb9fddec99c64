"""The pass that serves a live run, a backfill and a file alike: read, align, detect, diagnose."""

import logging
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path

from ..config.settings import Config, Settings
from ..detect.adaptive import WARM_UP_TICKS
from ..events.coverage import SCANT, Coverage
from ..events.event import Event
from ..grid.formats.topology import load_topology
from ..grid.network import Grid
from ..grid.sensors import Sensor, load_sensors
from ..historian.connection import Connection
from ..historian.files import FileHistorian
from ..historian.influxdb import InfluxHistorian
from ..historian.source import ALL_TICKS, Historian
from ..outputs.ledger import Ledger
from ..tables.decoding import Progress, no_progress
from ..times import Timeline, utc_now
from .lifecycle import Outcome
from .maintenance import Maintenance
from .monitor import Monitor

log = logging.getLogger(__name__)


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


def warn_if_scant(coverage: Coverage) -> None:
    if coverage.is_scant:
        log.warning("%s %s", SCANT, coverage.account)


def detect_events(
    topology: Path,
    sensors: Path,
    readings: Path,
    settings: Settings | None = None,
    progress: Progress = no_progress,
    on_coverage: Callable[[Coverage], None] = warn_if_scant,
) -> list[Event]:
    """The final events in a file of readings, in order of time.

    `progress` gets the share done, and `on_coverage` how much could be judged.
    """
    recording = Recording(topology, sensors, readings, settings or Settings(), progress)
    monitor = recording.new_monitor()
    events = recording.marked_events(scan_to_the_end(recording.historian, monitor, *ALL_TICKS))
    if monitor.warming_up:
        short = "%s is too short to learn the noise from, which takes %d ticks."
        log.warning(short, readings, WARM_UP_TICKS)
    on_coverage(monitor.tally.coverage())
    return events


def events_of(outcomes: Iterable[Outcome]) -> list[Event]:
    return sorted((e for outcome in outcomes for e in outcome.events), key=lambda e: e.time)


class Source:
    """A grid, its sensors and where their readings are."""

    config: Settings
    timeline: Timeline
    historian: Historian

    def __init__(self, topology: Path, sensors: Path, encoding: str | None) -> None:
        self.grid = load_topology(topology, encoding)
        self.sensors = load_sensors(sensors, self.grid, encoding)

    def new_monitor(self) -> Monitor:
        config = self.config
        return Monitor(config.name, self.grid, self.sensors, self.timeline, config.detection)

    @cached_property
    def maintenance(self) -> Maintenance:
        return Maintenance(self.config, self.grid, self.timeline.interval)

    def marked_events(self, outcomes: Iterable[Outcome]) -> list[Event]:
        return [self.maintenance.marked(event) for event in events_of(outcomes)]


class Recording(Source):
    """One grid and a file of its readings."""

    def __init__(
        self,
        topology: Path,
        sensors: Path,
        readings: Path,
        settings: Settings,
        progress: Progress = no_progress,
    ) -> None:
        super().__init__(Path(topology), Path(sensors), settings.readings.encoding)
        self.path = Path(readings)
        historian = FileHistorian(
            self.path, self.sensors, settings.interval, settings.readings, progress
        )
        self.config, self.historian, self.timeline = settings, historian, historian.timeline
        self._restored = historian.restored
        self.maintenance.verify(since=utc_now())

    def new_monitor(self) -> Monitor:
        monitor = super().new_monitor()
        monitor.tally.restored = self._restored
        return monitor


class Site(Source):
    """One configured grid and its historian."""

    config: Config
    historian: InfluxHistorian

    def __init__(self, config: Config, loaded: tuple[Grid, list[Sensor]] | None = None) -> None:
        """With `loaded`, no file is read."""
        if loaded:
            self.grid, self.sensors = loaded
        else:
            super().__init__(config.topology, config.sensors, config.readings.encoding)
        self.config, self.timeline = config, Timeline(config.interval)
        self.connection = Connection(config.influxdb)
        self.historian = InfluxHistorian(
            self.connection, config.readings, self.sensors, self.timeline
        )
        self.ledger = Ledger(self.connection, config.name, self.grid)

    def close(self) -> None:
        self.connection.close()
