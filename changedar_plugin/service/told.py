"""What is on record, in the state or in InfluxDB, so that nothing is told twice."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

from ..events.event import Event
from ..historian.connection import InfluxError
from ..historian.versions import NOT_FOUND
from ..outputs.destination import News
from ..state.store import Store

log = logging.getLogger(__name__)


class Refusals:
    """Credentials that may only write to the output bucket must not stop detection."""

    def __init__(self) -> None:
        self._has_warned = False

    @contextmanager
    def tolerated(self) -> Iterator[None]:
        try:
            yield
        except InfluxError as error:
            if error.status is None:
                raise
            # InfluxDB 3 makes the database at the first write.
            if not (self._has_warned or NOT_FOUND.search(str(error))):
                self._has_warned = True
                log.warning("What earlier runs or a standby have told cannot be read. %s", error)


class Told:
    def __init__(self, stored: Iterable[Event], recorded: Sequence[Event]) -> None:
        self.events = list({event.id: event for event in (*recorded, *stored)}.values())
        self._recorded = {event.id for event in recorded}
        self._slots: Counter[datetime] = Counter(event.time for event in recorded)

    def add(self, news: News, events: Iterable[Event], store: Store) -> None:
        """Within a transaction. Store these events, and make them part of the news."""
        news.recorded, closings = self._recorded, store.closings()
        for event in events:
            taken = 0 if event.id in self._recorded else self._slots[event.time]
            first, slot = store.add_event(event, news.live, taken)
            closing = closings.get(event.id)
            news.events.append((closing.marked(first) if closing else first, slot))
