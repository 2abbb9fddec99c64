"""The readings of an event's sensors, for some ticks on either side of it."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays import Floats
from ..events.event import SEVERITIES, Event
from ..grid.sensors import Sensor
from ..historian.source import Block
from ..times import Timeline

TICKS_AROUND = 30
MOST_EVENTS_PLOTTED = 500  # each costs a query and about 4 kB


def worth_plotting(events: Sequence[Event]) -> list[Event]:
    """The most severe first, and among equals the newest."""
    ranked = sorted(events, key=lambda e: (SEVERITIES.index(e.severity), e.time), reverse=True)
    return [event for event in ranked if event.sensors][:MOST_EVENTS_PLOTTED]


def span(event: Event, timeline: Timeline) -> tuple[int, int]:
    """The first tick of an event's excerpts, and the one after their last."""
    tick = timeline.tick(event.time)
    return tick - TICKS_AROUND, tick + TICKS_AROUND + 1


def cut_excerpts(
    events: Sequence[Event], blocks: Iterable[Block], sensors: Sequence[Sensor], timeline: Timeline
) -> dict[tuple[str, str], Floats]:
    """By event id and tag. `sensors` are the blocks' columns; one without readings is left out."""
    column = {sensor.tag: number for number, sensor in enumerate(sensors)}
    spans = [span(event, timeline) for event in events]
    excerpts: dict[tuple[str, str], Floats] = {}
    for block in blocks:
        for event, (first, end) in zip(events, spans, strict=True):
            rows = slice(*np.searchsorted(block.ticks, [first, end]))
            for tag in (step.tag for step in event.sensors if step.tag in column):
                values = block.values[rows, column[tag]]
                if np.isfinite(values).any():
                    excerpt = excerpts.setdefault((event.id, tag), np.full(end - first, np.nan))
                    excerpt[block.ticks[rows] - first] = values
    return excerpts
