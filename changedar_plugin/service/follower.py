"""A live job's reading and detection. It stores and sends nothing, so it can run anywhere."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Protocol

from ..errors import ChangedarError
from ..events.case import Case
from ..events.event import Event
from ..pipeline.checkpoint import Checkpoint
from ..pipeline.lifecycle import Outcome
from ..pipeline.passes import Site, scan
from ..pipeline.status import Affairs
from .clock import behind_the_cursor


@dataclass(frozen=True)
class Advance:
    """What one block brought. All of it is committed together."""

    outcome: Outcome
    checkpoint: Checkpoint
    is_whole: bool  # else the checkpoint's readings add to those of the one before
    firing: int
    is_up_to_date: bool


@dataclass(frozen=True)
class Standing:
    """How things are at the end of a pass."""

    cursor: int
    ticks_read: int
    points_late: int
    clock_ahead: timedelta
    affairs: Affairs


class Displaced(ChangedarError):
    """The follower is gone. Another can go on from the stored checkpoint at once."""


class Following(Protocol):
    """A pass is perhaps `hear`, then `advance` until there is no more, then `conclude`.

    After any failure a follower may be ahead of the store, and is not used again.
    """

    firing: int  # at its start

    def hear(self, cases: list[Case], events: list[Event]) -> Advance: ...

    def advance(self, now: datetime) -> Advance | None: ...

    def conclude(self, now: datetime) -> Standing: ...


Host = Callable[[Site, Checkpoint | None], Following]


class Follower:
    def __init__(self, site: Site, checkpoint: Checkpoint | None) -> None:
        self._site, self._monitor = site, site.new_monitor()
        if checkpoint:
            self._monitor.restore(checkpoint)
        self.firing = len(self._monitor.firing)
        self._handed_until: int | None = None
        self._outcomes: Iterator[Outcome] | None = None  # of the pass under way
        self._first = 0

    def hear(self, cases: list[Case], events: list[Event]) -> Advance:
        self._learn()
        return self.advance_with(self._monitor.hear(cases, events))

    def _learn(self) -> None:
        """Before the first checkpoint, which would pass for one with nothing left to learn."""
        monitor = self._monitor
        if monitor.lacks_history and (cursor := monitor.cursor) is not None:
            monitor.learn(self._site.historian.read(cursor - monitor.memory, cursor))

    def advance(self, now: datetime) -> Advance | None:
        if self._outcomes is None:
            self._learn()
            self._first = self._first_tick(now)
            self._outcomes = self._pass(self._end(now))
        if (outcome := next(self._outcomes, None)) is None:
            return None
        return self.advance_with(outcome, self._monitor.cursor == self._end(now))

    def advance_with(self, outcome: Outcome, is_up_to_date: bool = False) -> Advance:
        monitor, since = self._monitor, self._handed_until
        self._handed_until = monitor.cursor
        if is_up_to_date and self._outcomes:
            next(self._outcomes, None)  # lets the historian finish, and keep its look-back
        checkpoint = monitor.checkpoint(since)
        return Advance(outcome, checkpoint, since is None, len(monitor.firing), is_up_to_date)

    def conclude(self, now: datetime) -> Standing:
        monitor, site, self._outcomes = self._monitor, self._site, None
        cursor = self._first if monitor.cursor is None else monitor.cursor
        return Standing(
            cursor=cursor,
            ticks_read=cursor - self._first,
            points_late=site.historian.count_late(),
            clock_ahead=site.connection.clock_ahead,
            affairs=monitor.affairs(self._end(now)),
        )

    def _pass(self, end: int) -> Iterator[Outcome]:
        monitor = self._monitor
        yield from scan(self._site.historian, monitor, self._first, end)
        # The cursor waits at the last reading, so a collector's backlog is not skipped.
        # What has been announced should not wait with it.
        if end - (monitor.cursor or end) > 3 * monitor.window:
            yield monitor.settle()

    def _end(self, now: datetime) -> int:
        return self._site.timeline.tick(now - self._site.config.settle)

    def _first_tick(self, now: datetime) -> int:
        timeline, cursor = self._site.timeline, self._monitor.cursor
        if cursor is None:
            start = self._site.config.start
            return timeline.tick_from(start) if start else self._end(now) - self._monitor.memory
        if now < timeline.time(cursor - 1):
            raise behind_the_cursor(now, timeline.time(cursor))
        return cursor
