"""What is taken to be open, and which sensors to be faulty.

Keyed by names, so that it outlives a changed set-up.
"""

from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ..arrays import Flags
from ..events.event import Cause
from ..grid.sensor_map import SensorMap

Fault = Literal["stuck", "gain", "zero", "silent"]
Levels = dict[str, list[float]]  # before and after, by tag, for the sensors that moved most
Memo = dict[str, Any]  # how an event changes the belief; plain JSON, since it is stored
MOST_OUTAGES = 500  # restorations that were never seen must not pile up for ever
MOST_TRANSIENTS = 200
REMEMBERED_SENSORS = 40  # of one step


@dataclass(frozen=True)
class State:
    """How the grid differs from its model."""

    opened: frozenset[str] = frozenset()
    closed: frozenset[str] = frozenset()

    def opening(self, elements: Iterable[str]) -> "State":
        keys = frozenset(elements)
        return State(self.opened | keys, self.closed - keys)

    def closing(self, elements: Iterable[str]) -> "State":
        keys = frozenset(elements)
        return State(self.opened - keys, self.closed | (keys - self.opened))


@dataclass(frozen=True)
class OpenOutage:
    opened: list[str]  # the likeliest elements, which later diagnoses take as out
    suspects: dict[str, float]
    dark: list[str]  # buses
    levels: Levels
    cause: Cause = "branch"
    since: float | None = None  # seconds after the epoch

    def moved_to(self, element: str) -> "OpenOutage":
        """The earlier suspects may yet be right."""
        suspects = {key: share / 4 for key, share in self.suspects.items()}
        return replace(self, opened=[element], suspects=suspects | {element: 0.75})

    def without(self, elements: Collection[str], relit: Collection[str], key: str) -> Memo:
        """The memo of these elements' return, with the buses and tags that are `relit`.

        `key` is this outage's id.
        """
        still_out = [element for element in self.opened if element not in elements]
        if len(self.opened) == 1 or not still_out:
            return {"ends": [key]}
        dark = [bus for bus in self.dark if bus not in relit]
        rest = replace(
            self,
            opened=still_out,
            suspects=dict.fromkeys(still_out, 1.0),
            dark=dark,
            levels={tag: pair for tag, pair in self.levels.items() if tag not in relit},
        )
        return {"amends": {key: asdict(rest)}}

    @property
    def has_rivals(self) -> bool:
        """Whether it may be on some other element, and leaves no bus dark."""
        return len(self.opened) == 1 and len(self.suspects) > 1 and not self.dark

    @property
    def silenced(self) -> dict[str, float]:
        """The tags of the meters that it left with next to nothing, and what they had read."""
        pairs = self.levels.items()
        return {tag: abs(before) for tag, (before, after) in pairs if abs(after) < abs(before) / 25}


@dataclass(frozen=True)
class OpenFault:
    fault: Fault
    levels: Levels  # empty lists if there was no step
    since: float


@dataclass(frozen=True)
class PastTransient:
    ended: float
    suspects: dict[str, float]
    elements: list[str]  # of the sensors that moved most
    ticks: int = 1

    def is_on(self, suspects: dict[str, float]) -> bool:
        """Whether it blames the same line, or the same few that the sensors cannot tell apart."""
        return sum(min(share, self.suspects.get(key, 0)) for key, share in suspects.items()) > 0.5


@dataclass
class Belief:
    """Outages and faults are by event id."""

    outages: dict[str, OpenOutage] = field(default_factory=dict)
    faults: dict[str, OpenFault] = field(default_factory=dict)
    last_switching: float | None = None
    transients: list[PastTransient] = field(default_factory=list)
    ties: list[str] = field(default_factory=list)  # closed, though normally open
    moved_last: list[str] = field(default_factory=list)  # the tags that showed the last switching

    def state(self, ties_of_the_model: frozenset[str]) -> State:
        opened = frozenset(key for outage in self.outages.values() for key in outage.opened)
        return State(opened - ties_of_the_model, frozenset(self.ties) - opened & ties_of_the_model)

    def at_rest(self, sensor_map: SensorMap) -> Flags:
        """The meters that the open outages leave with nothing to read."""
        vertex, outages = sensor_map.grid.vertex, self.outages.values()
        places = [vertex.get(key, -1) for outage in outages for key in outage.dark + outage.opened]
        held = np.isin(sensor_map.site, places) | np.isin(sensor_map.vertex, places)
        tags = [tag for outage in outages for tag in outage.silenced]
        held[[sensor_map.column[tag] for tag in tags if tag in sensor_map.column]] = True
        return np.asarray(held)

    def after(self, memos: Iterable[tuple[str, Memo]]) -> "Belief":
        """As it will be if these events stand."""
        belief = replace(
            self,
            outages=dict(self.outages),
            faults=dict(self.faults),
            transients=[*self.transients],
        )
        for event_id, memo in memos:
            belief.note(event_id, memo)
        return belief

    def note(self, event_id: str, memo: Memo) -> None:
        for ended in memo.get("ends", ()):
            self.outages.pop(ended, None)
        for key, outage in memo.get("amends", {}).items():
            if key in self.outages:
                self.outages[key] = OpenOutage(**outage)
        if "outage" in memo:
            self.outages[event_id] = OpenOutage(**memo["outage"])
            if len(self.outages) > MOST_OUTAGES:
                del self.outages[next(iter(self.outages))]
        if "fault" in memo:
            self.faults[event_id] = OpenFault(**memo["fault"])
        if "transient" in memo:
            self.transients.append(PastTransient(**memo["transient"]))
            del self.transients[:-MOST_TRANSIENTS]
        self.ties = memo.get("ties", self.ties)
        self.moved_last = memo.get("moved", self.moved_last)
        self.last_switching = memo.get("switched_at", self.last_switching)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Belief":
        return cls(
            {key: OpenOutage(**entry) for key, entry in stored.get("outages", {}).items()},
            {key: OpenFault(**entry) for key, entry in stored.get("faults", {}).items()},
            stored.get("last_switching"),
            [PastTransient(**entry) for entry in stored.get("transients", [])],
            stored.get("ties", []),
            stored.get("moved_last", []),
        )
