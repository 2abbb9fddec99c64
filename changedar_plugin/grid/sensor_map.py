"""Where the sensors are on the graph, in the forms that diagnosis needs."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ..arrays import Flags, Floats, Integers
from .network import Grid
from .sensors import Sensor

FLOWS = ("current", "active power", "reactive power")


class SensorMap:
    """Sensors are given by their column."""

    def __init__(self, grid: Grid, sensors: Sequence[Sensor]) -> None:
        self.grid, self.sensors = grid, sensors
        self.column = {sensor.tag: column for column, sensor in enumerate(sensors)}
        self.vertex: Integers = np.array([grid.vertex[sensor.element] for sensor in sensors])
        self.kind = np.array([sensor.kind for sensor in sensors])
        self.is_voltage: Flags = self.kind == "voltage"
        self.is_flow: Flags = np.isin(self.kind, FLOWS)
        self.is_angle: Flags = np.isin(self.kind, ("voltage angle", "current angle"))
        self.is_breaker: Flags = self.kind == "breaker state"
        self.is_position: Flags = self.is_breaker | (self.kind == "tap position")
        self._at: dict[int, list[int]] = {}
        for column, vertex in enumerate(self.vertex.tolist()):
            self._at.setdefault(vertex, []).append(column)

    @cached_property
    def site(self) -> Integers:
        """The vertex of the bus at which each sensor stands."""
        return np.array([self.grid.vertex[sensor.site(self.grid)] for sensor in self.sensors])

    @cached_property
    def has_site(self) -> Flags:
        """False for a branch's sensor whose quantity does not say at which end it is."""
        return np.array([bool(s.side or not self.grid[s.element].ends) for s in self.sensors])

    @cached_property
    def _alike(self) -> list[Integers]:
        names = np.array([f"{sensor.kind} {sensor.shown_unit}" for sensor in self.sensors])
        return [np.flatnonzero(names == name) for name in np.unique(names)]

    def typical(self, sizes: Floats) -> Floats:
        """For each sensor, the median of the sizes above zero of those of its kind and unit."""
        typical = np.zeros(len(sizes))
        for group in self._alike:
            alive = np.sort(sizes[group][sizes[group] > 0])
            typical[group] = alive[len(alive) // 2] if len(alive) else 0
        return typical

    def on(self, vertices: Iterable[int]) -> Integers:
        return np.array([c for v in vertices for c in self._at.get(v, ())], dtype=np.int64)

    def flows_on(self, keys: Iterable[str]) -> Integers:
        """The flow meters of the named elements. An element that the grid has lost has none."""
        own = self.on(self.grid.vertex.get(key, -1) for key in keys)
        return own[self.is_flow[own]]

    def nearest(self, columns: Integers, eligible: Flags, count: int) -> Integers:
        """The eligible sensors closest to the given ones, those on the same elements first."""
        outward = self.grid.outward(self.vertex[columns].tolist())
        found = (c for vertex in outward for c in self._at.get(vertex, ()) if eligible[c])
        return np.array(list(islice(found, count)), dtype=np.int64)

    def near(self, vertices: Iterable[int], links: int) -> Flags:
        """The sensors at most this many links from the vertices; a branch is two links long."""
        layers = self.grid.layers(vertices)
        return np.isin(self.vertex, [v for layer in islice(layers, links + 1) for v in layer])

    def within(self, columns: Integers, links: int) -> Flags:
        return self.near(self.vertex[columns].tolist(), links)

    def clusters(self, columns: Integers, links: int) -> list[Integers]:
        """Split sensors into groups that are more than this many links apart."""
        groups, left = list[Integers](), np.isin(np.arange(len(self.sensors)), columns)
        while left.any():
            group = np.flatnonzero(left)[:1]
            while len(grown := np.flatnonzero(left & self.within(group, links))) > len(group):
                group = grown
            groups.append(group)
            left[group] = False
        return groups

    def keys(self, vertices: Iterable[int]) -> tuple[str, ...]:
        return self.keys_in_order(np.array(sorted(set(vertices)), dtype=np.int64))

    def keys_in_order(self, vertices: Integers) -> tuple[str, ...]:
        return tuple(self._keys[vertices].tolist())

    @cached_property
    def _keys(self) -> NDArray[np.object_]:
        return np.array([element.key for element in self.grid.elements], dtype=object)
