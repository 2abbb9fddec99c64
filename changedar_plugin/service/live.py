"""The live job: from the stored cursor up to now, committed block by block."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from datetime import datetime
from threading import Event as Signal

import numpy as np
from filelock import FileLock, Timeout

from ..diagnose.event import Event
from ..errors import ChangedarError
from ..outputs.destination import Health, News
from ..outputs.influxdb import InfluxDestination
from ..times import format_time, utc_now
from .lifecycle import Outcome
from .monitor import Monitor
from .outbox import Outbox
from .passes import Site, scan
from .store import Store

log = logging.getLogger(__name__)


class LiveJob:
    """A dry run starts from the stored state, but stores and sends nothing."""

    def __init__(
        self,
        site: Site,
        dry_run: bool = False,
        clock: Callable[[], datetime] = utc_now,
        on_event: Callable[[Event], None] = lambda event: None,
    ) -> None:
        self.site, self._clock, self._on_event = site, clock, on_event
        self.stopping = Signal()
        folder = site.config.state
        with ExitStack() as opened:
            self.store = Store.copy_of(folder) if dry_run else Store(folder)
            opened.callback(self.store.close)
            if not dry_run:
                try:
                    lock = FileLock(folder / "run.lock", timeout=0, thread_local=False)
                    opened.enter_context(lock)
                except Timeout:
                    raise ChangedarError(f"{folder} is in use by another changedar run.") from None
            self._outbox = Outbox(
                self.store, [] if dry_run else [InfluxDestination(site.connection)]
            )
            self._monitor: Monitor | None = self._resume()
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    def run_pass(self) -> Health:
        """Raises what went wrong, after doing all that could still be done."""
        # A failed pass may leave the monitor ahead of the store, so the next starts afresh.
        monitor, self._monitor = self._monitor or self._resume(), None
        config, now = self.site.config, self._clock()
        end = self.site.timeline.tick(now - config.settle)
        first = self._first_tick(monitor, end)
        failures: list[ChangedarError] = []
        for outcome in scan(self.site.historian, monitor, first, end):
            self._commit(monitor, outcome)
            failures = failures or self._outbox.deliver()
            if self.stopping.is_set():
                break
        else:
            # The cursor waits at the last reading, so a collector's backlog is not skipped.
            # What has been announced should not wait with it.
            if end - (monitor.cursor or end) > 3 * monitor.window:
                self._commit(monitor, monitor.settle())
        self._monitor = monitor
        health = self._health(monitor, first, end)
        with self.store.transaction():
            self._outbox.post(News(config.name, live=True, health=health))
        if failures := self._outbox.deliver():
            raise failures[0]
        return health

    def _resume(self) -> Monitor:
        monitor = self.site.new_monitor()
        if checkpoint := self.store.load_checkpoint():
            monitor.restore(checkpoint)
        self._stored_until: int | None = None
        return monitor

    def _first_tick(self, monitor: Monitor, end: int) -> int:
        if monitor.cursor is not None:
            return monitor.cursor
        start = self.site.config.start
        return self.site.timeline.tick_from(start) if start else end - monitor.memory

    def _commit(self, monitor: Monitor, outcome: Outcome) -> None:
        with self.store.transaction():
            checkpoint = monitor.checkpoint(self._stored_until)
            self.store.save_checkpoint(checkpoint, whole=self._stored_until is None)
            events = [self.store.add_event(event, live=True) for event in outcome.events]
            self._outbox.post(News(monitor.name, True, events, outcome.alerts, outcome.scores))
        self._stored_until = monitor.cursor
        for event in outcome.events:
            log.info("%s %s: %s", format_time(event.time), event.severity, event.summary)
            self._on_event(event)

    def _health(self, monitor: Monitor, first: int, end: int) -> Health:
        now, cursor = self._clock(), first if monitor.cursor is None else monitor.cursor
        recent = monitor.recent(max(2 * monitor.window - max(end - cursor, 0), 0))
        return Health(
            time=now,
            lag_seconds=(now - self.site.timeline.time(cursor)).total_seconds(),
            ticks_read=cursor - first,
            sensors=len(monitor.sensors),
            sensors_live=int(np.isfinite(recent).any(axis=0).sum()),
            points_late=0,
            outbox_depth=self._outbox.depth,
            warming_up=monitor.warming_up,
        )
