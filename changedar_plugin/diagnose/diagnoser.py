"""What a monitor asks of diagnosis."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ..detect.change import Change
from ..events.event import Finding


@dataclass(frozen=True)
class Diagnosis:
    tick: int
    finding: Finding
    # What to remember once the event is final. Plain JSON, since it is stored until then.
    memo: dict[str, Any] = field(default_factory=dict)


@dataclass
class Inspection:
    """What the sensors themselves showed at one tick."""

    faults: list[Diagnosis] = field(default_factory=list)
    recovered: list[str] = field(default_factory=list)  # the ids of faults that are over


class Diagnoser:
    """One that remembers nothing; a subclass says what a change means."""

    def explain(self, change: Change) -> list[Diagnosis]:
        raise NotImplementedError

    def transients(self, tick: int) -> Iterable[Diagnosis]:
        """Those that began at `tick`, a window ago. Remember each before taking the next."""
        return ()

    def inspect(self, tick: int) -> Inspection:
        return Inspection()

    def remember(self, event_id: str, memo: dict[str, Any]) -> None:
        """Take note of an event that is now final."""

    def snapshot(self) -> dict[str, Any]:
        return {}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Take up a snapshot, which may come from another topology or sensor map."""
