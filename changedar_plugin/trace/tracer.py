"""Run the Dynamic Subset Scan around an event, and say what it shows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from ..events.event import Event
from ..events.wording import listed
from ..grid.sensor_map import SensorMap
from ..times import Timeline, format_duration, format_time
from .area import Area, buses_of
from .arrivals import backdated, from_first_step, stages
from .bus_evidence import TRUE_RATE, BusEvidence
from .dynamic_scan import DynamicScan
from .spread import Origin, Spread, Stage

LEARNING_TICKS = 180
MOST_CALMS = 4  # how far a trace looks to either side, in calm stretches
SPAN = 6  # ticks that give the level before
NATS_BEYOND_CHANCE = 7.0


@dataclass(frozen=True)
class Tracing:
    calm: int = 10  # so many ticks with no new bus and no event part two disturbances
    true_rate: float = TRUE_RATE  # of binary sensors
    false_rate: float | None = None  # by default each one's own, from its history


@dataclass(frozen=True)
class _Course:
    first: int  # the tick of the first row
    regions: Flags
    strength: Floats


class Tracer:
    """For one event, or with none for one tick. It needs the `area`'s readings for `ticks`."""

    def __init__(
        self,
        sensor_map: SensorMap,
        timeline: Timeline,
        tick: int,
        event: Event | None,
        tracing: Tracing,
        everywhere: bool = False,
    ) -> None:
        self._sensor_map, self._timeline, self._tracing = sensor_map, timeline, tracing
        self._tick, self.event, self._reach = tick, event, MOST_CALMS * tracing.calm
        self.area = Area(sensor_map, _places(event) if event and not everywhere else ())
        back = max(self._reach + SPAN, tracing.calm + LEARNING_TICKS)
        self.ticks = range(tick - back, tick + self._reach + 1)

    def trace(self, readings: Floats, events: Sequence[Event]) -> Spread:
        """`events` are all that are known; those in the region are named."""
        identity = self.event.id if self.event else None
        events = [e for e in events if self._timeline.tick(e.time) in self.ticks]
        faults = [e for e in events if e.kind == "sensor_fault"]
        faulty = {self._sensor_map.column.get(step.tag, -1) for e in faults for step in e.sensors}
        readings = np.where(np.isin(self.area.columns, list(faulty)), np.nan, readings)
        if not np.isfinite(readings[self._tick - self.ticks.start :]).any():
            return Spread(identity, "There are no readings from that time.")
        events = [e for e in events if e.kind != "sensor_fault"]
        if not (course := self._follow(readings, events)):
            return Spread(identity, "No region stands out from the readings before.")
        return self._tell(course, events)

    def _follow(self, readings: Floats, events: Sequence[Event]) -> _Course | None:
        """Widen the stretch until it is calm at both ends. The level before must be recent, or
        the end of an earlier, unrelated change would pass for the start of this one."""
        tick, tracing, zero = self._tick, self._tracing, self.ticks.start
        calm, rates = tracing.calm, (tracing.true_rate, tracing.false_rate)
        witnesses = BusEvidence(
            self._sensor_map, self.area, readings, tick - calm - zero, SPAN, *rates
        )
        heard = zero + np.flatnonzero(np.isfinite(readings).any(axis=1))
        # A level cannot be taken within a gap in the feed.
        resumed = heard[np.diff(heard, prepend=zero - SPAN) > SPAN // 2 + 1]
        earliest = int(max([tick - self._reach, *(resumed[resumed <= tick] + SPAN)]))
        first, last = min(max(tick - calm, earliest), tick), min(tick + calm, int(heard[-1]))
        while course := self._scan(witnesses, first, last):
            # A further trip counts as a stage even where it finds every bus affected already.
            inside = [self._timeline.tick(e.time) for e in events if self._holds(course, e)]
            arrivals = np.unique([*(first + stages(course.regions)), *inside])
            apart = arrivals[:-1][(np.diff(arrivals) > calm) & (arrivals[1:] <= tick)]
            if len(apart):
                earliest = first = int(apart[-1]) + min(SPAN, calm)
                continue
            wider = (
                min(first, max(int(arrivals[0]) - calm, earliest)),
                min(max(last, int(arrivals[-1]) + calm), int(heard[-1])),
            )
            if wider == (first, last):
                break
            first, last = wider
        return course

    def _scan(self, witnesses: BusEvidence, first: int, last: int) -> _Course | None:
        zero, row = self.ticks.start, self._tick - first
        evidence, strength = witnesses.between(first - zero, last + 1 - zero)
        scan, anchor = DynamicScan(self.area.links, evidence), self._anchor(strength, row)
        regions = scan.regions(anchor)
        if anchor and witnesses.binary.mean() < 0.5:
            regions = from_first_step(regions, strength, row)
        # With no event to vouch for it, a region must beat the best that chance would give.
        chance = math.log(evidence.size) + NATS_BEYOND_CHANCE
        stands_out = (evidence[regions] > 0).any() if anchor else scan.score(regions) > chance
        return _Course(first, backdated(regions, strength), strength) if stands_out else None

    def _anchor(self, strength: Floats, row: int) -> tuple[int, int] | None:
        """The event's own bus that shows it most."""
        own = self._numbers(self.event) if self.event else []
        return (row, own[strength[row : row + 2, own].sum(axis=0).argmax()]) if own else None

    def _numbers(self, event: Event) -> list[int]:
        number = self.area.number
        return [number[bus] for bus in buses_of(self._sensor_map, _places(event)) if bus in number]

    def _holds(self, course: _Course, event: Event) -> bool:
        """Whether an event is in the region, give or take a tick."""
        row = self._timeline.tick(event.time) - course.first
        near = course.regions[max(row - 1, 0) : row + 2]
        return 0 <= row < len(course.regions) and bool(near[:, self._numbers(event)].any())

    def _tell(self, course: _Course, events: Sequence[Event]) -> Spread:
        regions, told, elsewhere = course.regions, [], list[str]()
        rows, arrival = np.flatnonzero(regions.any(axis=1)).tolist(), regions.argmax(axis=0)
        # The tick after the last region is told too, as the one at which it was over.
        for row in range(rows[0], min(rows[-1] + 2, len(regions))):
            time, members = self._timeline.time(course.first + row), np.flatnonzero(regions[row])
            strength = course.strength[row : row + 3, members].sum(axis=0)
            members = members[np.argsort(-strength, kind="stable")]
            now = [event for event in events if event.time == time]
            inside = [event.id for event in now if self._holds(course, event)]
            elsewhere += [event.id for event in now if event.id not in inside]
            buses = tuple(self.area.buses[n] for n in members)
            reached = tuple(self.area.buses[n] for n in members[arrival[members] == row])
            told.append(Stage(time, buses, reached, tuple(inside)))
        # Sensors are polled at different moments, so one may show an event a tick before the rest.
        by_id = {event.id: event for event in events}
        firsts = [by_id[identity] for stage in told[:2] for identity in stage.events]
        cause = next((event for event in firsts if event.suspects), None)
        cut_off = bool(regions[:, self.area.rim].any())
        source, opening = self._source(told[0], cause, rows[0] == 0 and course.first < self._tick)
        summary = f"{opening} {self._growth(told, cut_off)}"
        identity = self.event.id if self.event else None
        return Spread(identity, summary, source, tuple(told), tuple(elsewhere), cut_off)

    def _source(self, first: Stage, cause: Event | None, under_way: bool) -> tuple[Origin, str]:
        grid = self._sensor_map.grid
        suspects = [s for s in (cause.suspects[:1] if cause else ()) if s.element in grid]
        element = suspects[0].element if suspects else first.buses[0]
        place = f"{'at' if len(first.buses) == 1 else 'around'} {grid.label(element)}"
        if suspects:
            place = f"most likely at {grid.label(element)}"
        when = format_time(first.time)
        if self.event and (lead := self.event.time - first.time):
            when += f", {format_duration(lead)} before this event"
        opening = f"{'Already under way' if under_way else 'First seen'} at {when}, {place}."
        return Origin(first.time, element, grid.name(element), first.buses), opening

    def _growth(self, told: Sequence[Stage], cut_off: bool) -> str:
        grid, first = self._sensor_map.grid, told[0]

        def size(number: int) -> str:
            one, many = ("bus", "buses") if grid.tables else ("node", "nodes")
            return f"{number:,} {one if number == 1 else many}"

        text = f"It affected {size(len(first.buses))} at once"
        if later := [stage for stage in told[1:] if stage.reached]:
            names = [grid.name(bus) for stage in later for bus in stage.reached]
            took = format_duration(later[-1].time - first.time)
            text += f", and reached {len(names):,} more within {took}: {listed(names)}."
        else:
            text += ", and did not spread."
        if (events := sum(len(stage.events) for stage in told)) > 1:
            text += f" The region had {events} events."
        if not told[-1].buses:
            text += f" It was over after {format_duration(told[-1].time - first.time)}."
        return text + " It reaches beyond the part of the grid that was searched." * cut_off


def _places(event: Event) -> list[str]:
    witnesses = [step.element for step in event.sensors]
    return [*event.elements, *(one.element for one in event.suspects[:1]), *witnesses]
