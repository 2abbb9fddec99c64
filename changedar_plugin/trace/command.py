"""Find the event that is meant, read what its trace needs, and run it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from datetime import datetime

import numpy as np

from ..arrays import Floats, Integers
from ..errors import InputError
from ..events.event import SEVERITIES, Event
from ..events.wording import count, listed
from ..grid.sensor_map import SensorMap
from ..historian.influxdb import InfluxHistorian
from ..historian.source import ALL_TICKS, Block
from ..pipeline.passes import Site, Source, scan_to_the_end
from ..state.store import FILE_NAME, Store
from ..times import parse_time
from .spread import Spread
from .tracer import Tracer, Tracing

SHORTEST_ID = 4


def known_events(source: Source) -> list[Event]:
    """Those that a site has stored, or those that `detect` finds in a file."""
    if not isinstance(source, Site):
        outcomes = scan_to_the_end(source.historian, source.new_monitor(), *ALL_TICKS)
        return source.marked_events(outcomes)
    if not (source.config.state / FILE_NAME).exists():
        return []
    with closing(Store.copy_of(source.config.state)) as store:
        return store.events()


def trace(source: Source, events: Sequence[Event], wanted: str, tracing: Tracing) -> Spread:
    """`wanted` is an event's id, the start of one, or a time."""
    event, time = _meant(source, events, wanted.strip())
    sensor_map, tick = SensorMap(source.grid, source.sensors), source.timeline.tick(time)
    # The neighbourhood first, as in the report, so that the two agree wherever they can.
    for everywhere in (False, True):
        tracer = Tracer(sensor_map, source.timeline, tick, event, tracing, everywhere)
        (readings,) = _read(source, [tracer])
        if not (spread := tracer.trace(readings, events)).cut_off:
            break
    return spread


def trace_each(
    source: Source, chosen: Sequence[Event], events: Sequence[Event]
) -> Iterator[Spread]:
    """Each in its own neighbourhood only, which bounds the work whatever the grid's size."""
    sensor_map, timeline = SensorMap(source.grid, source.sensors), source.timeline
    tracers = [Tracer(sensor_map, timeline, timeline.tick(e.time), e, Tracing()) for e in chosen]
    for tracer, readings in zip(tracers, _read(source, tracers), strict=True):
        yield tracer.trace(readings, events)


def gravest_first(events: Iterable[Event]) -> list[Event]:
    """Those that can spread, which a sensor's fault cannot."""
    return sorted(
        (event for event in events if event.kind != "sensor_fault"),
        key=lambda e: (SEVERITIES.index(e.severity), e.kind != "restoration", e.score),
        reverse=True,
    )


def _meant(source: Source, events: Sequence[Event], wanted: str) -> tuple[Event | None, datetime]:
    long_enough = len(wanted) >= SHORTEST_ID
    found = [event for event in events if long_enough and event.id.startswith(wanted.lower())]
    if len(found) > 1:
        ids = listed([event.id for event in found])
        raise InputError(f'The ids of several events begin with "{wanted}": {ids}.')
    if found and found[0].kind == "sensor_fault":
        raise InputError(f"{found[0].id} is a sensor fault, which does not spread.")
    if found:
        return found[0], found[0].time
    with suppress(ValueError):
        time = source.timeline.time(source.timeline.tick(parse_time(wanted)))
        return next((e for e in gravest_first(events) if e.time == time), None), time
    where, command = (
        (f"stored in {source.config.state}", "events --json")
        if isinstance(source, Site)
        else ("in the readings", "detect")
    )
    raise InputError(
        f'"{wanted}" is neither a time, such as 2026-03-02T14:32Z, nor the id of one of the '
        f'{count(len(events), "event")} {where}. "changedar {command}" gives their ids and times.'
    )


def _read(source: Source, tracers: Sequence[Tracer]) -> Iterator[Floats]:
    """InfluxDB is asked for each one's own sensors and ticks; a file is gone through once."""
    if isinstance(source, Site):
        for tracer in tracers:
            sensors = [source.sensors[column] for column in tracer.area.columns]
            blocks: Iterable[Block] = ()
            if sensors:
                sensor_map = source.config.readings
                historian = InfluxHistorian(source.connection, sensor_map, sensors, source.timeline)
                blocks = historian.read(tracer.ticks.start, tracer.ticks.stop)
            yield from _cut(blocks, [(tracer.ticks, np.arange(len(sensors)))])
    elif tracers:
        first, end = min(t.ticks.start for t in tracers), max(t.ticks.stop for t in tracers)
        parts = [(tracer.ticks, tracer.area.columns) for tracer in tracers]
        yield from _cut(source.historian.read(first, end), parts)


def _cut(blocks: Iterable[Block], parts: Sequence[tuple[range, Integers]]) -> list[Floats]:
    tables: list[Floats] = [np.full((len(t), len(columns)), np.nan) for t, columns in parts]
    for block in blocks:
        for table, (ticks, columns) in zip(tables, parts, strict=True):
            rows = slice(*np.searchsorted(block.ticks, [ticks.start, ticks.stop]))
            table[block.ticks[rows] - ticks.start] = block.values[rows, columns]
    return tables
