"""ChangeDAR-D (Hooi et al. 2018, Algorithm 2): choose changes that do not conflict, online.

One greedy and several randomised solutions run side by side. The paper reads off the best at the
end; a service cannot take back what it has declared. So the output follows whichever solution
has led since the last quiet spell, and a change is final once all its rivals have been seen.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Flags, Floats
from .change import Change


@dataclass
class _Entry:
    change: Change
    draws: Floats  # one for each randomised solution
    member: Flags  # of each solution; the greedy one is first
    accepted: bool = False
    barred: bool = False  # by a conflict with a final change


class Selection:
    def __init__(self, reach: int, patience: int, repetitions: int, seed: int) -> None:
        self._reach, self._patience = reach, patience
        self._repetitions, self._seed = repetitions, seed
        self._open: list[_Entry] = []
        self._totals = np.zeros(repetitions + 1)

    @property
    def accepted(self) -> list[Change]:
        """The changes that stand for now, oldest first. A later one can still replace them."""
        return [entry.change for entry in self._open if entry.accepted]

    def conflict(self, one: Change, other: Change) -> bool:
        near = abs(one.tick - other.tick) <= self._reach
        return near and not one.vertices.isdisjoint(other.vertices)

    def update(self, tick: int, change: Change | None) -> list[Change]:
        """Take the candidate of `tick`, if any, and return the changes that are now final."""
        if change is not None:
            self._enter(change)
            self._follow_leader(tick)
        final = []
        while self._open and self._open[0].change.tick + self._reach <= tick:
            entry = self._open.pop(0)
            if entry.accepted:
                final.append(entry.change)
                for rival in self._rivals(entry.change):
                    rival.barred = True
        if not self._open:
            self._totals[:] = 0
        return final

    def settle(self, change: Change) -> None:
        """Make an accepted change final ahead of time, because no more readings are coming."""
        self._open = [entry for entry in self._open if entry.change != change]
        for rival in self._rivals(change):
            rival.barred = True

    def _rivals(self, change: Change) -> list[_Entry]:
        return [entry for entry in self._open if self.conflict(entry.change, change)]

    def _draws(self, tick: int) -> Floats:
        # Keyed by the tick, so that they do not depend on where the stream began.
        return np.random.default_rng([self._seed, tick % 2**63]).random(self._repetitions)

    def _enter(self, change: Change) -> None:
        rivals, draws = self._rivals(change), self._draws(change.tick)
        displaced, highest = np.zeros_like(self._totals), np.zeros_like(draws)
        for rival in rivals:
            displaced += rival.change.score * rival.member
            highest = np.maximum(highest, rival.draws)
        enters = np.concatenate([[change.score > displaced[0]], draws > highest])
        for rival in rivals:
            rival.member &= ~enters
        self._totals += (change.score - displaced) * enters
        self._open.append(_Entry(change, draws, enters))

    def _follow_leader(self, tick: int) -> None:
        """Accept the leader's changes, and keep any accepted before that fit beside them."""
        leader = int(self._totals.argmax())
        chosen = [
            entry.change
            for entry in self._open
            if entry.member[leader] and not entry.barred
            # One that was passed over is not taken up once it is too late to announce it.
            if entry.accepted or tick - entry.change.tick <= self._patience
        ]
        for entry in self._open:
            if entry.change in chosen:
                entry.accepted = True
            elif entry.accepted:
                entry.accepted = not any(self.conflict(entry.change, other) for other in chosen)

    def snapshot(self) -> dict[str, Any]:
        entries = [
            {
                "change": entry.change.to_json(),
                "member": entry.member.tolist(),
                "accepted": entry.accepted,
                "barred": entry.barred,
            }
            for entry in self._open
        ]
        return {"open": entries, "totals": self._totals.tolist()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._totals = np.array(snapshot["totals"])
        self._open = [
            _Entry(
                Change.from_json(entry["change"]),
                self._draws(entry["change"]["tick"]),
                np.array(entry["member"]),
                entry["accepted"],
                entry["barred"],
            )
            for entry in snapshot["open"]
        ]
