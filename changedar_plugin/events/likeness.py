"""Whether two accounts are of one event, though another window, interval or run gave them."""

from collections.abc import Iterable

from .event import Event

SURE, LIKELY = 0.9, 0.1
# What is an outage to a short window is a transient to a long one.
FAMILIES = {"transient": "outage", "system_wide": "change"}


def counterpart(event: Event, known: Iterable[Event]) -> Event | None:
    """The likest of those that may be this event."""
    return max(
        (other for other in known if _may_be(event, other)),
        key=lambda other: (
            other.id == event.id,
            bool(_suspected(event) & _suspected(other)),
            -abs(other.time - event.time),
            len(set(other.elements) & set(event.elements)),
        ),
        default=None,
    )


def _may_be(one: Event, other: Event) -> bool:
    if len({FAMILIES.get(event.kind, event.kind) for event in (one, other)}) > 1:
        return False
    # Each is dated to within the time that it took to report.
    if abs(one.time - other.time) > max(event.reported_at - event.time for event in (one, other)):
        return False
    if one.kind == "sensor_fault" and one.sensors and other.sensors:
        return not {step.tag for step in one.sensors}.isdisjoint(s.tag for s in other.sensors)
    if _suspected(one) & _suspected(other):
        return True
    are_sure = all(e.suspects and e.suspects[0].probability >= SURE for e in (one, other))
    return not are_sure and not set(one.elements).isdisjoint(other.elements)


def _suspected(event: Event) -> set[str]:
    """By name, which outlasts an export with other indices."""
    likely = [suspect for suspect in event.suspects if suspect.probability >= LIKELY]
    return {suspect.name for suspect in likely or event.suspects[:1]}
