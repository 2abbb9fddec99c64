"""Recognise a dead node or branch from its own readings, when no electrical model can."""

import networkx as nx
import numpy as np

from ..arrays import Flags, Integers
from ..detect.evidence import DEAD, Evidence
from ..grid.sensor_map import SensorMap
from .switching import Switching

REACH = 24  # links; changes this near to a dead element are taken for its effects
NEGLIGIBLE = 1e-6  # of the usual flow: an idle line's rounding error, whatever the units


def find_dead(
    evidence: Evidence, sensor_map: SensorMap, left: Flags, restoring: bool, caveat: str
) -> list[Switching]:
    """One switching for each connected group of elements that died, or that came alive."""
    grid, sign = sensor_map.grid, 1 if restoring else -1
    electrical = (sensor_map.is_voltage | sensor_map.is_flow) & np.isfinite(evidence.noise)
    gone = electrical & left & (sign * evidence.relative_step > DEAD)
    high = np.fmax(np.abs(evidence.before), np.abs(evidence.after))
    if (flowing := electrical & sensor_map.is_flow).any():
        gone &= sensor_map.is_voltage | (high > NEGLIGIBLE * np.median(high[flowing]))
    low = evidence.before if restoring else evidence.after
    alive = electrical & ~gone & (np.abs(low) > 20 * evidence.noise)

    def is_dead(vertex: int) -> bool:
        own, element = sensor_map.on([vertex]), grid.elements[vertex]
        if element.ends:
            # A pump that cycles also falls to zero, but alone and out of habit.
            flows = own[sensor_map.is_flow[own]]
            routine = evidence.is_habitual[flows].all() and left.sum() <= len(own)
            return bool(gone[flows].any() and not alive[flows].any() and not routine)
        attached = sensor_map.on(grid.graph[vertex])
        contradicted = alive[own].any() or (alive & sensor_map.is_flow)[attached].any()
        # A lone zero is a broken sensor, unless this is the end of a line, which few would miss.
        lone = left.sum() == 1 and grid.graph.degree[vertex] > 1
        return bool((gone & sensor_map.is_voltage)[own].any() and not contradicted and not lone)

    dead = [vertex for vertex in np.unique(sensor_map.vertex[gone]).tolist() if is_dead(vertex)]
    # Dead elements belong together if only unmetered ones lie between them.
    passable = grid.graph.subgraph(set(grid.graph) - set(sensor_map.vertex[alive].tolist()))
    parts = nx.connected_components(passable) if dead else ()
    groups = [group for part in parts if (group := sorted(part.intersection(dead)))]
    groups += [[vertex] for vertex in dead if vertex not in passable]
    return [_switching(sensor_map, group, left, restoring, caveat) for group in groups]


def _switching(
    sensor_map: SensorMap, vertices: list[int], left: Flags, restoring: bool, caveat: str
) -> Switching:
    grid, keys = sensor_map.grid, sensor_map.keys(vertices)
    nodes = tuple(key for key in keys if not grid[key].ends)
    # The break is at the edge of the dead part: a dead branch with an end that is not known dead.
    feeders = tuple(key for key in keys if not set(grid[key].ends) <= set(nodes))
    suspects = feeders or nodes
    own: Integers = sensor_map.on(vertices)
    return Switching(
        "restoration" if restoring else "outage",
        suspects,
        dict.fromkeys(suspects, 1 / len(suspects)),
        left & sensor_map.within(own, REACH),
        nodes,
        caveat=caveat,
    )
