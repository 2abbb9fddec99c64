"""Which event reports which label, and which report nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

from ..events.event import Event
from ..events.wording import worth_naming
from .labels import MAP_ERRORS, SWITCHING, KnownEvent

FAULT_TICKS = 60  # a stuck or silent sensor shows only after a while


@dataclass(frozen=True)
class Comparison:
    matches: list[tuple[KnownEvent, Event | None]]  # for each label that ought to be found
    unseen: list[tuple[KnownEvent, Event | None]]  # for each that is not visible
    true_alarms: list[Event]
    false_alarms: list[Event]
    excused: list[Event]  # alarms for what is not visible, or for a line that was out all along
    wrongly_blamed: list[Event]


def is_alarm(event: Event, transients: bool = False) -> bool:
    """A claim about the grid that somebody may act on; with `transients`, any of those too."""
    if transients and event.kind == "transient":
        return True
    return event.kind in SWITCHING or (event.severity != "info" and event.kind != "sensor_fault")


def rank(label: KnownEvent, event: Event) -> float:
    suspects = [suspect.element for suspect in event.suspects]
    return suspects.index(label.element) + 1 if label.element in suspects else float("inf")


def match(
    label: KnownEvent, events: Sequence[Event], interval: timedelta, tolerance: int = 1
) -> Event | None:
    """The event that reports a label, if any. One event can report several elements."""
    offsets = [((event.time - label.time) / interval, event) for event in events]
    if label.is_sensor_fault:
        fitting = [
            event
            for offset, event in offsets
            if event.kind == "sensor_fault" and label.element in event.elements
            if -tolerance <= offset <= FAULT_TICKS
        ]
    else:
        near = [event for offset, event in offsets if abs(offset) <= tolerance]
        fitting = [event for event in near if is_alarm(event, label.kind == "transient")]
    return min(fitting, key=lambda event: rank(label, event), default=None)


def compare(
    events: Sequence[Event], labels: Sequence[KnownEvent], interval: timedelta, tolerance: int = 1
) -> Comparison:
    pairs = [(x, match(x, events, interval, tolerance)) for x in labels if x.is_event]
    matches = [(label, event) for label, event in pairs if label.visible]
    # Most transients page nobody, so they are held against the labels only if those list some.
    transients = any(label.kind == "transient" for label in labels)
    alarms = [event for event in events if is_alarm(event, transients)]
    true = {event.id: event for label, event in matches if event and not label.is_sensor_fault}
    others = list(alarms)
    for event in true.values():
        others.remove(event)
    excused, unseen = [], [(label, event) for label, event in pairs if not label.visible]
    for label in labels:
        if label.kind == "map_out_of_service":
            report = next((event for event in others if _reports_out(event, label.element)), None)
        elif label.is_event and not label.visible:
            report = match(label, others, interval, tolerance)
        else:
            continue
        if report:
            others.remove(report)
            excused.append(report)
    broken = {x.element for x in labels if x.is_sensor_fault or x.kind in MAP_ERRORS}
    blamed = [event for event in events if event.kind == "sensor_fault"]
    wrongly_blamed = [event for event in blamed if broken.isdisjoint(event.elements)]
    return Comparison(matches, unseen, list(true.values()), others, excused, wrongly_blamed)


def _reports_out(event: Event, line: str) -> bool:
    """Its summary must name the line: a long list of suspects would excuse anything."""
    named = worth_naming(event.suspects)
    return event.kind == "outage" and any(suspect.element == line for suspect in named)
