"""The live job: from the stored cursor up to now, committed block by block."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, nullcontext, suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count
from threading import Event as Signal

from ..delivery.desk import Desk
from ..delivery.outbox import Outbox
from ..errors import ChangedarError
from ..events.event import Event
from ..events.outlook import Outlook
from ..outputs.configured import annotating, paging
from ..outputs.destination import Health, News
from ..pipeline.passes import Site
from ..pipeline.status import Affairs
from ..state.ownership import owned_store
from ..state.renumbering import follow
from ..state.store import Store
from ..times import format_time, utc_now
from .follower import Advance, Displaced, Follower, Following, Host, Standing
from .foresight import Foresight
from .remarks import Remarks
from .status import paged_status
from .succession import Succession
from .told import Told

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

    `reset` forgets the cursor and the calibration, and keeps the events, pages and outbox.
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
        config = site.config
        site.maintenance.verify(since=clock())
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
            self._desk = Desk(config, site.maintenance, self.outbox.destinations, self.store)
            self._succession = Succession(site, self.store, self._desk, self.outbox, dry_run)
            self._remarks, self._told = Remarks(config, self.store), Told((), ())
            if reset:
                self._succession.reset(clock())
            follow(self.store, site)
            self._desk.read()  # to learn of damage now, and not at the next alert
            self._follower: Following | None = self._resume()
            self._affairs: Affairs | None = None  # as the last pass left them, until the next
            self._foresight = Foresight(site, self.store, self._expect)
            opened.callback(self._foresight.close)
            self._dry_run, self._opened = dry_run, opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    def run_pass(self) -> Health:
        """Detect, and wait for delivery. Raises what went wrong, after doing all that it could."""
        try:
            health = self.detect()
        finally:
            failures = self.outbox.deliver(give_up=self.stopping.is_set)
        if self._foresight.wait(give_up=self.stopping.is_set) and not failures:
            failures = self.outbox.deliver(give_up=self.stopping.is_set)
        if failures:
            raise ChangedarError("\n".join(map(str, failures)))
        return health

    def detect(self) -> Health:
        """One pass. Its messages are sent meanwhile and afterwards, and it waits for none."""
        progress, began = self.progress, time.monotonic()
        try:
            with self._foresight.paused():
                health = self._detect()
        except Exception as error:
            progress.failure = str(error) if isinstance(error, ChangedarError) else repr(error)
            progress.passes["failed"] += 1
            raise
        finally:
            # Also after a failure: a historian that is down does not end an outage.
            self._remind()
        progress.health, progress.failure, progress.advanced = health, "", time.monotonic()
        progress.pass_seconds = progress.advanced - began
        progress.passes["ok"] += 1
        progress.points_late += health.points_late
        return health

    def remind(self) -> None:
        """Between passes. A page that was closed at a standby must not be fired again."""
        with suppress(ChangedarError):
            self._succession.take_up(self.clock())
        self._remind()

    def _remind(self) -> None:
        # A state that cannot be written fails the pass too, which says so.
        with suppress(ChangedarError), self.store.transaction():
            pager = self._desk.read()
            pager.forget_ended(self.clock())
            self.outbox.remind({name: to.pages for name, to in pager.audiences.items()})
        self.outbox.wake()

    def _detect(self) -> Health:
        now, self._affairs = self.clock(), None
        for moves in count(1):
            try:
                standing = self._follow(now)
                break
            except Displaced as reason:
                if moves > MOST_MOVES:
                    raise
                log.info("%s It goes on from its checkpoint.", reason)
        site, affairs, health = self.site, standing.affairs, self._health(standing)
        is_whole = not self.stopping.is_set()  # else it has not seen how things are by now
        if is_whole:
            self._remarks.on(standing)
        with self.store.transaction(), self._desk.pager() as pager:
            news = pager.review(affairs) if is_whole else News(site.config.name, live=True)
            news.health, news.status = health, paged_status(site, affairs, pager, now)
            self.outbox.post(news)
        _log_alerts(news)
        if is_whole and not self._dry_run:
            self._affairs = affairs
            self._foresight.consider(news.status, affairs)
        return health

    def _expect(self, outlooks: Mapping[str, Outlook]) -> None:
        """From the foresight's thread. A pass that is under way tells them itself, at its end."""
        with self.store.transaction(), self._desk.pager() as pager:
            earlier, pager.expectations.latest = pager.expectations.latest, dict(outlooks)
            if not (affairs := self._affairs) or earlier == outlooks:
                return
            news = pager.review(affairs)
            news.status = paged_status(self.site, affairs, pager, self.clock())
            self.outbox.post(news)
        self.outbox.wake()
        _log_alerts(news)

    def _follow(self, now: datetime) -> Standing:
        # A failed pass may leave the follower ahead of the store, so the next starts afresh.
        follower, self._follower = self._follower or self._resume(), None
        self._succession.take_up(now)
        self._told, inbox = self._succession.told(now), self._desk.inbox()
        if inbox or self._told.events:
            self._commit(follower.hear(inbox, self._told.events), heard=len(inbox))
        while advance := follower.advance(now):
            self._commit(advance)
            if advance.is_up_to_date or self.stopping.is_set():
                break
        standing, self._follower = follower.conclude(now), follower
        return standing

    def _copy_checkpoint(self) -> None:
        with closing(Store.copy_of(self.site.config.state)) as stored, self.store.transaction():
            if checkpoint := stored.load_checkpoint():
                self.store.save_checkpoint(checkpoint, whole=True)
            for key in ("layout", "inbox"):
                self.store.save(key, stored.load(key))

    def _resume(self) -> Following:
        checkpoint = self.store.load_checkpoint()
        with self.store.decoding() if checkpoint else nullcontext():
            follower = self._host(self.site, checkpoint)
            self._succession.read_until = checkpoint.read_until if checkpoint else None
        self.progress.firing = follower.firing
        return follower

    def _commit(self, advance: Advance, heard: int = 0) -> None:
        outcome, news = advance.outcome, News(self.site.config.name, live=True)
        events = [self.site.maintenance.marked(event) for event in outcome.events]
        with self.store.transaction():
            self.store.save_checkpoint(advance.checkpoint, advance.is_whole)
            if heard:
                self._desk.strike(heard)
            if outcome.alerts:
                with self._desk.pager() as pager:
                    news = pager.news(outcome.alerts, self.clock())
            if events:
                self._told.add(news, events, self.store)
                self.store.forget_oldest_events()
            news.scores, news.judged = outcome.scores, outcome.judged
            self.outbox.post(news)
        self.outbox.wake()
        self._succession.read_until = advance.checkpoint.read_until
        self.progress.advanced, self.progress.firing = time.monotonic(), advance.firing
        self.progress.failure = ""
        _log_alerts(news)
        for event in events:
            when = format_time(event.time)
            log.info("%s %s: %s", when, event.severity, event.summary, extra={"event": event})
            self.progress.events[event.kind, event.severity] += 1
            self._on_event(event)

    def _health(self, standing: Standing) -> Health:
        now = self.clock()
        return Health(
            time=now,
            lag_seconds=(now - self.site.timeline.time(standing.cursor)).total_seconds(),
            ticks_read=standing.ticks_read,
            sensors=len(self.site.sensors),
            sensors_live=standing.affairs.sensors_live,
            points_late=standing.points_late,
            outbox_depth=self.outbox.depth,
            warming_up=standing.affairs.warming_up,
        )


def _log_alerts(news: News) -> None:
    for alert in news.alerts:
        what = f"{alert.status} ({alert.reason})" if alert.reason else alert.status
        log.info("Alert %s: %s", what, alert.event.title, extra={"event": alert.event})
