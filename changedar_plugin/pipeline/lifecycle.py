"""The life of an event: announced once, perhaps revised under the same id, final, resolved."""

import hashlib
from dataclasses import dataclass, field, fields
from datetime import datetime, timedelta
from typing import Any

from ..diagnose.diagnoser import Diagnosis
from ..events.event import Alert, Event, Finding
from ..times import Timeline, format_time

# Outages and sensor faults end when they are seen to end; the limit covers an end that is missed.
FIRING_TIME = {"outage": timedelta(days=7), "sensor_fault": timedelta(days=7)}
USUAL_FIRING_TIME = timedelta(hours=1)


@dataclass
class Outcome:
    """What some ticks brought."""

    events: list[Event] = field(default_factory=list)  # final
    alerts: list[Alert] = field(default_factory=list)
    scores: list[tuple[datetime, float]] = field(default_factory=list)


@dataclass(frozen=True)
class Pending:
    event: Event
    memo: dict[str, Any]


class Lifecycle:
    """Pending events are filed under the tick of the change that they explain."""

    def __init__(self, grid_name: str, timeline: Timeline) -> None:
        self._grid_name, self._timeline = grid_name, timeline
        self.pending: dict[int, list[Pending]] = {}
        self.firing: dict[str, Event] = {}
        self._outcome = Outcome()

    def collect(self) -> Outcome:
        outcome, self._outcome = self._outcome, Outcome()
        return outcome

    def announce(self, now: int, diagnoses: list[Diagnosis], replaced: list[int]) -> list[Pending]:
        earlier = [item.event for tick in replaced for item in self.pending.pop(tick, [])]
        announced = []
        for diagnosis in diagnoses:
            if self._is_pending(diagnosis.finding):
                continue
            elements = set(diagnosis.finding.elements)
            same = max(earlier, key=lambda old: len(elements & set(old.elements)), default=None)
            if same:
                earlier.remove(same)
            event = self._event(now, diagnosis, same)
            announced.append(Pending(event, diagnosis.memo))
            if event.severity == "info":
                self.resolve(now, event.id, "withdrawn")
            else:
                time, known = self._timeline.time(now), event.id in self.firing
                self._outcome.alerts.append(Alert("revised" if known else "firing", time, event))
                self.firing[event.id] = event
        for event in earlier:
            self.resolve(now, event.id, "withdrawn")
        return announced

    def _is_pending(self, finding: Finding) -> bool:
        """A late sensor can show a switching again, in a region of its own."""
        return bool(finding.suspects) and any(
            item.event.kind == finding.kind and suspect.element == finding.suspects[0].element
            for items in self.pending.values()
            for item in items
            for suspect in item.event.suspects[:1]
        )

    def finalise(self, now: int, event: Event) -> None:
        self._outcome.events.append(event)
        for ended in event.resolves:
            self.resolve(now, ended, "restored")

    def resolve(self, now: int, event_id: str, reason: str) -> None:
        if event := self.firing.pop(event_id, None):
            self._outcome.alerts.append(Alert("resolved", self._timeline.time(now), event, reason))

    def expire(self, now: int) -> None:
        time = self._timeline.time(now)
        open_to_revision = {item.event.id for items in self.pending.values() for item in items}
        for event in list(self.firing.values()):
            overdue = time - event.reported_at >= FIRING_TIME.get(event.kind, USUAL_FIRING_TIME)
            if overdue and event.id not in open_to_revision:
                self.resolve(now, event.id, "expired")

    def _event(self, now: int, diagnosis: Diagnosis, revised: Event | None) -> Event:
        finding, time = diagnosis.finding, self._timeline.time(diagnosis.tick)
        # Events of one tick can share a region, but not a first suspect or a faulty sensor.
        marks = [suspect.element for suspect in finding.suspects[:1]]
        marks += [step.tag for step in finding.sensors if finding.kind == "sensor_fault"]
        identity = "\n".join([format_time(time), finding.kind, *finding.elements, *marks])
        return Event(
            id=revised.id if revised else hashlib.sha256(identity.encode()).hexdigest()[:16],
            grid=self._grid_name,
            time=time,
            reported_at=revised.reported_at if revised else self._timeline.time(now),
            **{part.name: getattr(finding, part.name) for part in fields(Finding)},
        )

    def snapshot(self) -> dict[str, Any]:
        pending = [
            {"tick": tick, "event": item.event.to_json(), "memo": item.memo}
            for tick, items in self.pending.items()
            for item in items
        ]
        return {"pending": pending, "firing": [event.to_json() for event in self.firing.values()]}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.firing = {event["id"]: Event.from_json(event) for event in snapshot["firing"]}
        self.pending = {}
        for item in snapshot["pending"]:
            pending = Pending(Event.from_json(item["event"]), item["memo"])
            self.pending.setdefault(item["tick"], []).append(pending)
