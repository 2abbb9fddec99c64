"""Score events against labels."""

import json
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from statistics import median

from ..errors import InputError
from ..events.event import Event
from ..tables.table import read_text
from .labels import KnownEvent, read_labels
from .matching import Comparison, compare, match, rank

__all__ = ["KnownEvent", "claims", "evaluate", "match", "read_events", "read_labels"]

LIKELY, SURE = 0.5, 0.9


def read_events(path: Path) -> list[Event]:
    events = []
    for line, text in enumerate(read_text(path).split("\n"), 1):
        try:
            events += [Event.from_json(json.loads(text))] if text.strip() else []
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{path} line {line}: this is not an event from changedar.") from None
    return events


def evaluate(
    events: Sequence[Event], labels: Sequence[KnownEvent], interval: timedelta, tolerance: int = 1
) -> dict[str, float | None]:
    """The figures of docs/accuracy.md. A share of nothing is None."""
    outcome = compare(events, labels, interval, tolerance)
    faults = [event for label, event in outcome.matches if label.is_sensor_fault]
    changes = len(outcome.matches) - len(faults)
    found = [(x, event) for x, event in outcome.matches if event and not x.is_sensor_fault]
    right_kind = [(label, event) for label, event in found if event.kind == label.kind]
    alarms = len(outcome.true_alarms) + len(outcome.false_alarms)
    blamed = sum(event.kind == "sensor_fault" for event in events)
    precision, recall = len(outcome.true_alarms) / max(alarms, 1), len(found) / max(changes, 1)
    delays = [(event.reported_at - label.time) / interval for label, event in found]
    sure = [right for chance, right in claims(outcome) if chance >= SURE]
    return {
        "f": _share(2 * precision * recall, precision + recall or 1) if changes else None,
        "changes": changes,
        "found": len(found),
        "false_alarms": len(outcome.false_alarms),
        "right_kind": _share(len(right_kind), changes),
        "top1": _share(sum(rank(*pair) == 1 for pair in found), changes),
        "top3": _share(sum(rank(*pair) <= 3 for pair in found), changes),
        "named": _share(sum(_is_named(*pair) for pair in right_kind), changes),
        "listed": _share(sum(rank(*pair) <= len(pair[1].suspects) for pair in right_kind), changes),
        "sure": len(sure),
        "surely_wrong": sure.count(False),
        "left_open": _left_open(events, labels),
        "delay_ticks": median(delays) if delays else None,
        "sensor_faults_found": _share(sum(event is not None for event in faults), len(faults)),
        "sensors_wrongly_blamed": len(outcome.wrongly_blamed),
        "info_events": len(events) - alarms - len(outcome.excused) - blamed,
    }


def claims(outcome: Comparison) -> list[tuple[float, bool]]:
    """For each alarm with suspects, the first one's probability, and whether it was right.

    That takes the right element and the right kind. A false alarm is never right.
    """
    right = {
        event.id
        for label, event in (*outcome.matches, *outcome.unseen)
        if event and event.kind == label.kind and rank(label, event) == 1
    }
    alarms = [(event, event.id in right) for event in outcome.true_alarms]
    alarms += [(event, False) for event in outcome.false_alarms]
    return [
        (event.suspects[0].probability, is_right) for event, is_right in alarms if event.suspects
    ]


def _is_named(label: KnownEvent, event: Event) -> bool:
    likely = [suspect.element for suspect in event.suspects if suspect.probability > LIKELY]
    return rank(label, event) == 1 or label.element in likely


def _left_open(events: Sequence[Event], labels: Sequence[KnownEvent]) -> int:
    out = set[str]()
    for label in sorted(labels, key=lambda label: label.time):
        if label.kind in ("outage", "map_out_of_service"):
            out.add(label.element)
        elif label.kind == "restoration" and label.visible:  # else nobody could know of it
            out.discard(label.element)
    resolved = {ended for event in events for ended in event.resolves}
    return sum(
        out.isdisjoint(suspect.element for suspect in event.suspects)
        for event in events
        if event.kind == "outage" and event.id not in resolved
    )


def _share(part: float, whole: float) -> float | None:
    return round(part / whole, 3) if whole else None
