"""The measurements that are written back to InfluxDB."""

import html
import json
import re
from collections.abc import Iterator
from dataclasses import asdict
from itertools import groupby

from ..events.event import Alert, Event
from ..grid.layout import layout_of
from ..grid.network import Grid
from ..historian import versions
from ..historian.catalogue import list_buckets
from ..historian.connection import Connection, InfluxError
from ..times import epoch_nanoseconds, format_time
from .destination import Destination, Message, News, Rejected
from .http import REJECTIONS
from .line_protocol import Value, point
from .region import region_points

MEASUREMENTS = [
    f"changedar_{name}"
    for name in ("events", "regions", "alerts", "scores", "health", "status", "forecasts")
]
LINES_PER_WRITE = 2_000


class InfluxDestination(Destination):
    name = "InfluxDB"
    joins = 500_000  # InfluxDB 3 takes about a second for a write of any size

    def __init__(self, connection: Connection, network: Grid) -> None:
        self._connection, self._network = connection, network

    def compose(self, news: News) -> list[Message]:
        records, routines = list(_records(news, self._network)), list(_routine(news))
        return [
            Message("\n".join(lines[start : start + LINES_PER_WRITE]), routine)
            for lines, routine in ((records, False), (routines, True))
            for start in range(0, len(lines), LINES_PER_WRITE)
        ]

    def send(self, message: str) -> None:
        # By measurement, because a rejection mostly concerns one.
        lines = sorted(message.split("\n"), key=lambda line: line.partition(",")[0])
        if refused := self._write(lines):
            raise Rejected(next(iter(refused.values())), list(refused))

    def check(self) -> str:
        connection, server = self._connection, self._connection.server
        bucket = connection.settings.output_bucket or connection.settings.bucket
        try:
            if not server.is_first_or_second:
                connection.probe(bucket)  # on 3 even an empty write creates the database
        except InfluxError as error:
            if not (server.is_third and versions.NOT_FOUND.search(str(error))):
                raise
            return self._check_new_database(bucket, server)
        try:
            connection.write([])
        except InfluxError as error:
            # Versions 2 and 3 object to an empty write, once they have accepted the credentials.
            if error.status != 400 or versions.DATABASE_REFUSAL.search(str(error)):
                raise
        return f'may write to "{bucket}"'

    def _check_new_database(self, bucket: str, server: versions.Version) -> str:
        absent = f'InfluxDB has no database "{bucket}", and will not create it:'
        if not versions.THIRD_DATABASE_NAME.fullmatch(bucket):
            raise InfluxError(f"{absent} a name may hold only letters, digits, _ and -.")
        names = list_buckets(self._connection) if server.build.lower() == "core" else []
        if len(names) >= versions.CORE_DATABASES:
            raise InfluxError(f"{absent} Core is at its limit of databases: {', '.join(names)}.")
        return f'"{bucket}" is not there yet; the first write creates it, if the token may'

    def _write(self, lines: list[str]) -> dict[str, str]:
        """The lines that were rejected, with the reason for each.

        One bad point makes some versions drop the whole request, and none says reliably which it
        was. So halve until it stands alone: writing a point again changes nothing.
        """
        try:
            self._connection.write(lines)
        except InfluxError as error:
            reason = str(error)
            if error.status not in REJECTIONS and "partial write" not in reason:
                raise
            # A reply may quote the line, and so a bus's name.
            about = versions.DATABASE_REFUSAL.search(reason)
            if about and not any(about[0] in line for line in lines):
                advice = "Name another database in influxdb.output_bucket."
                raise InfluxError(f"{reason} {advice}", error.status) from None
            if len(lines) == 1 or re.search(rf"dropped={len(lines)}\b", reason):
                return dict.fromkeys(lines, reason)
            half = len(lines) // 2
            return self._write(lines[:half]) | self._write(lines[half:])
        return {}


def _records(news: News, network: Grid) -> Iterator[str]:
    # Points with the same tags and time overwrite each other; the tag `slot` keeps them apart.
    for event, slot in news.events:
        if event.id in news.recorded:
            continue
        time = epoch_nanoseconds(event.time)
        fields = _fields(event) | _annotation(event) | {"planned": event.planned}
        yield point("changedar_events", _tags(event, slot), fields, time)
        yield from region_points(network, event, slot)
    for moment, alerts in groupby(news.alerts, key=lambda alert: alert.time):
        for slot, alert in enumerate(alerts):
            tags = _tags(alert.event, slot) | {"status": alert.status, "place": _place(alert.event)}
            fields = _fields(alert.event) | {"live": news.live, "reason": alert.reason}
            fields["event_time"] = format_time(alert.event.time)
            fresh = news.live and alert.event.id not in news.stale
            fields["pages"] = fresh and alert.status == "firing"
            fields |= {"note": alert.event.note} if alert.event.note else {}
            if news.live:
                fields["paged_as"] = json.dumps(news.pages.get(alert.event.id, {}))
                fields["record"] = _record(alert, network)
            yield point("changedar_alerts", tags, fields, epoch_nanoseconds(moment))


def _record(alert: Alert, network: Grid) -> str:
    """What the ledger needs beyond the fields, so that another run can see the event to its end."""
    event, outage = alert.event.to_json(), alert.memo.get("outage", {})
    keys = [suspect.element for suspect in alert.event.suspects]
    keys += [key for part in ("opened", "suspects", "dark") for key in outage.get(part, ())]
    told = {part: event[part] for part in ("title", "suspects", "sensors", "planned")}
    record = {"event": told, "memo": alert.memo, "layout": layout_of(network, keys)}
    return json.dumps(record, separators=(",", ":"))


def _routine(news: News) -> Iterator[str]:
    grid = {"grid": news.grid}
    for moment, score in news.scores:
        fields = {"score": float(score), "sensors_judged": news.judged.get(moment, 0)}
        yield point("changedar_scores", grid, fields, epoch_nanoseconds(moment))
    if news.health:
        health = asdict(news.health)
        time = epoch_nanoseconds(health.pop("time"))
        yield point("changedar_health", grid, health, time)
    if status := news.status:
        parts = status.parts().items()
        texts = {
            name.lower().replace(" ", "_"): " | ".join(lines) or "none" for name, lines in parts
        }
        yield point("changedar_status", grid, texts, epoch_nanoseconds(status.time))


def _tags(event: Event, slot: int) -> dict[str, str]:
    return {"grid": event.grid, "kind": event.kind, "severity": event.severity, "slot": str(slot)}


def _place(event: Event) -> str:
    """A tag, as a Grafana alert can name nothing else. The grid's size bounds its values."""
    return next(iter([*(suspect.name for suspect in event.suspects), *event.elements]), "")


def _fields(event: Event) -> dict[str, Value]:
    fields: dict[str, Value] = {
        "id": event.id,
        "score": float(event.score),
        "summary": event.summary,
        "elements": ",".join(event.elements),
        "reported_at": format_time(event.reported_at),
        "cause": event.cause,
    }
    if event.suspects:
        first = event.suspects[0]
        fields |= {"suspect": first.element, "suspect_name": first.name}
        fields["probability"] = float(first.probability)
    return fields


def _annotation(event: Event) -> dict[str, Value]:
    """Grafana shows title and text as HTML, and splits the tags at commas."""
    labels = [event.grid, event.kind, event.severity, *(s.element for s in event.suspects[:1])]
    labels += ["planned"] if event.planned else []
    return {
        "title": html.escape(event.title, quote=False),
        "text": html.escape(event.summary, quote=False),
        "tags": ",".join(dict.fromkeys(label.replace(",", " ") for label in labels)),
    }
