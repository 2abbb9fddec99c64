"""Annotate a stretch of the past. It has its own monitor, so the live cursor is never touched."""

from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import datetime

from ..delivery.outbox import Outbox
from ..delivery.paging import Pager
from ..errors import ChangedarError, InputError
from ..events.coverage import Coverage
from ..events.event import Event
from ..historian.catalogue import policy_advice
from ..outputs.configured import annotating
from ..outputs.destination import News
from ..pipeline.lifecycle import Outcome
from ..pipeline.monitor import Monitor
from ..pipeline.passes import Site, scan_to_the_end, warn_if_scant
from ..state.ownership import InUse, locked
from ..state.renumbering import Renumbering, follow
from ..state.store import Store
from ..times import format_time, utc_now
from .told import Refusals, Told

TRIES = 4
Scan = Callable[[Site, Monitor, int, int], Iterator[Outcome]]


def in_this_process(site: Site, monitor: Monitor, first: int, end: int) -> Iterator[Outcome]:
    return scan_to_the_end(site.historian, monitor, first, end)


def backfill(
    site: Site,
    start: datetime,
    end: datetime,
    dry_run: bool = False,
    on_progress: Callable[[float], None] = lambda share: None,
    scan: Scan = in_this_process,
    on_coverage: Callable[[Coverage], None] = warn_if_scant,
) -> list[Event]:
    """Write and return the events dated from `start` up to `end`. A repeat adds nothing."""
    if start >= end:
        raise InputError(f"The end, {format_time(end)}, is not after the start.")
    config, timeline, monitor = site.config, site.timeline, site.new_monitor()
    # Read around the stretch, so that its edges are judged as a live run would have judged them.
    first = timeline.tick_from(start) - monitor.memory
    settled = timeline.tick(utc_now() - config.settle)
    last = min(timeline.tick_from(end) + monitor.memory, settled)
    monitor.tally.span = range(timeline.tick_from(start), min(timeline.tick_from(end), settled))
    found: list[Event] = []
    maintenance = site.maintenance
    maintenance.verify(since=utc_now())
    pager = Pager(config, maintenance, [], {}, {})
    destinations = [] if dry_run else annotating(config.outputs, site.connection, site.grid)
    # Its outbox is not the live one, whose run may be going on: a failed backfill is run again.
    with (
        closing(Store(None if dry_run else config.state)) as store,
        closing(Store(None)) as scratch,
        closing(Outbox(scratch, destinations)) as outbox,
    ):
        read, recorded, alerted = (timeline.time(first), timeline.time(last)), [], set()
        if not dry_run:
            _follow_topology(store, site)
            with Refusals().tolerated():
                recorded = site.ledger.events(*read)
                alerted = {(row["id"], row["status"]) for row in site.ledger.transitions(*read)}
        told = Told(store.events(*read), recorded)
        monitor.hear([], told.events)
        for outcome in scan(site, monitor, first, last):
            news = News(config.name, live=False, judged=outcome.judged)
            news.scores = [(time, score) for time, score in outcome.scores if start <= time < end]
            with store.transaction():
                events = (maintenance.marked(e) for e in outcome.events if start <= e.time < end)
                told.add(news, events, store)
            news.alerts = [
                alert
                for alert in pager.worth_recording(outcome.alerts)
                if start <= alert.event.time < end and (alert.event.id, alert.status) not in alerted
            ]
            with scratch.transaction():
                outbox.post(news)
            if failures := outbox.deliver(TRIES):
                raise ChangedarError(f"{failures[0]} Run the backfill again; it repeats nothing.")
            found += [event for event, _ in news.events]
            on_progress(((monitor.cursor or last) - first) / max(last - first, 1))
        if rejected := sum(courier.rejected for courier in outbox.couriers):
            raise ChangedarError(
                f"The backfill is done, but {rejected:,} of its points or annotations were "
                "rejected, for the reasons above."
            )
    if monitor.cursor is None:
        advice = policy_advice(site.connection, site.historian.book.addresses)
        advice = advice or "Check the dates, influxdb.bucket and the readings section."
        raise InputError(
            f"InfluxDB holds no readings of these sensors from {format_time(start)} to "
            f"{format_time(end)}. {advice}"
        )
    on_coverage(monitor.tally.coverage(len(monitor.tally.span)))
    return sorted(found, key=lambda event: event.time)


def _follow_topology(store: Store, site: Site) -> None:
    """The events of one state must all be in one numbering, and a live run keeps its own."""
    try:
        with locked(site.config.state):
            follow(store, site)
    except InUse:
        if Renumbering(store, site).moves:
            raise ChangedarError(
                f"{site.grid.source} has other indices than the run on {site.config.state} was "
                "started with. Restart that run first."
            ) from None
