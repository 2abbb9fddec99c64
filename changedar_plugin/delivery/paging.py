"""Who is paged about what. Nothing here sends: it turns alerts into notices for each audience.

Alerts page at once. Whatever they leave uncovered, `review` pages when the run is up to date.
"""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby
from typing import Any

from ..config.settings import Config
from ..events.case import Case, Closing
from ..events.event import Alert, Event
from ..outputs.destination import Destination, News
from ..pipeline.maintenance import Maintenance
from ..pipeline.status import Affairs
from ..times import format_duration, format_time, parse_time
from .audience import Audience
from .expectations import Expectations

STORM_SPAN = timedelta(minutes=5)
REMIND_OF_AN_END = timedelta(minutes=5)
# What is still open is recorded again, so that no search for it has to go far back.
RESTATE_AFTER = timedelta(days=1)
MOST_REMEMBERED = 500  # of the events that are over
log = logging.getLogger(__name__)


class Pager:
    """Made from the stored state and saved with the notices, so a crash repeats no page."""

    def __init__(
        self,
        config: Config,
        maintenance: Maintenance,
        destinations: Sequence[Destination],
        stored: dict[str, Any],
        closings: dict[str, Closing],
    ) -> None:
        self._grid, self._maintenance, self.closings = config.name, maintenance, closings
        self._late_after = config.outputs.late_after
        self._usual_delay = config.interval + config.settle
        # The ids of events that are not over, and were held back.
        self._planned: set[str] = set(stored.get("planned", []))
        self.late: set[str] = set(stored.get("stale", []))
        # When each open event was last recorded, and the ids of those that are over.
        self._stated: dict[str, str] = stored.get("stated", {})
        self._over: dict[str, None] = dict.fromkeys(stored.get("over", []))
        self.expectations = Expectations(stored.get("expectations", {}))
        span, known = max(STORM_SPAN, 2 * config.interval), stored.get("audiences", {})
        self.audiences = {
            to.audience: Audience(
                to.min_severity, config.outputs.storm_size, span, known.get(to.audience, {})
            )
            for to in destinations
            if to.audience
        }

    def to_json(self) -> dict[str, Any]:
        return {
            "planned": sorted(self._planned),
            "stale": sorted(self.late),
            "stated": self._stated,
            "over": list(self._over)[-MOST_REMEMBERED:],
            "expectations": self.expectations.to_json(),
            "audiences": {name: audience.to_json() for name, audience in self.audiences.items()},
        }

    def worth_recording(self, alerts: Iterable[Alert]) -> list[Alert]:
        """Without those of planned work. What has fired goes on to its end, unless it is closed."""
        kept = []
        for alert in alerts:
            key, is_end = alert.event.id, alert.status == "resolved"
            is_new, due = key in self._planned, self._due(alert.event, alert.time)
            self._planned.discard(key)
            if closing := self.closings.get(key):
                is_back = is_end and alert.event.lasts and not closing.is_false
                kept += [alert] if is_back else []
            elif is_end:
                kept += [] if is_new else [replace(alert, event=due or alert.event)]
            elif is_new or alert.status == "firing":
                kept += [replace(alert, status="firing", event=due)] if due else []
                self._planned |= set() if due else {key}
            else:
                kept.append(replace(alert, event=due or alert.event))
        return kept

    def news(self, alerts: Sequence[Alert], now: datetime) -> News:
        """What a live run has to tell of these alerts."""
        self.forget_ended(now)
        news = News(self._grid, live=True, alerts=self.worth_recording(alerts), stale={*self.late})
        for alert in news.alerts:
            event = alert.event
            is_late = now - alert.time > self._usual_delay + self._late_after
            if alert.status != "resolved" and is_late:
                self.late.add(event.id)
                news.stale.add(event.id)
                if self.audiences and alert.status == "firing":
                    log.warning(
                        "Not paged%s, as it is more than %s old by this machine's clock: %s %s",
                        " unless it is still going on" if event.lasts else "",
                        format_duration(self._late_after),
                        format_time(event.time),
                        event.title,
                    )
        self._tell(news, news.alerts, self.audiences)
        return news

    def review(self, affairs: Affairs) -> News:
        """Page what is still out and has no page: it was found late, or has overrun its window,
        or the destination is new. Revise the pages whose outlook has changed."""
        news = News(self._grid, live=True)
        if not (read_until := affairs.read_until):
            return news
        time = read_until - affairs.interval  # the newest tick, as of any other alert
        for event in affairs.open_events:
            key, memo = event.id, affairs.lasting[event.id]
            if key in self._over or not (due := self._due(event, read_until)):
                continue
            stated = parse_time(self._stated.setdefault(key, format_time(time)))
            alert, closing = Alert("firing", time, due, memo=memo), self.closings.get(key)
            lacking = [name for name, audience in self.audiences.items() if audience.lacks(due)]
            if not closing and (lacking or key in self.late | self._planned):
                self.late.discard(key)
                self._planned.discard(key)
                self._tell(news, [alert], lacking)
            elif time - stated >= RESTATE_AFTER:
                alert = replace(closing.alert(due) if closing else alert, time=time, memo=memo)
                alert = alert if closing else replace(alert, status="revised")
                self._tell(news, [alert], ())
            else:
                continue
            news.alerts.append(alert)
        self._revise_outlooks(news, affairs, read_until)
        return news

    def _revise_outlooks(self, news: News, affairs: Affairs, read_until: datetime) -> None:
        self.expectations.keep(affairs.firing.keys() | affairs.lasting.keys(), read_until)
        # Between two ticks, since receivers tell one revision from another by its time.
        time, alerts = read_until - affairs.interval / 2, []
        for event in affairs.open_events:
            key, due = event.id, self._maintenance.due(event, read_until)
            is_paged = key not in self._over and key not in self.closings
            if due and is_paged and self.expectations.update(key):
                marked = self.expectations.marked(due)
                alerts.append(Alert("revised", time, marked, memo=affairs.lasting[key]))
        self._tell(news, alerts, self.audiences)
        news.alerts += alerts

    def _due(self, event: Event, time: datetime) -> Event | None:
        due = self._maintenance.due(event, time)
        return due and self.expectations.marked(due)

    def close(self, event: Event, closing: Closing) -> News:
        self.closings[event.id] = closing
        news = News(self._grid, live=True, alerts=[closing.alert(event)])
        self._tell(news, news.alerts, self.audiences)
        return news

    def take_up(self, cases: Iterable[Case], is_afresh: bool) -> tuple[News, list[Case]]:
        """Make the pages agree with what is on record. Returns what the monitor must hear of."""
        news, unheard = News(self._grid, live=True), []
        for case in cases:
            key, event = case.event.id, case.event
            if key in self._over and not case.ending:
                continue  # its end is still in the outbox
            is_unheard = is_afresh or key not in (self._over if case.ending else self._stated)
            own = self.closings.get(key)
            if case.closing and (not own or case.closing.is_false > own.is_false):
                self.closings[key], is_unheard = case.closing, is_unheard or case.closing.is_false
                self._tell(news, [case.closing.alert(event)], self.audiences)
            if case.ending and key not in self._over:
                self._tell(news, [Alert("resolved", case.time, event, case.ending)], self.audiences)
            elif case.closing and not (case.memo or case.ending):
                continue  # only its closing is on record, and it may be long over
            elif not case.ending:
                self._stated[key] = max(format_time(case.time), self._stated.get(key, ""))
                self._resume(case)
            unheard += [case] if is_unheard else []
        return news, unheard

    def _resume(self, case: Case) -> None:
        key = case.event.id
        if case.pages:
            self.late.discard(key)
            self._planned.discard(key)
        for name, audience in self.audiences.items():
            if key not in self.closings and name in case.pages:
                audience.resume(case.pages[name], case.event)

    def _tell(self, news: News, alerts: Sequence[Alert], audiences: Iterable[str]) -> None:
        for time, group in groupby(alerts, lambda alert: alert.time):
            together = list(group)
            for name in audiences:
                notices = self.audiences[name].hear(time, together, news.stale)
                news.notices.setdefault(name, []).extend(notices)
        for alert in alerts:
            key = alert.event.id
            pages = {name: audience.page_of(key) for name, audience in self.audiences.items()}
            news.pages[key] = {name: page.identity for name, page in pages.items() if page}
            if alert.status == "resolved" and alert.reason != "closed":
                self._over[key] = None
                self._stated.pop(key, None)
                self.late.discard(key)
            elif alert.status != "resolved" or key in self._stated:
                self._over.pop(key, None)
                self._stated[key] = format_time(alert.time)

    def forget_ended(self, now: datetime) -> None:
        oldest = now - self._usual_delay - REMIND_OF_AN_END
        for audience in self.audiences.values():
            audience.pages = [p for p in audience.pages if not p.ended or p.ended > oldest]
