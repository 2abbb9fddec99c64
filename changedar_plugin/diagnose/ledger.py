"""What is out, and which sensors are faulty. Keyed by names, so it outlives a changed set-up."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

Fault = Literal["stuck", "gain", "zero", "silent"]
MOST_OUTAGES = 500  # restorations that were never seen must not pile up for ever
MOST_TRANSIENTS = 200


@dataclass(frozen=True)
class OpenOutage:
    opened: list[str]  # the likeliest elements, which later diagnoses take as out
    suspects: dict[str, float]
    dark: list[str]  # buses
    levels: dict[str, list[float]]  # before and after, by tag, for the sensors that moved most


@dataclass(frozen=True)
class OpenFault:
    fault: Fault
    levels: dict[str, list[float]]  # before and after, by tag; empty lists if there was no step
    since: float  # seconds after the epoch


@dataclass(frozen=True)
class PastTransient:
    ended: float  # seconds after the epoch
    suspects: dict[str, float]
    elements: list[str]  # of the sensors that moved most

    def is_on(self, suspects: dict[str, float]) -> bool:
        """Whether it blames the same line, or the same few that the sensors cannot tell apart."""
        return sum(min(share, self.suspects.get(key, 0)) for key, share in suspects.items()) > 0.5


@dataclass
class Ledger:
    """Outages and faults are by event id."""

    outages: dict[str, OpenOutage] = field(default_factory=dict)
    faults: dict[str, OpenFault] = field(default_factory=dict)
    last_switching: float | None = None  # seconds after the epoch
    transients: list[PastTransient] = field(default_factory=list)

    def note(self, event_id: str, memo: dict[str, Any]) -> None:
        for ended in memo.get("ends", ()):
            self.outages.pop(ended, None)
        if "outage" in memo:
            self.outages[event_id] = OpenOutage(**memo["outage"])
            if len(self.outages) > MOST_OUTAGES:
                del self.outages[next(iter(self.outages))]
        if "fault" in memo:
            self.faults[event_id] = OpenFault(**memo["fault"])
        if "transient" in memo:
            self.transients.append(PastTransient(**memo["transient"]))
            del self.transients[:-MOST_TRANSIENTS]
        self.last_switching = memo.get("switched_at", self.last_switching)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Ledger":
        return cls(
            {key: OpenOutage(**entry) for key, entry in stored.get("outages", {}).items()},
            {key: OpenFault(**entry) for key, entry in stored.get("faults", {}).items()},
            stored.get("last_switching"),
            [PastTransient(**entry) for entry in stored.get("transients", [])],
        )
