"""What a monitor asks of diagnosis."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..detect.change import Change
from ..events.event import Event, Finding, Suspect
from .belief import Memo

Standing = Sequence[tuple[str, Memo]]  # the events that are announced and not yet final, by id


@dataclass(frozen=True)
class Diagnosis:
    tick: int
    finding: Finding
    memo: Memo = field(default_factory=dict)  # what to remember once the event is final


@dataclass(frozen=True)
class Correction:
    """Better suspects for an outage that is already final."""

    event_id: str
    suspects: tuple[Suspect, ...]
    sentence: str


@dataclass
class Inspection:
    """What the levels of the readings showed at one tick."""

    found: list[Diagnosis] = field(default_factory=list)
    recovered: list[str] = field(default_factory=list)  # the ids of faults that are over
    reasons: dict[str, str] = field(default_factory=dict)  # for those that did not recover
    corrections: list[Correction] = field(default_factory=list)


class Diagnoser:
    """One that remembers nothing; a subclass says what a change means.

    At each tick it is asked in the order of these methods.
    """

    def explain(self, change: Change, standing: Standing) -> list[Diagnosis]:
        raise NotImplementedError

    def review(self, tick: int, standing: Standing, is_candidate: bool) -> list[Diagnosis]:
        """What happened at `tick`, a window ago, where the detector announced no change. It may
        have had a candidate, and passed that over for a larger change just before."""
        return []

    def transients(self, tick: int, standing: Standing) -> Iterable[Diagnosis]:
        """Those that began at `tick`, a window ago. Remember each before taking the next."""
        return ()

    def forewarn(self, now: int, standing: Standing) -> list[Diagnosis]:
        """What is certain already, though its window has only begun."""
        return []

    def inspect(self, now: int, standing: Standing) -> Inspection:
        return Inspection()

    def remember(self, event_id: str, memo: Memo) -> None:
        """Take note of an event that is now final."""

    def lasting(self, standing: Standing) -> dict[str, Memo]:
        """The open outages and faults by event id, as `inherit` takes them."""
        return {}

    def inherit(self, event_id: str, memo: Memo) -> None:
        """Take on an outage or a fault that another run found."""

    def forget(self, event_id: str, look_again: bool) -> None:
        """Drop one whose end another run saw."""

    def excuse(self, event: Event) -> None:
        """A person says that this event was false."""

    def snapshot(self) -> dict[str, Any]:
        return {}

    def restore(self, snapshot: dict[str, Any], is_same_setup: bool = True) -> None:
        """Take up a snapshot, which may come from another topology or sensor map."""
