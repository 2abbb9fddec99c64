"""What a person is paged about: one event, or a storm of them."""

from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from typing import Any, Literal, cast

from ..events.event import Event, Severity
from ..times import format_time, parse_time

MOST_LISTED = 10
Status = Literal["firing", "revised", "resolved"]


@dataclass
class Page:
    """`id`, `grid`, `kind`, `severity` and `time` never change: to Alertmanager, other labels
    would be another alert. What a revision changes is in `latest` and `lines`."""

    id: str
    grid: str
    kind: str  # its event's, or "storm"
    severity: Severity
    time: datetime
    latest: Event
    lines: dict[str, str] = field(default_factory=dict)  # a sentence for each event, by id
    firing: list[str] = field(default_factory=list)  # the ids of those that are not yet over
    ended: datetime | None = None
    reason: str = ""  # why it ended

    @classmethod
    def about(cls, event: Event) -> "Page":
        page = cls(event.id, event.grid, event.kind, event.severity, event.time, event)
        page.include(event)
        return page

    @classmethod
    def storm_from(cls, event: Event) -> "Page":
        return replace(cls.about(event), id=f"storm-{event.id}", kind="storm")

    @classmethod
    def resumed(cls, identity: list[str], event: Event) -> "Page":
        """One that another run began."""
        key, grid, kind, severity, time = identity
        return cls(key, grid, kind, cast(Severity, severity), parse_time(time), event)

    @property
    def identity(self) -> list[str]:
        return [self.id, self.grid, self.kind, self.severity, format_time(self.time)]

    def include(self, event: Event) -> None:
        if event.id not in self.firing:
            self.firing.append(event.id)
        self.lines[event.id] = f"{format_time(event.time)} {event.summary}"
        self.latest = event

    @property
    def title(self) -> str:
        if self.kind != "storm":
            return self.latest.title
        return f"Storm of {self.severity} events"

    @property
    def summary(self) -> str:
        if self.kind != "storm":
            return self.latest.summary
        lines = list(self.lines.values())
        more = [f"… and {len(lines) - MOST_LISTED:,} more."] if len(lines) > MOST_LISTED else []
        heading = f"{self.title}. These, and any in the next few minutes, are not paged one by one:"
        return "\n".join([heading, *lines[:MOST_LISTED], *more])

    def to_json(self) -> dict[str, Any]:
        ended = self.ended and format_time(self.ended)
        converted = {"time": format_time(self.time), "latest": self.latest.to_json()}
        return asdict(self) | converted | {"ended": ended}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Page":
        converted: dict[str, Any] = {
            "time": parse_time(stored["time"]),
            "latest": Event.from_json(stored["latest"]),
            "ended": stored["ended"] and parse_time(stored["ended"]),
        }
        return cls(**(stored | converted))


@dataclass(frozen=True)
class Notice:
    """A page as it stood after one tick, with the events that changed it."""

    status: Status
    time: datetime
    page: Page
    events: tuple[Event, ...]
