"""What trips, what returns, and how an open point moves."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import networkx as nx
import numpy as np

from ...grid.network import Grid
from ..plan import Label
from ..timetable import Trip
from .plant import Plant

# Relative, among those that the grid has.
CHANCES = {"line": 0.6, "trafo": 0.15, "gen": 0.15, "switch": 0.1, "open point": 0.2}
LINES_PER_STALE_LINE, MOST_STALE_LINES = 60, 8
IDLE_MEGAWATTS = 1e-3
WIDEST_ANGLE = np.radians(15)  # across a tie that a synchronism check lets close
NEAREST_LINES = 6  # an open point moves a few stations along


class NothingToTripError(Exception):
    """No loaded element is left whose outage the grid survives."""


@dataclass(frozen=True)
class Sequel:
    """The switching that ends an outage, or a spell in parallel."""

    element: str
    kind: str | None  # a transient has one label only
    loop: frozenset[str] = frozenset()  # must stay closed until then


class Switching:
    def __init__(self, grid: Grid, plant: Plant, blackouts: bool, rng: np.random.Generator) -> None:
        self._grid, self._plant, self._blackouts, self._rng = grid, plant, blackouts, rng
        self._sequels: dict[int, Sequel] = {}
        self._elements = {kind: list[str]() for kind in CHANCES}
        for key in (*plant.circuit.rows, *plant.circuit.generators):
            if (table := key.partition(":")[0].removesuffix("3w")) in CHANCES:
                self._elements[table].append(key)
        self._ties = [
            key
            for key in self._elements["line"] + self._elements["switch"]
            if key in plant.is_open and all(grid[end].in_service for end in grid[key].ends)
        ]

    def leave_lines_out(self) -> list[Label]:
        """Those that the model wrongly has in service. A radial grid can spare none."""
        count = min(len(self._elements["line"]) // LINES_PER_STALE_LINE + 1, MOST_STALE_LINES)
        labels = []
        for line in islice(self._dispensable("line", blackouts=False), count):
            self._plant.switch(line)
            labels.append(Label(0, "map_out_of_service", line))
        return labels

    def is_due(self, tick: int) -> bool:
        return tick in self._sequels

    def follow_up(self, tick: int) -> Label | None:
        sequel = self._sequels.pop(tick)
        self._plant.switch(sequel.element)
        if sequel.loop:
            self._ties.append(sequel.element)
        return Label(tick, sequel.kind, sequel.element) if sequel.kind else None

    def begin(self, trip: Trip) -> Label:
        # Sorting by exponential waits draws the kinds in turn, each with its chance.
        kinds = sorted(CHANCES, key=lambda kind: self._rng.exponential(1 / CHANCES[kind]))
        for kind in ["line"] if trip.is_transient else kinds:
            if kind == "open point":
                if trip.length and (tie := self._close_tie(trip)):
                    return Label(trip.tick, "restoration", tie)
            elif element := next(self._dispensable(kind, self._blackouts), None):
                self._plant.switch(element)
                if trip.length:
                    ending = None if trip.is_transient else "restoration"
                    self._sequels[trip.tick + trip.length] = Sequel(element, ending)
                return Label(trip.tick, "transient" if trip.is_transient else "outage", element)
        raise NothingToTripError

    def _dispensable(self, kind: str, blackouts: bool) -> Iterator[str]:
        """In random order, those that carry power and whose loss the grid survives."""
        plant = self._plant
        needed = {key for sequel in self._sequels.values() for key in sequel.loop}
        for key in self._shuffled(self._elements[kind]):
            is_free = key not in plant.is_open and key not in needed
            if (
                is_free
                and self._is_loaded(key)
                and plant.survives(plant.is_open | {key}, blackouts)
            ):
                yield key

    def _is_loaded(self, key: str) -> bool:
        flow, voltage = self._plant.flow, self._plant.voltage
        circuit = flow.circuit
        if unit := circuit.generators.get(key):
            return bool(flow.supplied[unit.node]) and unit.power * circuit.base_mva > IDLE_MEGAWATTS
        row = circuit.rows[key][0]
        ends = voltage[circuit.ends[row]]
        megawatts = (ends * np.conj(circuit.admittance[row] @ ends)).real * circuit.base_mva
        return bool(flow.closed[row] and np.abs(megawatts).min() > IDLE_MEGAWATTS)

    def _close_tie(self, trip: Trip) -> str | None:
        """Make before break: another line of the tie's loop opens when the trip's time is up."""
        plant = self._plant
        if any(sequel.loop for sequel in self._sequels.values()):
            return None
        for tie in self._shuffled(self._ties):
            loop, parallel = self._loop(tie), plant.is_open - {tie}
            lines = [key for key in loop if self._grid[key].table == "line"][:NEAREST_LINES]
            for line in self._shuffled(lines):
                # In a mesh an open line is out of service, and no open point.
                is_radial = self._cuts_supply(line)
                states = parallel, parallel | {line}
                if is_radial and all(plant.survives(state, blackouts=False) for state in states):
                    plant.switch(tie)
                    self._ties.remove(tie)
                    sequel = Sequel(line, "outage", frozenset([tie, *loop]))
                    self._sequels[trip.tick + trip.length] = sequel
                    return tie
        return None

    def _cuts_supply(self, line: str) -> bool:
        plant = self._plant
        supplied = plant.circuit.supplied(plant.closed_with(plant.is_open | {line}))
        return bool(supplied.sum() < plant.flow.supplied.sum())

    def _loop(self, tie: str) -> list[str]:
        """The branches that a tie would close a loop with, nearest first; none if it may not."""
        circuit, closed = self._plant.circuit, self._plant.flow.closed
        ends = circuit.ends[circuit.rows[tie][0]]
        near, far = self._plant.voltage[ends]
        if not near or not far or abs(np.angle(near / far)) > WIDEST_ANGLE:
            return []
        graph = nx.Graph(("upstream", int(node)) for node in np.flatnonzero(circuit.is_slack))
        for key, rows in circuit.rows.items():
            graph.add_edges_from((circuit.ends[r].tolist() for r in rows if closed[r]), element=key)
        path = nx.shortest_path(graph, *ends.tolist())
        keys = [graph.edges[link].get("element") for link in nx.utils.pairwise(path)]
        places = sorted(range(len(keys)), key=lambda place: min(place, len(keys) - 1 - place))
        return [keys[place] for place in places if keys[place]]

    def _shuffled(self, keys: list[str]) -> list[str]:
        return [keys[pick] for pick in self._rng.permutation(len(keys))]
