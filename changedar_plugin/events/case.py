"""An event with what has become of it: what one run needs in order to take over from another."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from ..times import format_time, parse_time
from .event import Alert, Event


@dataclass(frozen=True)
class Closing:
    """A person has ended an event's page."""

    time: datetime
    is_false: bool = False
    note: str = ""

    def to_json(self) -> dict[str, Any]:
        return {"time": format_time(self.time), "is_false": self.is_false, "note": self.note}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Closing":
        return cls(parse_time(stored["time"]), stored["is_false"], stored["note"])

    @property
    def reason(self) -> str:
        return "false" if self.is_false else "closed"

    def alert(self, event: Event) -> Alert:
        return Alert("resolved", self.time, self.marked(event), self.reason)

    def marked(self, event: Event) -> Event:
        if not self.is_false or event.false_alarm:
            return replace(event, note=self.note)
        note = f" ({self.note})" if self.note else ""
        return replace(
            event,
            title=f"False alarm: {event.title}",
            summary=f"False alarm{note}: {event.summary}",
            false_alarm=True,
            note=self.note,
        )


@dataclass(frozen=True)
class Case:
    """What is closed is not over, unless it was false: its line may well be out."""

    event: Event
    time: datetime  # up to which all of it has been told
    memo: dict[str, Any] = field(default_factory=dict)  # what diagnosis keeps while it lasts
    ending: str = ""  # why it is over
    closing: Closing | None = None
    pages: dict[str, list[str]] = field(default_factory=dict)  # `Page.identity`, by audience

    @classmethod
    def closed(cls, event: Event, closing: Closing) -> "Case":
        return cls(event, closing.time, ending="false" if closing.is_false else "", closing=closing)

    def to_json(self) -> dict[str, Any]:
        """Without what only paging needs."""
        time = format_time(self.time)
        return {
            "event": self.event.to_json(),
            "time": time,
            "memo": self.memo,
            "ending": self.ending,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Case":
        event, time = Event.from_json(stored["event"]), parse_time(stored["time"])
        return cls(event, time, stored["memo"], stored["ending"])
