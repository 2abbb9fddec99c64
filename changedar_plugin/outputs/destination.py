"""What the outbox asks of a destination. Buffering and retries are the outbox's job."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from ..errors import ChangedarError
from ..events.event import SEVERITIES, Alert, Event, Severity
from ..events.status import Status
from .page import Notice, Page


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
    judged: dict[datetime, int] = field(default_factory=dict)  # how many sensors, at each score
    health: Health | None = None
    notices: dict[str, list[Notice]] = field(default_factory=dict)  # by audience
    stale: set[str] = field(default_factory=set)  # the ids of events too old to page
    pages: dict[str, dict[str, list[str]]] = field(default_factory=dict)  # as in a `Case`, by id
    recorded: set[str] = field(default_factory=set)  # the ids of events that InfluxDB has already
    status: Status | None = None


@dataclass(frozen=True)
class Message:
    """It is stored as it is, so a retry repeats it exactly."""

    text: str
    routine: bool = False  # the first to be dropped from an outbox that is full


class Rejected(ChangedarError):
    """The destination will never take these parts of a message. It has taken the rest."""

    def __init__(self, reason: str, parts: Sequence[str]) -> None:
        super().__init__(reason)
        self.parts = parts


class Postponed(Exception):
    """This message must wait, while those behind it go ahead."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds


class Destination:
    name: str  # the key of its messages in the outbox; it is shown, so it holds no secret
    min_severity: Severity = "info"
    # Whom it pages, if anyone. The instances of one Alertmanager cluster are one audience.
    audience: str | None = None
    # Up to this many characters of waiting messages may be sent as one, joined by line breaks.
    joins = 0

    def compose(self, news: News) -> list[Message]:
        raise NotImplementedError

    def remind(self, pages: Sequence[Page]) -> list[Message]:
        """What a destination that forgets must be told again about the current pages."""
        return []

    def send(self, message: str) -> None:
        """Deliver one message. Any `ChangedarError` but `Rejected` brings another try."""
        raise NotImplementedError

    def check(self) -> str:
        """Try the connection and the permissions, leaving no trace. Say what was shown."""
        raise NotImplementedError

    def close(self) -> None:
        pass


def reaches(event: Event, least: Severity) -> bool:
    return SEVERITIES.index(event.severity) >= SEVERITIES.index(least)
