"""The part of the grid that a trace searches: buses are its vertices, and branches its links."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from ..grid.sensor_map import SensorMap

NEAREST_SENSORS = 400


class Area:
    """The buses nearest to some elements that have `NEAREST_SENSORS`; with none given, all.

    A sensor on a branch is a witness for every end of it.
    """

    def __init__(self, sensor_map: SensorMap, around: Iterable[str] = ()) -> None:
        grid = sensor_map.grid
        seeds = [grid.vertex[bus] for bus in buses_of(sensor_map, around)]
        vertices, found = list[int](), 0
        for vertex in grid.outward(seeds) if seeds else range(len(grid.elements)):
            if seeds and found >= NEAREST_SENSORS and len(vertices) >= len(seeds):
                break
            vertices.append(vertex)
            found += len(sensor_map.on([vertex]))
        elements = [grid.elements[vertex] for vertex in sorted(vertices)]
        self.buses = [element.key for element in elements if not element.ends]
        self.number = number = {bus: n for n, bus in enumerate(self.buses)}
        links, witnesses = [], []
        self.rim = np.zeros(len(number), dtype=bool)  # linked to a bus that is left out
        for element in grid.elements:
            if inside := [number[end] for end in element.closed_ends if end in number]:
                links += [(inside[0], other) for other in inside[1:]]
                self.rim[inside] |= len(inside) < len(element.closed_ends)
        for column, sensor in enumerate(sensor_map.sensors):
            ends = grid[sensor.element].ends or [sensor.element]
            witnesses += [(column, number[end]) for end in dict.fromkeys(ends) if end in number]
        self.links = np.array(links, dtype=np.int64).reshape(-1, 2)
        columns, buses = np.array(witnesses, dtype=np.int64).reshape(-1, 2).T
        self.columns, rows = np.unique(columns, return_inverse=True)
        self.witnesses = sparse.coo_array(
            (np.ones(len(rows)), (rows, buses)), (len(self.columns), len(number))
        )


def buses_of(sensor_map: SensorMap, keys: Iterable[str]) -> list[str]:
    """A stored event may name elements that the topology no longer has."""
    grid = sensor_map.grid
    return sorted({bus for key in keys if key in grid for bus in grid[key].ends or [key]})
