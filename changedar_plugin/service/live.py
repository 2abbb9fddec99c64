"""The live job: from the stored cursor up to now, committed block by block."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, nullcontext, suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count
from threading import Event as Signal

from ..delivery.outbox import Outbox
from ..delivery.paging import Pager
from ..errors import ChangedarError
from ..events.event import Event
from ..outputs.configured import annotating, paging
from ..outputs.destination import Health, News
from ..pipeline.maintenance import Maintenance
from ..pipeline.passes import Site
from ..state.ownership import owned_store
from ..state.store import DamagedState, Store
from ..times import format_duration, format_time, utc_now
from .clock import disagreement
from .follower import Advance, Displaced, Follower, Following, Host, Standing

LATE_WARNING_SECONDS = 3600
MOST_MOVES = 3  # in one pass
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
    `host` says where reading and detection run; the state and delivery are always here.
    """

    def __init__(
        self,
        site: Site,
        dry_run: bool = False,
        clock: Callable[[], datetime] = utc_now,
        on_event: Callable[[Event], None] = lambda event: None,
        reset: bool = False,
        host: Host = Follower,
    ) -> None:
        self.site, self.clock, self._on_event, self._host = site, clock, on_event, host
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
            self._follower: Following | None = self._resume()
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
        now = self.clock()
        for moves in count(1):
            try:
                standing = self._follow(now)
                break
            except Displaced as reason:
                if moves > MOST_MOVES:
                    raise
                log.info("%s It goes on from its checkpoint.", reason)
        warning = disagreement(standing.clock_ahead)
        if warning and not self._clock_disagrees:
            log.warning("%s", warning)
        self._clock_disagrees = bool(warning)
        self._warn_of_late(standing.points_late)
        health = self._health(standing)
        with self.store.transaction():
            self.outbox.post(News(self.site.config.name, live=True, health=health))
        return health

    def _follow(self, now: datetime) -> Standing:
        # A failed pass may leave the follower ahead of the store, so the next starts afresh.
        follower, self._follower = self._follower or self._resume(), None
        while advance := follower.advance(now):
            self._commit(advance)
            if advance.is_up_to_date or self.stopping.is_set():
                break
        standing, self._follower = follower.conclude(now), follower
        return standing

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

    def _resume(self) -> Following:
        checkpoint = self.store.load_checkpoint()
        with self.store.decoding() if checkpoint else nullcontext():
            follower = self._host(self.site, checkpoint)
        self.progress.firing = follower.firing
        return follower

    def _commit(self, advance: Advance) -> None:
        outcome, name = advance.outcome, self.site.config.name
        events = [self._maintenance.marked(event) for event in outcome.events]
        news = News(name, live=True)
        with self.store.transaction():
            self.store.save_checkpoint(advance.checkpoint, advance.is_whole)
            if outcome.alerts:
                pager = self._pager()
                news = pager.news(name, outcome.alerts, self.clock())
                self.store.save("pages", pager.to_json())
            if events:
                news.events = [self.store.add_event(event, live=True) for event in events]
                self.store.forget_oldest_events()
            news.scores, news.judged = outcome.scores, outcome.judged
            self.outbox.post(news)
        self.outbox.wake()
        self.progress.advanced, self.progress.firing = time.monotonic(), advance.firing
        self.progress.failure = ""
        for alert in news.alerts:
            what = f"{alert.status} ({alert.reason})" if alert.reason else alert.status
            log.info("Alert %s: %s", what, alert.event.title, extra={"event": alert.event})
        for event in events:
            when = format_time(event.time)
            log.info("%s %s: %s", when, event.severity, event.summary, extra={"event": event})
            self.progress.events[event.kind, event.severity] += 1
            self._on_event(event)

    def _warn_of_late(self, late: int) -> None:
        if late and time.monotonic() >= self._next_late_warning:
            self._next_late_warning = time.monotonic() + LATE_WARNING_SECONDS
            log.warning(
                "%d points arrived after their ticks had been read. If this goes on, raise "
                "`settle` from %s to above the collector's delay.",
                late,
                format_duration(self.site.config.settle),
            )

    def _health(self, standing: Standing) -> Health:
        now = self.clock()
        return Health(
            time=now,
            lag_seconds=(now - self.site.timeline.time(standing.cursor)).total_seconds(),
            ticks_read=standing.ticks_read,
            sensors=len(self.site.sensors),
            sensors_live=standing.sensors_live,
            points_late=standing.points_late,
            outbox_depth=self.outbox.depth,
            warming_up=standing.warming_up,
        )
