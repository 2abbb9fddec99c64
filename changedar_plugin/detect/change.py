"""What scoring hands to selection."""

from dataclasses import dataclass
from typing import Any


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
