"""The live job: from the stored cursor up to now, committed block by block."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from datetime import datetime
from threading import Event as Signal

import numpy as np

from ..diagnose.event import Event
from ..errors import ChangedarError
from ..outputs.configured import annotating, paging
from ..outputs.destination import Health, News
from ..times import format_duration, format_time, utc_now
from .clock import behind_the_cursor, disagreement
from .lifecycle import Outcome
from .maintenance import Maintenance
from .monitor import Monitor
from .outbox import Outbox
from .ownership import owned_store
from .paging import Pager
from .passes import Site, scan
from .store import DamagedState, Store

LATE_WARNING_SECONDS = 3600
log = logging.getLogger(__name__)


@dataclass
class Progress:
    """What the job has done since it started, for the metrics and the health route."""

    health: Health | None = None  # of the latest pass that succeeded
    failure: str = ""  # of the latest pass
    advanced: float = field(default_factory=time.monotonic)  # a pass ended, or committed a block
    pass_seconds: float = 0
    passes: Counter[str] = field(default_factory=Counter)
    events: Counter[tuple[str, str]] = field(default_factory=Counter)
    points_late: int = 0
    firing: int = 0


class LiveJob:
    """A dry run starts from the stored state, but stores and sends nothing.

    `reset` forgets the cursor and the calibration, and keeps the events and the outbox.
    """

    def __init__(
        self,
        site: Site,
        dry_run: bool = False,
        clock: Callable[[], datetime] = utc_now,
        on_event: Callable[[Event], None] = lambda event: None,
        reset: bool = False,
    ) -> None:
        self.site, self.clock, self._on_event = site, clock, on_event
        self.stopping, self.progress = Signal(), Progress()
        self._clock_disagrees, self._next_late_warning = False, time.monotonic()
        config = site.config
        self._maintenance = Maintenance(config.maintenance, site.grid, config.interval)
        self._maintenance.verify(since=clock())
        destinations = annotating(config.outputs, site.connection, site.grid)
        destinations += paging(config.outputs, clock)
        with ExitStack() as opened:
            if dry_run:
                self.store = opened.enter_context(closing(Store(None)))
                if not reset:
                    self._copy_checkpoint()
            else:
                self.store = opened.enter_context(owned_store(config.state, config.name, reset))
            self.outbox = Outbox(self.store, [] if dry_run else destinations)
            opened.callback(self.outbox.close)
            self.outbox.drop_orphans()
            if reset:
                self._reset()
            self._pager()  # to learn of damage now, and not at the next alert
            self._monitor: Monitor | None = self._resume()
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    def run_pass(self) -> Health:
        """Detect, and wait for delivery. Raises what went wrong, after doing all that it could."""
        try:
            health = self.detect()
        finally:
            failures = self.outbox.deliver(give_up=self.stopping.is_set)
        if failures:
            raise ChangedarError("\n".join(map(str, failures)))
        return health

    def detect(self) -> Health:
        """One pass. Its messages are sent meanwhile and afterwards, and it waits for none."""
        progress, began = self.progress, time.monotonic()
        try:
            health = self._detect()
        except Exception as error:
            progress.failure = str(error) if isinstance(error, ChangedarError) else repr(error)
            progress.passes["failed"] += 1
            raise
        finally:
            # Also after a failure: a historian that is down does not end an outage.
            self.remind()
        progress.health, progress.failure, progress.advanced = health, "", time.monotonic()
        progress.pass_seconds = progress.advanced - began
        progress.passes["ok"] += 1
        progress.points_late += health.points_late
        return health

    def remind(self) -> None:
        # A state that cannot be written fails the pass too, which says so.
        with suppress(ChangedarError), self.store.transaction():
            pager = self._pager()
            pager.forget_ended(self.clock())
            self.outbox.remind({name: to.pages for name, to in pager.audiences.items()})
        self.outbox.wake()

    def _detect(self) -> Health:
        monitor = self._monitor = self._monitor or self._resume()
        config, now = self.site.config, self.clock()
        end = self.site.timeline.tick(now - config.settle)
        if monitor.cursor is not None and now < self.site.timeline.time(monitor.cursor - 1):
            raise behind_the_cursor(now, self.site.timeline.time(monitor.cursor))
        first = self._first_tick(monitor, end)
        # A failed pass may leave the monitor ahead of the store, so the next starts afresh.
        self._monitor = None
        for outcome in scan(self.site.historian, monitor, first, end):
            self._commit(monitor, outcome)
            if self.stopping.is_set():
                break
        else:
            # The cursor waits at the last reading, so a collector's backlog is not skipped.
            # What has been announced should not wait with it.
            if end - (monitor.cursor or end) > 3 * monitor.window:
                self._commit(monitor, monitor.settle())
        self._monitor = monitor
        warning = disagreement(self.site.connection.clock_ahead)
        if warning and not self._clock_disagrees:
            log.warning("%s", warning)
        self._clock_disagrees = bool(warning)
        health = self._health(monitor, first, end)
        with self.store.transaction():
            self.outbox.post(News(config.name, live=True, health=health))
        return health

    def _pager(self) -> Pager:
        stored = self.store.load("pages") or {}
        with self.store.decoding():
            return Pager(self.site.config, self._maintenance, self.outbox.destinations, stored)

    def _copy_checkpoint(self) -> None:
        with closing(Store.copy_of(self.site.config.state)) as stored, self.store.transaction():
            if checkpoint := stored.load_checkpoint():
                self.store.save_checkpoint(checkpoint, whole=True)

    def _reset(self) -> None:
        with self.store.transaction():
            self.store.forget_checkpoint()
            with suppress(DamagedState):
                notices = self._pager().abandon(self.clock())
                self.outbox.post(News(self.site.config.name, live=True, notices=notices))
            self.store.save("pages", {})
        log.info("The cursor and the calibration are reset.")

    def _resume(self) -> Monitor:
        monitor = self.site.new_monitor()
        if checkpoint := self.store.load_checkpoint():
            with self.store.decoding():
                monitor.restore(checkpoint)
        self._stored_until: int | None = None
        self.progress.firing = len(monitor.firing)
        return monitor

    def _first_tick(self, monitor: Monitor, end: int) -> int:
        if monitor.cursor is not None:
            return monitor.cursor
        start = self.site.config.start
        return self.site.timeline.tick_from(start) if start else end - monitor.memory

    def _commit(self, monitor: Monitor, outcome: Outcome) -> None:
        events = [self._maintenance.marked(event) for event in outcome.events]
        checkpoint = monitor.checkpoint(self._stored_until)
        news = News(monitor.name, live=True)
        with self.store.transaction():
            self.store.save_checkpoint(checkpoint, whole=self._stored_until is None)
            if outcome.alerts:
                pager = self._pager()
                news = pager.news(monitor.name, outcome.alerts, self.clock())
                self.store.save("pages", pager.to_json())
            if events:
                news.events = [self.store.add_event(event, live=True) for event in events]
                self.store.forget_oldest_events()
            news.scores = outcome.scores
            self.outbox.post(news)
        self._stored_until = monitor.cursor
        self.outbox.wake()
        self.progress.advanced, self.progress.firing = time.monotonic(), len(monitor.firing)
        self.progress.failure = ""
        for alert in news.alerts:
            what = f"{alert.status} ({alert.reason})" if alert.reason else alert.status
            log.info("Alert %s: %s", what, alert.event.title, extra={"event": alert.event})
        for event in events:
            when = format_time(event.time)
            log.info("%s %s: %s", when, event.severity, event.summary, extra={"event": event})
            self.progress.events[event.kind, event.severity] += 1
            self._on_event(event)

    def _count_late(self) -> int:
        late = self.site.historian.count_late()
        if late and time.monotonic() >= self._next_late_warning:
            self._next_late_warning = time.monotonic() + LATE_WARNING_SECONDS
            log.warning(
                "%d points arrived after their ticks had been read. If this goes on, raise "
                "`settle` from %s to above the collector's delay.",
                late,
                format_duration(self.site.config.settle),
            )
        return late

    def _health(self, monitor: Monitor, first: int, end: int) -> Health:
        now, cursor = self.clock(), first if monitor.cursor is None else monitor.cursor
        recent = monitor.recent(max(2 * monitor.window - max(end - cursor, 0), 0))
        return Health(
            time=now,
            lag_seconds=(now - self.site.timeline.time(cursor)).total_seconds(),
            ticks_read=cursor - first,
            sensors=len(monitor.sensors),
            sensors_live=int(np.isfinite(recent).any(axis=0).sum()),
            points_late=self._count_late(),
            outbox_depth=self.outbox.depth,
            warming_up=monitor.warming_up,
        )
