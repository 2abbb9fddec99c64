"""The sensor map as GridWatch sees it: the power in each branch around each metered bus."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from ..arrays import Integers
from ..detect.gridwatch import ABSENT, Stations
from ..events.wording import Wording
from ..grid.sensor_map import SensorMap

NEIGHBOURS = 24  # sensors

ByKind = dict[str, list[int]]


class Metering:
    """A *point* is a bus or one end of a branch. Its sensors share their instrument transformers,
    so that one bad sample can upset them all."""

    def __init__(self, sensor_map: SensorMap) -> None:
        self._sensor_map, self._wording = sensor_map, Wording(sensor_map.grid, sensor_map.sensors)
        self.watched = sensor_map.is_voltage | sensor_map.is_flow | sensor_map.is_angle
        self._around: dict[int, Integers] = {}  # by bus
        self._neighbours: dict[int, list[int]] = {}

    @property
    def bus(self) -> Integers:
        return self._sensor_map.site

    @cached_property
    def point(self) -> Integers:
        """A number for each sensor's point."""
        return self._sensor_map.vertex * len(self._sensor_map.grid.elements) + self.bus

    def neighbours(self, column: int) -> list[int]:
        """The sensors nearest to this one's bus, other than those at its own point."""
        if column not in self._neighbours:
            if (bus := self.bus[column]) not in self._around:
                first = np.array([(self.bus == bus).argmax()])
                self._around[bus] = self._sensor_map.nearest(first, self.watched, NEIGHBOURS)
            near = self._around[bus]
            self._neighbours[column] = near[self.point[near] != self.point[column]].tolist()
        return self._neighbours[column]

    @property
    def stations(self) -> Stations:
        return self._stations[0]

    @property
    def station_buses(self) -> list[str]:
        """A bus has one station for its flows and one for its voltages."""
        return self._stations[1]

    @cached_property
    def _stations(self) -> tuple[Stations, list[str]]:
        sensor_map = self._sensor_map
        points: dict[int, ByKind] = defaultdict(lambda: defaultdict(list))
        at_bus: dict[str, ByKind] = defaultdict(lambda: defaultdict(list))
        for column in np.flatnonzero(self.watched).tolist():
            points[self.point[column]][sensor_map.kind[column]].append(column)
            if sensor_map.kind[column] in ("voltage", "voltage angle"):
                at_bus[self._wording.site(column)][sensor_map.kind[column]].append(column)
        flows: dict[str, list[list[int]]] = defaultdict(list)
        for own in points.values():
            column = next(iter(own.values()))[0]
            sensor, site = sensor_map.sensors[column], self._wording.site(column)
            # A flow that names no side is seen from each end that has a meter.
            ends = () if sensor.side else sensor_map.grid[sensor.element].ends
            for bus in [end for end in ends if end in at_bus] or [site]:
                flows[bus] += _channels(own, at_bus.get(bus, {}))
        voltages = [(bus, [_plain(c) for c in own["voltage"]]) for bus, own in at_bus.items()]
        found = [(bus, channels) for bus, channels in [*flows.items(), *voltages] if channels]
        sources = np.array([row for _, channels in found for row in channels], dtype=np.int64)
        sizes = np.array([len(channels) for _, channels in found], dtype=np.int64)
        return Stations(sources.reshape(-1, 5), sizes), [bus for bus, _ in found]


def _plain(column: int) -> list[int]:
    return [column, *[ABSENT] * 4]


def _channels(own: ByKind, bus: ByKind) -> list[list[int]]:
    """The best that one point offers. With several phases, nothing says which belong together."""
    phasors = own["current"], own["current angle"], bus.get("voltage"), bus.get("voltage angle")
    if all(len(part or ()) == 1 for part in phasors):
        current, *others = (part[0] for part in phasors if part)
        return [[current, ABSENT, *others]]
    active, reactive = own["active power"], own["reactive power"]
    if len(active) == len(reactive) == 1:
        return [[*active, *reactive, *[ABSENT] * 3]]
    return [_plain(column) for column in (*active, *reactive, *own["current"])]
