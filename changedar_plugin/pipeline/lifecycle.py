"""The life of an event: announced once, perhaps revised under the same id, final, resolved."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from datetime import datetime, timedelta
from typing import Any

from ..diagnose.belief import Memo
from ..diagnose.diagnoser import Correction, Diagnosis
from ..events.event import Alert, Event, Finding
from ..times import Timeline, format_time

# Outages and sensor faults end when they are seen to end; the limit covers an end that is missed.
FIRING_TIME = {"outage": timedelta(days=7), "sensor_fault": timedelta(days=7)}
SWITCHINGS = {"outage", "restoration"}
USUAL_FIRING_TIME = timedelta(hours=1)


@dataclass
class Outcome:
    """What some ticks brought."""

    events: list[Event] = field(default_factory=list)  # final
    alerts: list[Alert] = field(default_factory=list)
    scores: list[tuple[datetime, float]] = field(default_factory=list)
    judged: dict[datetime, int] = field(default_factory=dict)  # how many sensors, at each score


@dataclass(frozen=True)
class Pending:
    event: Event
    memo: Memo


class Lifecycle:
    """Pending events are filed under the tick of the change that they explain."""

    def __init__(self, grid_name: str, timeline: Timeline) -> None:
        self._grid_name, self._timeline = grid_name, timeline
        self.pending: dict[int, list[Pending]] = {}
        self.early: list[Pending] = []  # announced before their window was over
        self.firing: dict[str, Event] = {}
        self._outcome = Outcome()

    def collect(self) -> Outcome:
        outcome, self._outcome = self._outcome, Outcome()
        return outcome

    def standing(self, without: Collection[int] = ()) -> list[tuple[str, Memo]]:
        """The pending events, but for those of some ticks."""
        kept = (items for tick, items in self.pending.items() if tick not in without)
        return [(item.event.id, item.memo) for items in kept for item in items]

    def would_lose(self, replaced: list[int], diagnoses: list[Diagnosis]) -> bool:
        """Whether a switching would be withdrawn for a stronger step that is none, such as that of
        a sensor which shows it late."""
        told = [item.event.kind for tick in replaced for item in self.pending.get(tick, [])]
        kinds = [diagnosis.finding.kind for diagnosis in diagnoses]
        return sum(kind in SWITCHINGS for kind in told) > sum(kind in SWITCHINGS for kind in kinds)

    def announce(self, now: int, diagnoses: list[Diagnosis], replaced: list[int]) -> list[Pending]:
        earlier = [item.event for tick in replaced for item in self.pending.pop(tick, [])]
        announced = []
        for diagnosis in diagnoses:
            elements = set(diagnosis.finding.elements)
            same = max(earlier, key=lambda old: len(elements & set(old.elements)), default=None)
            if same:
                earlier.remove(same)
            event = self._event(now, diagnosis, same or self._forewarned(diagnosis))
            announced.append(Pending(event, diagnosis.memo))
            if event.severity == "info":
                self.resolve(
                    now, event.id, "restored" if event.kind == "transient" else "withdrawn"
                )
            elif event != self.firing.get(event.id):
                time, known = self._timeline.time(now), event.id in self.firing
                self._outcome.alerts.append(Alert("revised" if known else "firing", time, event))
                self.firing[event.id] = event
        for event in earlier:
            self.resolve(now, event.id, "withdrawn")
        return announced

    def _forewarned(self, diagnosis: Diagnosis) -> Event | None:
        """The early event of which this is the full account, if there is one."""
        finding, time = diagnosis.finding, self._timeline.time(diagnosis.tick)
        for item in self.early if finding.kind in ("outage", "transient") else ():
            is_near = abs(item.event.time - time) <= self._timeline.interval
            # A voltage that is polled seldom goes dark late.
            is_near |= [s.element for s in finding.suspects[:1]] == [item.event.suspects[0].element]
            if is_near and not set(finding.elements).isdisjoint(item.event.elements):
                self.early.remove(item)
                return item.event
        return None

    def withdraw_early(self, now: int, tick: int) -> None:
        """Those from before `tick`, which their whole window has not borne out."""
        for item in [i for i in self.early if i.event.time < self._timeline.time(tick)]:
            self.early.remove(item)
            self.resolve(now, item.event.id, "withdrawn")

    def correct(self, now: int, correction: Correction) -> None:
        """A final event never changes, but its page does."""
        if event := self.firing.get(correction.event_id):
            summary = f"{correction.sentence} At first: {event.summary.rpartition('At first: ')[2]}"
            self.firing[event.id] = event = replace(
                event, suspects=correction.suspects, summary=summary
            )
            self._outcome.alerts.append(Alert("revised", self._timeline.time(now), event))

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
        early = [{"event": item.event.to_json(), "memo": item.memo} for item in self.early]
        firing = [event.to_json() for event in self.firing.values()]
        return {"pending": pending, "early": early, "firing": firing}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.firing = {event["id"]: Event.from_json(event) for event in snapshot["firing"]}
        self.pending = {}
        self.early = [
            Pending(Event.from_json(i["event"]), i["memo"]) for i in snapshot.get("early", ())
        ]
        for item in snapshot["pending"]:
            pending = Pending(Event.from_json(item["event"]), item["memo"])
            self.pending.setdefault(item["tick"], []).append(pending)
