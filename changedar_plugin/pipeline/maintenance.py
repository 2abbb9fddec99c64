"""Maintenance windows: which events were planned, and how they are then worded."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from ..config.maintenance import Window
from ..errors import InputError
from ..events.event import Event
from ..grid.network import Grid

WHOLE_GRID = "all"
# Lines that the sensors cannot tell apart share their probability, so the first is not enough.
LEAST_PROBABILITY = 0.1


class Maintenance:
    def __init__(self, windows: Sequence[Window], grid: Grid, interval: timedelta) -> None:
        self._windows, self._grid, self._interval = windows, grid, interval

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
        for window in self._windows:
            during = window.start < event.time + self._interval and event.time < window.end
            if during and self._concerns(event, set(window.elements)):
                return replace(
                    event,
                    severity="info",
                    title=f"Planned: {event.title}",
                    summary=f"Planned ({window.note}): {event.summary}",
                    planned=window.note,
                )
        return event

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
