"""Scoring and selection joined: readings in, announcements and final changes out."""

from dataclasses import dataclass, field
from typing import Any

from ..arrays import Floats
from .change import Change
from .history import History
from .scorer import Scorer
from .selection import Selection


@dataclass(frozen=True)
class Announcement:
    change: Change
    replaces: list[Change]  # announced earlier; empty when the change is news


@dataclass
class Decision:
    score: float = 0.0  # of the best region, one window before the newest tick
    announced: list[Announcement] = field(default_factory=list)
    final: list[Change] = field(default_factory=list)


class Detector:
    """ChangeDAR (Hooi et al. 2018), one tick at a time.

    >>> import numpy as np
    >>> from changedar_plugin.detect.bitsave import Model
    >>> from changedar_plugin.detect.paper import PaperScorer
    >>> from changedar_plugin.detect.steiner import RegionSearch
    >>> history, search = History(1, 20), RegionSearch(3, np.array([[0, 2], [1, 2]]))
    >>> scorer = PaperScorer(history, search, np.array([0]), 5, Model(), variance=1.0)
    >>> detector = Detector(history, scorer, window=5)
    >>> readings = [0.0] * 20 + [10.0] * 20
    >>> decisions = [detector.update(tick, np.array([x])) for tick, x in enumerate(readings)]
    >>> [change.tick for decision in decisions for change in decision.final]
    [20]
    """

    def __init__(
        self, history: History, scorer: Scorer, window: int, repetitions: int = 10, seed: int = 0
    ) -> None:
        self._history, self._scorer, self._window = history, scorer, window
        self._selection = Selection(scorer.reach, scorer.patience, repetitions, seed)
        self._announced: list[Change] = []

    def update(self, tick: int, values: Floats | None) -> Decision:
        """Take the readings of `tick`, or None if there are none."""
        if values is not None:
            self._history.add(tick, values)
        scored = tick - self._window
        candidate = self._scorer.score(scored)
        decision = Decision(candidate.score if candidate else 0.0)
        decision.final = self._selection.update(scored, candidate)
        standing = decision.final + self._selection.accepted
        dropped = [change for change in self._announced if change not in standing]
        for change in standing:
            if change in self._announced:
                continue
            replaces = [old for old in dropped if self._selection.conflict(old, change)]
            dropped = [old for old in dropped if old not in replaces]
            if replaces or scored - change.tick >= self._scorer.patience:
                decision.announced.append(Announcement(change, replaces))
                self._announced.append(change)
        self._announced = [old for old in self._announced if old in self._selection.accepted]
        return decision

    def settle(self) -> list[Change]:
        """Make what has been announced final, because the readings have ended or stopped."""
        settled, self._announced = self._announced, []
        for change in settled:
            self._selection.settle(change)
        return settled

    def snapshot(self) -> dict[str, Any]:
        announced = [change.to_json() for change in self._announced]
        return {"selection": self._selection.snapshot(), "announced": announced}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._selection.restore(snapshot["selection"])
        self._announced = [Change.from_json(change) for change in snapshot["announced"]]
