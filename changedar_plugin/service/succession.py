"""A live run takes over what is open: from itself before a reset, and from InfluxDB.

InfluxDB is all that a standby shares, and all that a damaged state leaves.
"""

import logging
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cached_property

from ..delivery.desk import Desk
from ..delivery.outbox import Outbox
from ..events.case import Case
from ..pipeline.passes import Site
from ..state.renumbering import follow
from ..state.store import DamagedState, Store
from .status import stored_monitor
from .told import Refusals, Told

FIRST_LOOK_BACK = timedelta(days=30)  # open events are recorded daily while any run is alive
OVERLAP = timedelta(hours=1)  # for points that are slow to arrive, and for another's clock
log = logging.getLogger(__name__)


class Succession:
    def __init__(self, site: Site, store: Store, desk: Desk, outbox: Outbox, dry_run: bool) -> None:
        self._site, self._store, self._desk, self._outbox = site, store, desk, outbox
        self._dry_run, self._refusals = dry_run, Refusals()
        self.read_until: datetime | None = None  # by the stored monitor
        self._is_first_look = True

    def reset(self, now: datetime) -> None:
        """Each part of the state that can still be read is kept."""
        store, desk, cases = self._store, self._desk, list[Case]()
        with suppress(DamagedState):
            follow(store, self._site)
            cases += stored_monitor(self._site, store, desk).cases(now)
        with suppress(DamagedState):
            closings = store.closings()
            cases += [Case.closed(e, closings[e.id]) for e in store.events() if e.false_alarm]
        with store.transaction():
            store.forget_checkpoint()
            for key in ("inbox", "layout", "silent_since", "foreseen"):
                store.save(key, None)
            for key, read in (("closings", store.closings), ("pages", desk.read)):
                try:
                    read()
                except DamagedState:
                    store.save(key, None)
            desk.leave(cases)
        log.info("The cursor and the calibration are reset. Open pages stay open.")

    def take_up(self, now: datetime) -> None:
        """Follow the alerts on record, and leave for the monitor those that are news to it."""
        if self._dry_run:
            return
        is_afresh = self._is_first_look and self.read_until is None
        interval = self._site.config.interval
        start = min(self._unread_from(now), now - FIRST_LOOK_BACK if is_afresh else now)
        with self._refusals.tolerated():
            if cases := self._site.ledger.cases(start - OVERLAP - interval, now + OVERLAP):
                with self._store.transaction(), self._desk.pager() as pager:
                    news, unheard = pager.take_up(cases, is_afresh)
                    self._outbox.post(news)
                    self._desk.leave(unheard)
                for event in (case.event for case in unheard if not case.ending):
                    log.info("Taken up from InfluxDB: %s", event.title, extra={"event": event})
            self._is_first_look = False

    def told(self, now: datetime) -> Told:
        """The final events in the ticks that have yet to be judged."""
        config, recorded = self._site.config, []
        start = self._unread_from(now) - config.detection.window * config.interval
        if not self._dry_run:
            with self._refusals.tolerated():
                recorded = self._site.ledger.events(start, now)
        return Told(self._store.events(start), recorded)

    def _unread_from(self, now: datetime) -> datetime:
        return self.read_until or self._site.config.start or now - self._memory

    @cached_property
    def _memory(self) -> timedelta:
        config = self._site.config
        return self._site.new_monitor().memory * config.interval + config.settle
