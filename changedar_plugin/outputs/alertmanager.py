"""One instance of Prometheus Alertmanager, through API v2."""

import json
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import Any

from ..config.outputs import Alertmanager
from ..times import format_time
from .destination import Destination, Message, News, Postponed
from .http import Endpoint, rejecting
from .page import Page

# An alert lapses this long after it was last sent. Were it short, stopping changedar would
# announce that the outage is over, and starting it would page again.
HOLD = timedelta(days=1)
TEST_HOLD = timedelta(minutes=6)  # beyond the default group_interval
# Alertmanager tells nobody of an alert that ends within group_wait, 30 seconds by default.
SHORTEST_FIRING = timedelta(seconds=35)
# An end that is not yet past by Alertmanager's clock loses to the end a day ahead that it holds.
CLOCK_SLACK = timedelta(seconds=30)


class AlertmanagerDestination(Destination):
    audience = "alertmanager"

    def __init__(self, url: str, settings: Alertmanager, clock: Callable[[], datetime]) -> None:
        self.name, self.min_severity = f"Alertmanager at {url}", settings.min_severity
        self._endpoint = Endpoint(self.name, url, settings, "outputs.alertmanager")
        self._labels, self._clock = settings.labels, clock
        self._fired: dict[str, datetime] = {}  # when each recent page first got through

    def compose(self, news: News) -> list[Message]:
        notices = news.notices.get("alertmanager", [])
        return [Message(self._message(notice.status, [notice.page])) for notice in notices]

    def remind(self, pages: Sequence[Page]) -> list[Message]:
        # Alertmanager forgets its alerts when it restarts.
        return [Message(self._message("reminder", pages), routine=True)] if pages else []

    def send(self, message: str) -> None:
        content, now = json.loads(message), self._clock()
        alerts, labels = content["alerts"], content["alerts"][0]["labels"]
        self._fired = {
            page: at for page, at in self._fired.items() if at <= now < at + SHORTEST_FIRING
        }
        fired = self._fired.get(labels["event"])
        if content["status"] == "resolved" and fired and content["at"] <= fired.timestamp():
            # It was over before Alertmanager heard of it. The page is late, but must not be lost.
            raise Postponed((fired + SHORTEST_FIRING - now).total_seconds())
        hold = TEST_HOLD if labels["kind"] == "test" else HOLD
        body = [{"endsAt": format_time(now + hold)} | alert for alert in alerts]
        with rejecting(message):
            self._endpoint.request("POST", "/api/v2/alerts", json.dumps(body))
        if content["status"] == "firing":
            self._fired[labels["event"]] = self._clock()

    def check(self) -> str:
        status = self._endpoint.get("/api/v2/status")
        if not isinstance(status, dict) or "versionInfo" not in status:
            raise self._endpoint.unexpected_reply()
        self._endpoint.request("POST", "/api/v2/alerts", "[]")
        return f"version {status['versionInfo'].get('version')}, takes alerts"

    def close(self) -> None:
        self._endpoint.close()

    def _message(self, status: str, pages: Sequence[Page]) -> str:
        alerts = [self._alert(page) for page in pages]
        return json.dumps({"status": status, "at": self._clock().timestamp(), "alerts": alerts})

    def _alert(self, page: Page) -> dict[str, Any]:
        labels = {"grid": page.grid, "event": page.id, "kind": page.kind, "severity": page.severity}
        notes = {"summary": page.title, "description": page.summary}
        event = page.latest
        if page.kind == "storm":
            notes |= {"events": str(len(page.lines)), "events_firing": str(len(page.firing))}
        else:
            notes |= {"elements": ", ".join(event.elements), "score": f"{event.score:g}"}
            notes |= {"current_severity": event.severity, "cause": event.cause}
            for first in event.suspects[:1]:
                notes |= {"suspect": first.element, "suspect_name": first.name}
                notes["probability"] = f"{first.probability:.0%}"
        alert = {
            "labels": {"alertname": "GridEvent"} | labels | self._labels,
            "annotations": notes,
            "startsAt": format_time(page.time),
        }
        if page.ended:
            notes["reason"] = page.reason
            notes |= {"note": event.note} if event.note else {}
            past = self._clock() - CLOCK_SLACK
            alert["endsAt"] = format_time(max(min(page.ended, past), page.time))
        return alert
