"""Where an event began and how it spread, as the operator is told."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from ..times import format_time


@dataclass(frozen=True)
class Stage:
    """One tick. Buses come strongest first."""

    time: datetime
    buses: tuple[str, ...]  # all that are affected
    reached: tuple[str, ...]  # those affected for the first time
    events: tuple[str, ...] = ()  # the ids of the events in the region at this tick


@dataclass(frozen=True)
class Origin:
    time: datetime
    element: str  # the first event's first suspect, or else the bus that shows it most
    name: str
    buses: tuple[str, ...]  # the first region


@dataclass(frozen=True)
class Spread:
    event: str | None  # None if a time was traced
    summary: str
    source: Origin | None = None  # None if no region stands out
    ticks: tuple[Stage, ...] = ()
    elsewhere: tuple[str, ...] = ()  # the ids of events at those ticks but outside the region
    cut_off: bool = False  # the region reached the edge of the part that was searched

    def changes(self) -> Iterator[tuple[Stage, list[str], list[str]]]:
        """Each tick, with the buses that joined the region and those that left it."""
        for before, stage in zip([(), *(s.buses for s in self.ticks)], self.ticks, strict=False):
            old, new = set(before), set(stage.buses)
            joined = [bus for bus in stage.buses if bus not in old]
            yield stage, joined, [bus for bus in before if bus not in new]

    def to_json(self) -> dict[str, Any]:
        return asdict(
            self,
            dict_factory=lambda pairs: {
                key: format_time(value) if key == "time" else value for key, value in pairs
            },
        )
