"""The four measurements that are written back to InfluxDB."""

import html
from collections.abc import Iterator
from dataclasses import asdict
from itertools import groupby

from ..diagnose.event import Event
from ..historian.connection import Connection
from ..times import epoch_nanoseconds, format_time
from .destination import News
from .line_protocol import Value, point

LINES_PER_WRITE = 2_000


class InfluxDestination:
    name = "influxdb"

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def compose(self, news: News) -> list[str]:
        lines = list(_points(news))
        starts = range(0, len(lines), LINES_PER_WRITE)
        return ["\n".join(lines[start : start + LINES_PER_WRITE]) for start in starts]

    def send(self, message: str) -> None:
        self._connection.write([message])


def _points(news: News) -> Iterator[str]:
    # Points with the same tags and time overwrite each other; the tag `slot` keeps them apart.
    grid = {"grid": news.grid}
    for event, slot in news.events:
        time = epoch_nanoseconds(event.time)
        yield point(
            "changedar_events", _tags(event, slot), _fields(event) | _annotation(event), time
        )
    for moment, alerts in groupby(news.alerts, key=lambda alert: alert.time):
        for slot, alert in enumerate(alerts):
            tags = _tags(alert.event, slot) | {"status": alert.status}
            fields = _fields(alert.event) | {"live": news.live, "reason": alert.reason}
            fields["event_time"] = format_time(alert.event.time)
            yield point("changedar_alerts", tags, fields, epoch_nanoseconds(moment))
    for moment, score in news.scores:
        yield point("changedar_scores", grid, {"score": float(score)}, epoch_nanoseconds(moment))
    if news.health:
        health = asdict(news.health)
        time = epoch_nanoseconds(health.pop("time"))
        yield point("changedar_health", grid, health, time)


def _tags(event: Event, slot: int) -> dict[str, str]:
    return {"grid": event.grid, "kind": event.kind, "severity": event.severity, "slot": str(slot)}


def _fields(event: Event) -> dict[str, Value]:
    fields: dict[str, Value] = {
        "id": event.id,
        "score": float(event.score),
        "summary": event.summary,
        "elements": ",".join(event.elements),
        "reported_at": format_time(event.reported_at),
    }
    if event.suspects:
        first = event.suspects[0]
        fields |= {"suspect": first.element, "suspect_name": first.name}
        fields["probability"] = float(first.probability)
    return fields


def _annotation(event: Event) -> dict[str, Value]:
    """Grafana shows title and text as HTML, and splits the tags at commas."""
    labels = [event.grid, event.kind, event.severity, *(s.element for s in event.suspects[:1])]
    return {
        "title": html.escape(event.title, quote=False),
        "text": html.escape(event.summary, quote=False),
        "tags": ",".join(dict.fromkeys(label.replace(",", " ") for label in labels)),
    }
