"""The network as a graph of named elements, whatever file it came from."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from ..arrays import Integers

# Each branch table with its sides; the bus of a side is in the column "<side>_bus".
SIDES = {
    "line": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
    "impedance": ("from", "to"),
    "dcline": ("from", "to"),
    "tcsc": ("from", "to"),
}
NOUNS = {
    "trafo": "transformer",
    "trafo3w": "three-winding transformer",
    "dcline": "DC line",
    "gen": "generator",
    "tcsc": "series compensator",
}


@dataclass(frozen=True)
class Element:
    """A bus or node when it has no `ends`; otherwise a branch or a switch between its ends."""

    key: str  # "line:57"
    name: str = ""
    in_service: bool = True
    ends: tuple[str, ...] = ()
    closed_ends: tuple[str, ...] = ()  # those that it is connected to, as the model stands
    nominal_kv: float | None = None
    position: tuple[float, float] | None = None  # a bus's place on a map, if the file has one

    @property
    def table(self) -> str:
        return self.key.partition(":")[0]

    @property
    def index(self) -> str:
        return self.key.partition(":")[2]

    @property
    def noun(self) -> str:
        return NOUNS.get(self.table, self.table)

    @property
    def conducts(self) -> bool:
        return len(self.closed_ends) > 1


class Grid:
    """Elements by key, and ChangeDAR's bipartite graph: one vertex for each element.

    `tables` holds pandapower's tables as plain data, and is None for an edge list.
    `generators` have names and a bus as their one end, but no vertex.
    """

    def __init__(
        self,
        source: str,
        elements: Iterable[Element],
        tables: dict[str, Any] | None = None,
        generators: Iterable[Element] = (),
    ) -> None:
        self.source = source
        self.elements = list(elements)
        self.tables = tables
        self.generators = {unit.key: unit for unit in generators}
        self.vertex = {element.key: vertex for vertex, element in enumerate(self.elements)}

    def __getitem__(self, key: str) -> Element:
        return self.generators.get(key) or self.elements[self.vertex[key]]

    def __contains__(self, key: str) -> bool:
        return key in self.vertex or key in self.generators

    def place(self, key: str) -> int:
        """An element's vertex; for a generator, that of its bus."""
        return self.vertex[self[key].ends[0] if key in self.generators else key]

    @cached_property
    def links(self) -> Integers:
        """Pairs of vertices: each branch with every bus that it is connected to."""
        pairs = [
            (vertex, self.vertex[end])
            for vertex, element in enumerate(self.elements)
            for end in dict.fromkeys(element.closed_ends)
        ]
        return np.array(pairs, dtype=np.int64).reshape(-1, 2)

    @cached_property
    def graph(self) -> nx.Graph:
        graph = nx.empty_graph(len(self.elements))
        graph.add_edges_from(self.links.tolist())
        return graph

    def outward(self, vertices: Iterable[int]) -> Iterator[int]:
        """The given vertices, then all that they are connected to, nearest first."""
        return (vertex for layer in self.layers(vertices) for vertex in sorted(layer))

    def layers(self, vertices: Iterable[int]) -> Iterator[set[int]]:
        """The same, link by link. For the first few, networkx would take several times as long."""
        layer = set(vertices)
        seen = set(layer)
        while layer:
            yield layer
            layer = {other for vertex in layer for other in self._adjacent[vertex]} - seen
            seen |= layer

    @cached_property
    def _adjacent(self) -> list[list[int]]:
        adjacent: list[list[int]] = [[] for _ in self.elements]
        for one, other in self.links.tolist():
            adjacent[one].append(other)
            adjacent[other].append(one)
        return adjacent

    def counts(self) -> dict[str, int]:
        """What is in service. A closed switch between two buses joins them but is no branch."""
        buses = {
            vertex
            for vertex, element in enumerate(self.elements)
            if element.in_service and not element.ends
        }
        branches = sum(element.conducts and element.table != "switch" for element in self.elements)
        islands = sum(not buses.isdisjoint(part) for part in nx.connected_components(self.graph))
        return {"buses": len(buses), "branches": branches, "islands": islands}

    def name(self, key: str) -> str:
        """What people call an element: its own name, or for a branch the names of its ends."""
        element = self[key]
        if element.ends and element.name.lower() in (
            "",
            element.index,
            f"{element.noun} {element.index}",
        ):
            return "–".join(self.name(end) for end in element.ends)
        if not element.name or element.name.isdecimal():
            return f"{element.noun} {element.name or element.index}"
        return element.name

    def label(self, key: str) -> str:
        """An element in a sentence: "line 57 Oberfeld–Rain", or "Oberfeld 110 kV"."""
        element, name = self[key], self.name(key)
        if element.ends:
            return f"{element.noun} {element.index} ({name})"
        if element.nominal_kv and "kv" not in name.lower():
            return f"{name} ({element.nominal_kv:g} kV)"
        return name
