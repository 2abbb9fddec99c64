"""What this grid's own steps have taught: how often each cause occurs, its habits, and how far
its model and its meters are off. All of it is bounded, and what is not seen again fades."""

import math
from dataclasses import asdict, dataclass, field
from datetime import timedelta
from typing import Any

from ..events.event import Cause
from .belief import Memo

# How often each cause is taken to occur before the grid has shown any, as if it had been seen
# that many times. Steps that recur are habits, and are not counted.
FIRST_COUNTS: dict[Cause, float] = {
    "load": 16,
    "tap": 4,
    "capacitor": 4,
    "setpoint": 1,
    "unknown": 1,
    "branch": 1,
    "sensor": 0.5,
    "phase": 0.25,
    "generator": 0.5,
    "open_point": 0.2,
    "gateway": 0.1,
}
MODEL_ERRORS = (0.02, 0.08, 0.25)  # relative, in each meter's step; which holds is learned
HALF_LIFE = timedelta(days=30).total_seconds()
MOST_HABITS, FORGOTTEN = 300, 0.25
TOLD_TIMES = 2  # a step, and the step back
GAIN_PRIOR = 3.0  # switchings' worth of trust that a meter's gain is right


@dataclass(frozen=True)
class Habit:
    cause: Cause
    place: str  # an element
    steps: dict[str, float]  # the latest, by tag, for the sensors that moved most
    times: float
    last: float  # seconds after the epoch
    rivals: dict[str, float] = field(default_factory=dict)  # the shares of all that may be `place`

    @property
    def places(self) -> dict[str, float]:
        return self.rivals or {self.place: 1.0}

    def times_by(self, seconds: float) -> float:
        return self.times * _kept(seconds - self.last)


@dataclass
class Experience:
    counts: dict[str, float] = field(default_factory=dict)  # by cause
    habits: dict[str, Habit] = field(default_factory=dict)
    errors: list[float] = field(default_factory=lambda: [1.0] * len(MODEL_ERRORS))  # counts
    gains: dict[str, list[float]] = field(default_factory=dict)  # sum of logarithms, and count
    stops: dict[str, float] = field(default_factory=dict)  # of each branch's flow, as of `last`
    last: float | None = None

    def share(self, cause: Cause) -> float:
        """Of all new steps, in bits."""
        total = sum(FIRST_COUNTS.values()) + sum(self.counts.values())
        return math.log2((FIRST_COUNTS[cause] + self.counts.get(cause, 0)) / total)

    @property
    def banks(self) -> dict[str, float]:
        """For each bus, the chance that a capacitor which has been seen to switch is there."""
        chances: dict[str, float] = {}
        for habit in (habit for habit in self.habits.values() if habit.cause == "capacitor"):
            for bus, share in habit.places.items():
                chances[bus] = max(share, chances.get(bus, 0))
        return chances

    def gain(self, tag: str) -> float:
        """How much larger this meter's steps are than the model expects."""
        total, count = self.gains.get(tag, (0, 0))
        return math.exp(total / (count + GAIN_PRIOR))

    def note(self, memo: Memo) -> None:
        if not (lesson := memo.get("lesson")):
            return
        now = lesson["seconds"]
        kept, self.last = _kept(now - (self.last or now)), now
        self.counts = {cause: count * kept for cause, count in self.counts.items()}
        for cause, share in lesson.get("counts", {}).items():
            self.counts[cause] = self.counts.get(cause, 0) + share
        self.stops = {key: n * kept for key, n in self.stops.items() if n * kept > FORGOTTEN}
        for key in lesson.get("stops", ()):
            self.stops[key] = self.stops.get(key, 0) + 1
        if shares := lesson.get("errors"):
            pairs = zip(self.errors, shares, strict=True)
            self.errors = [1 + (count - 1) * kept + share for count, share in pairs]
        for tag, ratio in lesson.get("gains", {}).items():
            total, count = self.gains.get(tag, (0, 0))
            room = min(1, 4 * GAIN_PRIOR / (count + 1))  # so that a mended meter is relearned
            self.gains[tag] = [(total + ratio) * room, (count + 1) * room]
        for key, habit in lesson.get("habits", {}).items():
            self.habits[key] = Habit(**habit)
        if len(self.habits) > MOST_HABITS:
            del self.habits[min(self.habits, key=lambda key: self.habits[key].times_by(now))]

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Experience":
        habits = {key: Habit(**habit) for key, habit in stored.get("habits", {}).items()}
        parts: dict[str, Any] = stored | {"habits": habits}
        return cls(**parts)


def _kept(seconds: float) -> float:
    return float(0.5 ** (max(seconds, 0) / HALF_LIFE))
