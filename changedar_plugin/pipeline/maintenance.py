"""Maintenance windows: which events were planned, and how they are then worded."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from ..config.maintenance import Window
from ..config.settings import Settings
from ..errors import InputError
from ..events.event import Event
from ..grid.network import Grid
from ..times import format_time

WHOLE_GRID = "all"
# Lines that the sensors cannot tell apart share their probability, so the first is not enough.
LEAST_PROBABILITY = 0.1


class Maintenance:
    def __init__(self, settings: Settings, grid: Grid, interval: timedelta) -> None:
        self._windows, self._grid, self._interval = settings.maintenance, grid, interval
        self._delay = (settings.detection.window + 1) * interval

    def verify(self, since: datetime) -> None:
        """A window that is over may name an element that the grid has since lost."""
        for window in self._windows:
            for key in window.elements:
                if window.end > since and key != WHOLE_GRID and key not in self._grid:
                    grid = self._grid
                    named = [e.key for e in grid.elements if grid.name(e.key) == key]
                    spelled = key.replace(" ", ":") if ":" not in key else key.replace(" ", "")
                    same = [other for other in grid.vertex if other.lower() == spelled.lower()]
                    raise InputError(
                        f'maintenance: the window "{window.note}" lists "{key}", which is not in '
                        f"{grid.source}. Write an element as its table and index, such as "
                        f'"{grid.elements[-1].key}", or "{WHOLE_GRID}" for the whole grid.'
                        + (f' Did you mean "{(named or same)[0]}"?' if named or same else "")
                    )

    def marked(self, event: Event) -> Event:
        """The event as it is, or as planned work, which is annotated only."""
        if not (window := self._covering(event, event.time)):
            return event
        return replace(
            event,
            severity="info",
            title=f"Planned: {event.title}",
            summary=f"Planned ({window.note}): {event.summary}",
            planned=window.note,
        )

    def due(self, event: Event, read_until: datetime) -> Event | None:
        """How an event that is not over should be paged. Planned work is not, until it overruns."""
        if event.planned or not (window := self._covering(event, event.time)):
            return event
        # A return in the window's last tick shows only a while later.
        judged = max(read_until - self._delay, event.time)
        if not event.lasts or self._covering(event, judged):
            return None
        ended = format_time(window.end)
        return replace(
            event,
            severity="warning",
            title=f"Overrun: {event.title}",
            summary=f"Not back after its window ({window.note}), which ended at {ended}. "
            + event.summary,
            planned=window.note,
        )

    def _covering(self, event: Event, time: datetime) -> Window | None:
        during = (w for w in self._windows if w.start < time + self._interval and time < w.end)
        return next((w for w in during if self._concerns(event, set(w.elements))), None)

    def _concerns(self, event: Event, listed: set[str]) -> bool:
        if WHOLE_GRID in listed:
            return True
        if event.kind == "system_wide":
            return False
        if event.suspects:
            likely = [s.element for s in event.suspects if s.probability >= LEAST_PROBABILITY]
            # Work on a bus takes in its branches. Work on a line excuses no other line.
            return not listed.isdisjoint(self._with_ends(likely or [event.suspects[0].element]))
        return not self._with_ends(list(listed)).isdisjoint(event.elements) or (
            not listed.isdisjoint(self._with_ends(event.elements))
        )

    def _with_ends(self, keys: Sequence[str]) -> set[str]:
        return {*keys, *(end for key in keys if key in self._grid for end in self._grid[key].ends)}
