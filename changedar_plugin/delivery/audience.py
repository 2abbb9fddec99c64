"""The pages of one destination, and when several events share one."""

from collections.abc import Collection, Sequence
from copy import deepcopy
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from ..events.event import Alert, Event, Severity
from ..outputs.destination import reaches
from ..outputs.page import Notice, Page, Status
from ..times import format_time, parse_time


class Audience:
    """Storms are per severity, so that a flood of sensor faults cannot swallow an outage."""

    def __init__(
        self, least: Severity, storm_size: int, span: timedelta, stored: dict[str, Any]
    ) -> None:
        self._least, self._storm_size, self._span = least, storm_size, span
        self.pages = [Page.from_json(page) for page in stored.get("pages", [])]
        # When events were paged lately, and when each severity's latest storm began, with its id.
        self._recent = [(parse_time(time), level) for time, level in stored.get("recent", [])]
        self._storms: dict[str, list[str]] = stored.get("storms", {})

    def to_json(self) -> dict[str, Any]:
        return {
            "pages": [page.to_json() for page in self.pages],
            "recent": [(format_time(time), level) for time, level in self._recent],
            "storms": self._storms,
        }

    def page_of(self, event_id: str) -> Page | None:
        return next((page for page in self.pages if event_id in page.firing), None)

    def lacks(self, event: Event) -> bool:
        return reaches(event, self._least) and not self.page_of(event.id)

    def resume(self, identity: list[str], event: Event) -> None:
        """Go on with a page that another run has sent, without calling anyone again."""
        if not self.page_of(event.id):
            page = Page.resumed(identity, event)
            page = next((p for p in self.pages if p.id == page.id and p.firing), page)
            page.include(event)
            self.pages = [other for other in self.pages if other.id != page.id] + [page]

    def hear(self, time: datetime, alerts: Sequence[Alert], stale: Collection[str]) -> list[Notice]:
        """Take the alerts of one tick. Each page gets at most one notice."""
        paged = {event_id: page for page in self.pages for event_id in page.firing}
        changes: dict[str, tuple[Status, Page, list[Event]]] = {}
        fresh: dict[str, Event] = {}
        for alert in alerts:
            event = alert.event
            fresh.pop(event.id, None)
            if page := paged.get(event.id):
                if alert.status != "resolved":
                    page.include(event)
                else:
                    paged.pop(event.id).firing.remove(event.id)
                    if not page.firing:
                        page.ended, page.reason = time, alert.reason
                        page.latest = replace(page.latest, note=event.note)
                events = changes[page.id][2] if page.id in changes else []
                changes[page.id] = ("resolved" if page.ended else "revised", page, [*events, event])
            elif (
                alert.status != "resolved" and event.id not in stale and reaches(event, self._least)
            ):
                fresh[event.id] = event
        self._recent = [(then, level) for then, level in self._recent if time - then < self._span]
        self._recent += [(time, event.severity) for event in fresh.values()]
        for event in fresh.values():
            page, status = self._page_for(time, event)
            changes.setdefault(page.id, (status, page, []))[2].append(event)
        return [
            Notice(status, time, deepcopy(page), tuple(events))
            for status, page, events in changes.values()
        ]

    def _page_for(self, time: datetime, event: Event) -> tuple[Page, Status]:
        if storm := self._storms.get(event.severity):
            began, storm_id = storm
            for page in self.pages:
                if page.id == storm_id and page.firing and time - parse_time(began) < self._span:
                    page.include(event)
                    return page, "revised"
        page = Page.about(event)
        if sum(level == event.severity for _, level in self._recent) >= self._storm_size:
            page = Page.storm_from(event)
            self._storms[event.severity] = [format_time(time), page.id]
        self.pages = [other for other in self.pages if other.id != page.id] + [page]
        return page, "firing"
