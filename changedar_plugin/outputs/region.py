"""The measurement `changedar_regions`: an event's buses, branches, suspects and sensors.

InfluxQL can neither join nor split, so the points are shaped as Grafana's node graph takes them.
"""

from collections.abc import Iterator
from itertools import islice

from ..events.event import Event
from ..grid.network import Element, Grid
from ..times import epoch_nanoseconds
from .line_protocol import Value, point

MOST_BUSES = 30
MOST_BRANCHES = 60
LEAST_CHANCE_DRAWN = 0.005
COLOURS = {"suspect": "#e02f44", "region": "#ff9830", "neighbour": "#8e8e9e"}


def region_points(network: Grid, event: Event, slot: int) -> Iterator[str]:
    chances = {
        suspect.element: float(suspect.probability)
        for rank, suspect in enumerate(event.suspects)
        if not rank or suspect.probability >= LEAST_CHANCE_DRAWN
    }
    buses, branches = _surroundings(network, [*chances, *_nearest_first(network, event)])

    def described(element: Element) -> dict[str, Value]:
        key = element.key
        role = "suspect" if key in chances else "region" if key in event.elements else "neighbour"
        return {
            "element": key,
            "name": network.name(key),
            "role": role,
            "color": COLOURS[role],
            "probability": chances.get(key, 0.0),
        }

    parts: dict[str, list[dict[str, Value]]] = {
        "event": [{"choice": f"{event.time:%Y-%m-%d %H:%M:%S} UTC {event.title} #{event.id}"}],
        "bus": [described(bus) for bus in buses],
        "branch": [
            described(branch)
            | {"edge": f"{branch.key} {end}", "source": branch.ends[0], "target": end}
            for branch in branches
            for end in branch.ends[1:]
        ][:MOST_BRANCHES],
        "suspect": [
            {"element": one.element, "name": one.name, "probability": float(one.probability)}
            for one in event.suspects
        ],
        "sensor": [],
    }
    for step in event.sensors:
        fields: dict[str, Value] = {
            "sensor": step.tag,
            "name": network.label(step.element) if step.element in network else step.element,
            "quantity": step.quantity,
            "unit": step.unit,
        }
        levels = {"before": step.before, "after": step.after}
        fields |= {side: float(level) for side, level in levels.items() if level is not None}
        parts["sensor"].append(fields)
    for shape, points in parts.items():
        for part, fields in enumerate(points):
            tags = {"grid": event.grid, "slot": str(slot), "shape": shape, "part": str(part)}
            time = epoch_nanoseconds(event.time)
            yield point("changedar_regions", tags, {"id": event.id} | fields, time)


def _nearest_first(network: Grid, event: Event) -> list[str]:
    """The region from the first suspect outward, so that a cut leaves the part around it."""
    keys = [*(suspect.element for suspect in event.suspects), *event.elements]
    origin = [network.place(key) for key in keys if key in network][:1]
    order = {network.elements[vertex].key: n for n, vertex in enumerate(network.outward(origin))}
    return sorted(event.elements, key=lambda key: order.get(key, len(order)))


def _surroundings(network: Grid, keys: list[str]) -> tuple[list[Element], list[Element]]:
    """These elements and the buses next to theirs. No branch has an end that is left out."""
    chosen = [network[key] for key in keys if key in network]
    own = [bus for element in chosen for bus in element.ends or [element.key]]
    attached = [
        network.elements[vertex]
        for bus in islice(dict.fromkeys(own), MOST_BUSES)
        for vertex in sorted(network.graph[network.vertex[bus]])
    ]
    buses = list(dict.fromkeys([*own, *(bus for branch in attached for bus in branch.ends)]))
    shown = buses[:MOST_BUSES]
    branches = [
        element
        for element in dict.fromkeys([*chosen, *attached])
        if len(element.ends) > 1 and set(element.ends) <= set(shown)
    ]
    return [network[bus] for bus in shown], branches
