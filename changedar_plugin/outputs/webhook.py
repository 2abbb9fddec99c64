"""A JSON webhook."""

import hashlib
import hmac
import json
from collections.abc import Callable
from datetime import datetime

from ..config.outputs import Webhook
from ..times import format_time
from .destination import Destination, Message, News
from .http import Endpoint, rejecting
from .page import Notice

MOST_EVENTS = 100


class WebhookDestination(Destination):
    def __init__(self, name: str, settings: Webhook, clock: Callable[[], datetime]) -> None:
        self.name = self.audience = name
        self.min_severity, self._secret, self._clock = settings.min_severity, settings.secret, clock
        url = settings.url.get_secret_value()
        self._endpoint = Endpoint(name, url, settings, "outputs.webhooks")

    def compose(self, news: News) -> list[Message]:
        return [Message(_body(notice)) for notice in news.notices.get(self.name, [])]

    def send(self, message: str) -> None:
        headers = {"Idempotency-Key": json.loads(message)["key"]}
        if self._secret:
            # The time is signed too, so that a receiver can refuse a replay.
            seconds = str(int(self._clock().timestamp()))
            key, signed = self._secret.get_secret_value().encode(), f"{seconds}.{message}".encode()
            headers["X-Changedar-Timestamp"] = seconds
            headers["X-Changedar-Signature"] = f"sha256={hmac.digest(key, signed, 'sha256').hex()}"
        with rejecting(message):
            self._endpoint.request("POST", "", message, headers)

    def check(self) -> str:
        self._endpoint.connect()
        return "connects; only a test alert can try its path and credentials"

    def close(self) -> None:
        self._endpoint.close()


def _body(notice: Notice) -> str:
    page, time = notice.page, format_time(notice.time)
    identity = json.dumps([page.grid, page.id, notice.status, time])
    return json.dumps(
        {
            "version": 1,
            "key": hashlib.sha256(identity.encode()).hexdigest()[:32],
            "status": notice.status,
            "reason": page.reason,
            "grid": page.grid,
            "id": page.id,
            "kind": page.kind,
            "severity": page.severity,
            "started_at": format_time(page.time),
            "changed_at": time,
            "title": page.title,
            "summary": page.summary,
            "event_count": len(page.lines),
            "events": [event.to_json() for event in notice.events[:MOST_EVENTS]],
        }
    )
