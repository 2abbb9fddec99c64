"""What scoring hands to selection."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from .groundwork import Groundwork


@dataclass(frozen=True)
class Change:
    """A possible change: its first tick, the bits that it saves and the vertices it covers."""

    tick: int
    score: float
    vertices: frozenset[int]

    def to_json(self) -> dict[str, Any]:
        return {"tick": self.tick, "score": self.score, "vertices": sorted(self.vertices)}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Change":
        return cls(stored["tick"], stored["score"], frozenset(stored["vertices"]))


class Scorer(Protocol):
    """ChangeDAR-S. A scorer holds no state that it cannot derive again from the history."""

    reach: int  # changes on the same vertices conflict when at most this many ticks apart
    patience: int  # ticks that an accepted change waits for a better one before it is announced
    groundwork: "Groundwork"

    def prepare(self, tick: int) -> None:
        """Add to the groundwork what `score` will need at `tick`."""
        ...

    def score(self, tick: int) -> Change | None:
        """The best change at `tick`, if it saves any bits. The history ends a window later."""
        ...

    def is_warm(self, tick: int) -> bool:
        """Whether enough has been seen to find a change at `tick`."""
        ...
