"""Annotations through Grafana's HTTP API: one for each event, kept up to date."""

import html
import json
from typing import Any
from urllib.parse import urlencode

from ..config.outputs import Grafana
from ..events.event import Event
from ..replies import ServerError
from ..times import epoch_nanoseconds
from .destination import Destination, Message, News, reaches
from .http import Endpoint, rejecting

PATH = "/api/annotations"
PERMISSIONS = [f"annotations:{verb}" for verb in ("read", "create", "write", "delete")]
ORGANISATION_SCOPES = {"*", "annotations:*", "annotations:type:*", "annotations:type:organization"}
LONGEST_TAG = 90  # Grafana's column holds 100 characters
VOID = ("withdrawn", "duplicate")


class GrafanaDestination(Destination):
    name = "Grafana"

    def __init__(self, settings: Grafana) -> None:
        self.min_severity, self._dashboard = settings.min_severity, settings.dashboard_uid
        self._endpoint = Endpoint(
            f"Grafana at {settings.url}", settings.url, settings, "outputs.grafana"
        )

    def compose(self, news: News) -> list[Message]:
        # Annotated when announced, so that whoever is paged finds it on the dashboard.
        changes = [
            (alert.event, alert.reason not in VOID)
            for alert in news.alerts
            if news.live and (alert.status != "resolved" or alert.reason in (*VOID, "false"))
        ]
        changes += [(event, True) for event, _ in news.events]
        latest = {event.id: (event, stands) for event, stands in changes}
        return [
            Message(json.dumps({"find": _identity(event), "annotation": stands and _body(event)}))
            for event, stands in latest.values()
            if reaches(event, self.min_severity)
        ]

    def send(self, message: str) -> None:
        content = json.loads(message)
        annotation = content["annotation"]
        # Every POST adds a row, and the reply to an earlier one may have been lost: look first.
        found = self._search(content["find"])
        with rejecting(message):
            if annotation and found:
                self._endpoint.request("PATCH", f"{PATH}/{found.pop(0)}", json.dumps(annotation))
            elif annotation:
                place = {"dashboardUID": self._dashboard} if self._dashboard else {}
                self._endpoint.request("POST", PATH, json.dumps(annotation | place))
        # What remains was withdrawn, or comes from a POST that outlasted its own retry.
        for number in found:
            self._endpoint.request("DELETE", f"{PATH}/{number}")

    def check(self) -> str:
        self._search(["changedar"])
        try:
            granted = self._endpoint.get("/api/access-control/user/permissions")
        except ServerError as error:
            if error.status != 404:
                raise
            return "may read annotations; only a test alert can try writing"
        if lacking := [name for name in PERMISSIONS if not self._allows(granted, name)]:
            raise ServerError(
                f"Grafana: the credentials lack {', '.join(lacking)}. Give them the role Editor."
            )
        return "may read, create, change and delete annotations"

    def _allows(self, granted: dict[str, list[str]], action: str) -> bool:
        """A Viewer has every action too, but only on the dashboards that it may edit."""
        scopes = set(granted.get(action) or ())
        if scopes & ORGANISATION_SCOPES:
            return True
        if not (self._dashboard and scopes):
            return False
        # Which folder the dashboard is in is not known here.
        places = ("dashboards:*", "dashboards:uid:*", f"dashboards:uid:{self._dashboard}")
        scopes.update(granted.get("dashboards:write") or ())
        return any(scope in places or scope.startswith("folders:") for scope in scopes)

    def close(self) -> None:
        self._endpoint.close()

    def _search(self, tags: list[str]) -> list[int]:
        rows = self._endpoint.get(f"{PATH}?{urlencode({'tags': tags, 'type': 'annotation'}, True)}")
        try:
            numbers = [int(row["id"]) for row in rows if set(tags) <= set(row["tags"])]
        except (KeyError, TypeError, ValueError):
            raise self._endpoint.unexpected_reply() from None
        # Never 0: deleting that id removes all of an organisation's annotations.
        return sorted(number for number in numbers if number > 0)


def _identity(event: Event) -> list[str]:
    return [_tag("grid", event.grid), _tag("event", event.id)]


def _body(event: Event) -> dict[str, Any]:
    time = epoch_nanoseconds(event.time) // 1_000_000
    tags = ["changedar", event.kind, event.severity, *(["planned"] if event.planned else [])]
    tags += ["false"] if event.false_alarm else []
    tags += [_tag(*suspect.element.split(":", 1)) for suspect in event.suspects[:1]]
    return {
        "time": time,
        "timeEnd": time,
        "text": html.escape(event.summary, quote=False),  # Grafana shows it as HTML
        "tags": tags + _identity(event),
    }


def _tag(key: str, value: str) -> str:
    """Grafana trims a tag, and drops all that follows a second colon."""
    return f"{key}:{' '.join(value.replace(':', ' ').split())}"[:LONGEST_TAG].strip()
