"""Annotate a stretch of the past. It has its own monitor, so the live cursor is never touched."""

from collections.abc import Callable
from contextlib import closing
from datetime import datetime

from ..diagnose.event import Event
from ..errors import InputError
from ..outputs.destination import News
from ..outputs.influxdb import InfluxDestination
from ..times import format_time, utc_now
from .outbox import Outbox
from .passes import Site, scan_to_the_end
from .store import Store


def backfill(
    site: Site,
    start: datetime,
    end: datetime,
    dry_run: bool = False,
    on_progress: Callable[[float], None] = lambda share: None,
) -> list[Event]:
    """Write and return the events dated from `start` up to `end`. A repeat adds nothing."""
    if start >= end:
        raise InputError(f"The end, {format_time(end)}, is not after the start.")
    config, timeline, monitor = site.config, site.timeline, site.new_monitor()
    # Read around the stretch, so that its edges are judged as a live run would have judged them.
    first = timeline.tick_from(start) - monitor.memory
    settled = timeline.tick(utc_now() - config.settle)
    last = min(timeline.tick_from(end) + monitor.memory, settled)
    found: list[Event] = []
    store = Store.copy_of(config.state) if dry_run else Store(config.state)
    # Its outbox is not the live one: a failed backfill is simply run again.
    with closing(store), closing(Store(None)) as scratch:
        outbox = Outbox(scratch, [] if dry_run else [InfluxDestination(site.connection)])
        for outcome in scan_to_the_end(site.historian, monitor, first, last):
            news = News(config.name, live=False)
            news.scores = [(time, score) for time, score in outcome.scores if start <= time < end]
            with store.transaction():
                wanted = [event for event in outcome.events if start <= event.time < end]
                news.events = [store.add_event(event, live=False) for event in wanted]
                news.alerts = [
                    alert
                    for alert in outcome.alerts
                    if start <= alert.event.time < end and not store.seen_live(alert.event.id)
                ]
            outbox.post(news)
            if failures := outbox.deliver():
                raise failures[0]
            found += [event for event, _ in news.events]
            on_progress(((monitor.cursor or last) - first) / max(last - first, 1))
    if monitor.cursor is None:
        raise InputError(
            f"InfluxDB holds no readings of these sensors from {format_time(start)} to "
            f"{format_time(end)}. Check the dates, influxdb.bucket and the readings section."
        )
    return sorted(found, key=lambda event: event.time)
