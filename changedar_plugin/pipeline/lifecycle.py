"""The life of an event: announced once, perhaps revised under the same id, final, resolved."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from datetime import datetime, timedelta
from typing import Any

from ..diagnose.belief import Memo, OpenOutage
from ..diagnose.diagnoser import Correction, Diagnosis
from ..events.case import Case
from ..events.event import Alert, Event, Finding
from ..events.likeness import counterpart
from ..times import Timeline, format_time

SWITCHINGS = {"outage", "restoration"}
FIRING_TIME = timedelta(hours=1)  # of the events that have no end to be seen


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
        # What others have told, by id: cases that the readings have yet to reach, and final events.
        self.awaited: dict[str, Case] = {}
        self.familiar: dict[str, Event] = {}
        self._outcome = Outcome()

    def collect(self) -> Outcome:
        outcome, self._outcome = self._outcome, Outcome()
        return outcome

    def standing(self, without: Collection[int] = ()) -> list[tuple[str, Memo]]:
        """The pending events, but for those of some ticks."""
        kept = (items for tick, items in self.pending.items() if tick not in without)
        return [(item.event.id, item.memo) for items in kept for item in items]

    def undecided(self) -> list[tuple[str, Memo]]:
        """The pending events and the early ones."""
        return self.standing() + [(item.event.id, item.memo) for item in self.early]

    def would_lose(self, replaced: list[int], diagnoses: list[Diagnosis]) -> bool:
        """Whether a switching would be withdrawn for a stronger step that is another, or none,
        such as that of a sensor which shows it late."""
        items = [item for tick in replaced for item in self.pending.get(tick, [])]
        told = [item.event.kind for item in items]
        kinds = [diagnosis.finding.kind for diagnosis in diagnoses]
        silenced = {tag for diagnosis in diagnoses for tag in _silenced(diagnosis.memo)}
        if any(own and silenced.isdisjoint(own) for own in (_silenced(i.memo) for i in items)):
            return True
        if "restoration" in told and "restoration" not in kinds:
            return True
        return sum(kind in SWITCHINGS for kind in told) > sum(kind in SWITCHINGS for kind in kinds)

    def announce(self, now: int, diagnoses: list[Diagnosis], replaced: list[int]) -> list[Pending]:
        earlier = [item.event for tick in replaced for item in self.pending.pop(tick, [])]
        announced: list[Pending] = []
        for diagnosis in diagnoses:
            elements = set(diagnosis.finding.elements)
            same = max(earlier, key=lambda old: len(elements & set(old.elements)), default=None)
            if same:
                earlier.remove(same)
            event = self._event(now, diagnosis)
            if same := same or self._forewarned(diagnosis):
                event = replace(event, id=same.id, reported_at=same.reported_at)
            elif known := self._told(event, diagnosis.memo, announced):
                event = replace(event, id=known.id, time=known.time, reported_at=known.reported_at)
            announced.append(Pending(event, diagnosis.memo))
            if self._is_no_news(now, event, diagnosis.memo):
                continue
            if event.severity == "info":
                self.resolve(
                    now, event.id, "restored" if event.kind == "transient" else "withdrawn"
                )
            elif event != self.firing.get(event.id):
                self._fire(now, event, diagnosis.memo)
        for event in earlier:
            self.resolve(now, event.id, "withdrawn")
        return announced

    def _fire(self, now: int, event: Event, memo: Memo) -> None:
        kept: Memo = {part: memo[part] for part in ("outage", "fault") if part in memo}
        alert = Alert("revised", self._timeline.time(now), event, memo=kept)
        is_known, self.firing[event.id] = event.id in self.firing, event
        self._outcome.alerts.append(alert if is_known else replace(alert, status="firing"))

    def _told(self, event: Event, memo: Memo, beside: list[Pending]) -> Event | None:
        """The same event as others have told it; or their outage, if it was still on by then."""
        if not (self.familiar or self.awaited):
            return None
        taken = {key for key, _ in self.undecided()} | {item.event.id for item in beside}
        cases = [c for key, c in self.awaited.items() if key not in taken]
        others = [e for key, e in self.familiar.items() if key not in taken]
        ongoing = (
            case.event
            for case in cases
            if case.event.time <= event.time
            and (not case.ending or event.time < case.time)
            and is_same_place(memo, case.memo)
        )
        unmet = [case.event for case in cases if case.memo or not case.event.lasts]
        return counterpart(event, others + unmet) or next(ongoing, None)

    def _is_no_news(self, now: int, event: Event, memo: Memo) -> bool:
        if case := self.awaited.get(event.id):
            return bool(case.ending) or self._timeline.time(now) <= case.time
        # It may be the true beginning of an outage that others saw only later.
        return event.id not in self.firing and any(
            not case.ending and is_same_place(memo, case.memo) for case in self.awaited.values()
        )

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

    def correct(self, now: int, correction: Correction, memo: Memo) -> None:
        """A final event never changes, but its page does."""
        if event := self.firing.get(correction.event_id):
            summary = f"{correction.sentence} At first: {event.summary.rpartition('At first: ')[2]}"
            self._fire(now, replace(event, suspects=correction.suspects, summary=summary), memo)

    def finalise(self, now: int, event: Event) -> None:
        self._outcome.events.append(event)
        self.familiar.pop(event.id, None)
        if case := self.awaited.get(event.id):  # the belief has it from the readings now
            self.awaited[event.id] = replace(case, memo={})
        for ended in event.resolves:
            self.resolve(now, ended, "restored")

    def resolve(self, now: int, event_id: str, reason: str) -> None:
        if event := self.firing.pop(event_id, None):
            self.awaited.pop(event_id, None)
            self._outcome.alerts.append(Alert("resolved", self._timeline.time(now), event, reason))

    def expire(self, now: int) -> None:
        time = self._timeline.time(now)
        open_to_revision = {item.event.id for items in self.pending.values() for item in items}
        for event in list(self.firing.values()):
            overdue = not event.lasts and time - event.reported_at >= FIRING_TIME
            if overdue and event.id not in open_to_revision:
                self.resolve(now, event.id, "expired")

    def _event(self, now: int, diagnosis: Diagnosis) -> Event:
        finding, time = diagnosis.finding, self._timeline.time(diagnosis.tick)
        # Events of one tick share no first suspect, or failing that no first sensor. The region
        # is no part of the id, as a standby with its own calibration may draw another.
        marks = [one.element for one in finding.suspects] + [one.tag for one in finding.sensors]
        identity = "\n".join([format_time(time), finding.kind, *(marks[:1] or finding.elements)])
        return Event(
            id=hashlib.sha256(identity.encode()).hexdigest()[:16],
            grid=self._grid_name,
            time=time,
            reported_at=self._timeline.time(now),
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
        awaited = [case.to_json() for case in self.awaited.values()]
        return {"pending": pending, "early": early, "firing": firing, "awaited": awaited}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.firing = {event["id"]: Event.from_json(event) for event in snapshot["firing"]}
        self.awaited = {c["event"]["id"]: Case.from_json(c) for c in snapshot.get("awaited", ())}
        self.pending = {}
        self.early = [
            Pending(Event.from_json(i["event"]), i["memo"]) for i in snapshot.get("early", ())
        ]
        for item in snapshot["pending"]:
            pending = Pending(Event.from_json(item["event"]), item["memo"])
            self.pending.setdefault(item["tick"], []).append(pending)


def _silenced(memo: Memo) -> Collection[str]:
    return OpenOutage(**memo["outage"]).silenced if "outage" in memo else ()


def is_same_place(one: Memo, other: Memo) -> bool:
    """Whether two memos are of outages of one element, or of faults of one sensor."""
    dark, others = (set(memo.get("outage", {}).get("dark", ())) for memo in (one, other))
    if dark and dark == others:  # whichever branch each puts it down to
        return True
    return any(
        part in one and part in other and not set(one[part][key]).isdisjoint(other[part][key])
        for part, key in (("outage", "opened"), ("fault", "levels"))
    )
