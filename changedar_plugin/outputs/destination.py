"""What the outbox asks of a destination. Buffering and retries are the outbox's job."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol

from ..diagnose.event import Alert, Event


@dataclass(frozen=True)
class Health:
    time: datetime
    lag_seconds: float  # from the end of the newest tick read to now
    ticks_read: int
    sensors: int
    sensors_live: int
    points_late: int
    outbox_depth: int
    warming_up: bool


@dataclass
class News:
    """All that one commit has to tell."""

    grid: str
    live: bool  # false in a backfill, which pages nobody
    # Final events, each with its number among the events of its tick.
    events: list[tuple[Event, int]] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    scores: list[tuple[datetime, float]] = field(default_factory=list)
    health: Health | None = None


class Destination(Protocol):
    name: str  # the key of its messages in the outbox

    def compose(self, news: News) -> list[str]:
        """The messages to send. They are stored as they are, so a retry repeats them exactly."""
        ...

    def send(self, message: str) -> None:
        """Deliver one message, or raise `ChangedarError`."""
        ...
