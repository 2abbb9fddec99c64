"""What a report tells, whether it came from files or from the service."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from ..arrays import Floats
from ..events.coverage import Coverage
from ..events.event import Event
from ..events.status import Status
from ..grid.network import Grid
from ..grid.sensors import Sensor
from ..times import Timeline
from ..trace.spread import Spread


@dataclass(frozen=True)
class Ending:
    time: datetime
    reason: str
    by: str = ""  # the id of the restoration


@dataclass
class Report:
    name: str
    grid: Grid
    sensors: Sequence[Sensor]
    timeline: Timeline
    start: datetime
    end: datetime
    events: list[Event]
    endings: dict[str, Ending] = field(default_factory=dict)  # by event id
    excerpts: dict[tuple[str, str], Floats] = field(default_factory=dict)  # by event id and tag
    spreads: dict[str, Spread] = field(default_factory=dict)  # by event id
    scores: list[tuple[datetime, float]] = field(default_factory=list)
    coverage: Coverage | None = None
    status: Status | None = None  # now, or at the end of the file, whatever period is shown
    notes: list[str] = field(default_factory=list)  # what the page lacks, and why


def restorations(events: Sequence[Event]) -> dict[str, Ending]:
    return {
        outage: Ending(event.time, "restored", event.id)
        for event in events
        for outage in event.resolves
    }
