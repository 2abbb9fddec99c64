"""Score events against labels."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median

from ..errors import InputError, suggestion
from ..events.event import Event
from ..tables.table import read_records, read_text
from ..times import parse_time

SWITCHING = ("outage", "restoration")
LABEL_KINDS = (*SWITCHING, "change", "system_wide", "transient")
FAULT_TICKS = 60  # a stuck or silent sensor shows only after a while


@dataclass(frozen=True)
class KnownEvent:
    time: datetime
    kind: str
    element: str

    @property
    def is_sensor_fault(self) -> bool:
        return self.kind.startswith("sensor_")


def read_labels(path: Path) -> list[KnownEvent]:
    labels = []
    for line, record in read_records(path, ("time", "kind", "element")):
        kind = record["kind"].lower()
        try:
            if kind not in LABEL_KINDS and not kind.startswith("sensor_"):
                raise ValueError(f'"{kind}" is not a kind of event.{suggestion(kind, LABEL_KINDS)}')
            labels.append(KnownEvent(parse_time(record["time"]), kind, record["element"]))
        except ValueError as error:
            raise InputError(f"{path} line {line}: {error}") from None
    return labels


def read_events(path: Path) -> list[Event]:
    events = []
    for line, text in enumerate(read_text(path).split("\n"), 1):
        try:
            events += [Event.from_json(json.loads(text))] if text.strip() else []
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{path} line {line}: this is not an event from changedar.") from None
    return events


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


def evaluate(
    events: Sequence[Event], labels: Sequence[KnownEvent], interval: timedelta, tolerance: int = 1
) -> dict[str, float | None]:
    """The figures of docs/accuracy.md. A share of nothing is None."""
    matches = [(label, match(label, events, interval, tolerance)) for label in labels]
    changes = sum(not label.is_sensor_fault for label in labels)
    found = [(label, event) for label, event in matches if event and not label.is_sensor_fault]
    caught = [event for label, event in matches if event and label.is_sensor_fault]
    # Most transients page nobody, so they are held against the labels only if those list some.
    transients = any(label.kind == "transient" for label in labels)
    alarms = sum(is_alarm(event, transients) for event in events)
    true_alarms = len({event.id for _, event in found})
    blamed = [event for event in events if event.kind == "sensor_fault"]
    broken = {label.element for label in labels if label.is_sensor_fault}
    precision, recall = true_alarms / max(alarms, 1), len(found) / max(changes, 1)
    delays = [(event.reported_at - label.time) / interval for label, event in found]
    return {
        "f": _share(2 * precision * recall, precision + recall or 1) if changes else None,
        "changes": changes,
        "found": len(found),
        "false_alarms": alarms - true_alarms,
        "right_kind": _share(sum(event.kind == label.kind for label, event in found), changes),
        "top1": _share(sum(rank(*pair) == 1 for pair in found), changes),
        "top3": _share(sum(rank(*pair) <= 3 for pair in found), changes),
        "delay_ticks": median(delays) if delays else None,
        "sensor_faults_found": _share(len(caught), len(labels) - changes),
        "sensors_wrongly_blamed": sum(broken.isdisjoint(event.elements) for event in blamed),
        "info_events": len(events) - alarms - len(blamed),
    }


def _share(part: float, whole: float) -> float | None:
    return round(part / whole, 3) if whole else None
