"""What the operator is told."""

from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any, Literal

from ..times import format_time, parse_time

Kind = Literal["outage", "restoration", "change", "system_wide", "sensor_fault", "transient"]
Cause = Literal[
    "branch",
    "coupler",
    "open_point",
    "generator",
    "phase",
    "supply",
    "load",
    "capacitor",
    "tap",
    "setpoint",
    "sensor",
    "gateway",
    "unknown",
]
Severity = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = ("info", "warning", "critical")


@dataclass(frozen=True)
class Suspect:
    element: str
    name: str
    probability: float


@dataclass(frozen=True)
class SensorStep:
    """A sensor's level on either side of an event; None where it had no readings."""

    tag: str
    element: str
    quantity: str
    unit: str
    before: float | None
    after: float | None


@dataclass(frozen=True, kw_only=True)
class Finding:
    """A diagnosis, before it is given an identity and a time."""

    kind: Kind
    severity: Severity
    score: float
    elements: tuple[str, ...]
    suspects: tuple[Suspect, ...] = ()
    title: str
    summary: str
    sensors: tuple[SensorStep, ...] = ()  # those that changed most, strongest first
    resolves: tuple[str, ...] = ()  # the ids of the outages that this one ends
    cause: Cause = "unknown"


@dataclass(frozen=True, kw_only=True)
class Event(Finding):
    id: str
    grid: str
    time: datetime
    reported_at: datetime
    planned: str = ""  # the note of the maintenance window that it fell in
    false_alarm: bool = False  # by a person's word
    note: str = ""  # of the person who closed it

    @property
    def lasts(self) -> bool:
        """Whether it goes on until it is seen to end."""
        return self.kind in ("outage", "sensor_fault")

    def to_json(self) -> dict[str, Any]:
        times = {"time": format_time(self.time), "reported_at": format_time(self.reported_at)}
        fields = {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in asdict(self).items()
        }
        return {"id": self.id, "grid": self.grid} | times | fields | times

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Event":
        converted: dict[str, Any] = {
            "time": parse_time(stored["time"]),
            "reported_at": parse_time(stored["reported_at"]),
            "elements": tuple(stored["elements"]),
            "suspects": tuple(Suspect(**suspect) for suspect in stored["suspects"]),
            "sensors": tuple(SensorStep(**step) for step in stored["sensors"]),
            "resolves": tuple(stored["resolves"]),
        }
        return cls(**(stored | converted))


@dataclass(frozen=True)
class Alert:
    """A transition in the life of an event above `info`, at the tick that brought it about."""

    status: Literal["firing", "revised", "resolved"]
    time: datetime
    event: Event
    reason: str = ""  # why it is resolved
    memo: dict[str, Any] = field(default_factory=dict, compare=False)  # as in a `Case`
