"""Who is paged about what. Nothing here sends: it turns alerts into notices for each audience."""

import logging
from collections.abc import Collection, Sequence
from copy import deepcopy
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby
from typing import Any

from ..config.settings import Config
from ..events.event import Alert, Event, Severity
from ..outputs.destination import Destination, News, reaches
from ..outputs.page import Notice, Page, Status
from ..pipeline.maintenance import Maintenance
from ..times import format_duration, format_time, parse_time

STORM_SPAN = timedelta(minutes=5)
REMIND_OF_AN_END = timedelta(minutes=5)
log = logging.getLogger(__name__)


class Audience:
    """The pages of one destination. Storms are per severity, so that a flood of sensor faults
    cannot swallow an outage."""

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


class Pager:
    """Made from the stored state and saved with the notices, so a crash repeats no page."""

    def __init__(
        self,
        config: Config,
        maintenance: Maintenance,
        destinations: Sequence[Destination],
        stored: dict[str, Any],
    ) -> None:
        self._maintenance, self._stale_after = maintenance, config.outputs.stale_after
        self._usual_delay = config.interval + config.settle
        # The ids of events that are not over, and were held back.
        self._planned: set[str] = set(stored.get("planned", []))
        self._stale: set[str] = set(stored.get("stale", []))
        span, known = max(STORM_SPAN, 2 * config.interval), stored.get("audiences", {})
        self.audiences = {
            to.audience: Audience(
                to.min_severity, config.outputs.storm_size, span, known.get(to.audience, {})
            )
            for to in destinations
            if to.audience
        }

    def to_json(self) -> dict[str, Any]:
        audiences = {name: audience.to_json() for name, audience in self.audiences.items()}
        return {
            "planned": sorted(self._planned),
            "stale": sorted(self._stale),
            "audiences": audiences,
        }

    def unplanned(self, alerts: Sequence[Alert]) -> list[Alert]:
        """The alerts without those of planned work. What has fired goes on to its end."""
        kept = []
        for alert in alerts:
            event = alert.event
            if alert.status == "firing" or event.id in self._planned:
                self._planned.discard(event.id)
                if alert.status == "resolved":
                    continue
                if self._maintenance.marked(event).planned:
                    self._planned.add(event.id)
                    continue
                alert = replace(alert, status="firing")
            kept.append(alert)
        return kept

    def news(self, grid: str, alerts: Sequence[Alert], now: datetime) -> News:
        """What a live run has to tell of these alerts."""
        self.forget_ended(now)
        news = News(grid, live=True, alerts=self.unplanned(alerts), stale=set(self._stale))
        for alert in news.alerts:
            event = alert.event
            if alert.status == "resolved":
                self._stale.discard(event.id)
            elif now - alert.time > self._usual_delay + self._stale_after:
                self._stale.add(event.id)
                news.stale.add(event.id)
                if self.audiences and alert.status == "firing":
                    log.warning(
                        "Not paged, as it is more than %s old by this machine's clock: %s %s",
                        format_duration(self._stale_after),
                        format_time(event.time),
                        event.title,
                    )
        news.notices = {name: [] for name in self.audiences}
        for time, group in groupby(news.alerts, lambda alert: alert.time):
            together = list(group)
            for name, audience in self.audiences.items():
                news.notices[name] += audience.hear(time, together, news.stale)
        return news

    def forget_ended(self, now: datetime) -> None:
        oldest = now - self._usual_delay - REMIND_OF_AN_END
        for audience in self.audiences.values():
            audience.pages = [p for p in audience.pages if not p.ended or p.ended > oldest]

    def abandon(self, now: datetime) -> dict[str, list[Notice]]:
        """End every page, because whatever would have ended them has been forgotten."""
        time = now - self._usual_delay  # safely past, also by a receiver's clock
        notices: dict[str, list[Notice]] = {name: [] for name in self.audiences}
        for name, audience in self.audiences.items():
            for page in audience.pages:
                if not page.ended:
                    page.firing, page.ended, page.reason = [], time, "expired"
                    notices[name].append(Notice("resolved", time, page, (page.latest,)))
        return notices
