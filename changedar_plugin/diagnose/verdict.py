"""The result of a contest: every hypothesis with its probability, and what the winner implies."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..detect.shape import SIGNIFICANT
from .hypothesis import Hypothesis, Offer, Outcome
from .likelihood import Fit
from .rest import LOW_FLOW
from .situation import Situation

MOVED = 2 / 3 * SIGNIFICANT
POOR_FIT = 0.3  # unexplained bits for each that is saved, at which a suspect is right half the time


@dataclass(frozen=True)
class Entry:
    hypothesis: Hypothesis
    probability: float
    saving: float  # the bits by which it makes the readings likelier than no change does
    offer: Offer
    fit: Fit
    row: int  # in those two
    situation: Situation  # less the causes that are `beside` it
    beside: tuple[Hypothesis, ...]

    @property
    def unexplained(self) -> float:
        return float(self.fit.unexplained[self.row])

    @property
    def is_inferred(self) -> bool:
        """A switching that rests on the model alone, since it leaves no meter dead."""
        is_modelled = self.hypothesis.is_switching and self.offer.bearings is not None
        return is_modelled and not self.fit.dead[self.row].any()


@dataclass(frozen=True)
class Verdict:
    """Arrays are by sensor, for the situation's columns."""

    entries: list[Entry]  # likeliest first

    @property
    def situation(self) -> Situation:
        return self.best.situation

    @cached_property
    def best(self) -> Entry:
        """The likeliest hypothesis with the likeliest outcome."""
        outcomes = dict.fromkeys(entry.hypothesis.outcome for entry in self.entries)
        return self.of(max(outcomes, key=self.chance))[0]

    @property
    def hypothesis(self) -> Hypothesis:
        return self.best.hypothesis

    def of(self, outcome: Outcome) -> list[Entry]:
        return [entry for entry in self.entries if entry.hypothesis.outcome == outcome]

    def chance(self, outcome: Outcome) -> float:
        return sum(entry.probability for entry in self.of(outcome))

    def suspects(self, outcome: Outcome) -> dict[str, float]:
        """Where even the best leaves much unexplained, the truth may not have been offered."""
        shares: dict[str, float] = defaultdict(float)
        for entry in self.of(outcome):
            one, unexplained = entry.hypothesis, entry.unexplained
            unoffered = entry.is_inferred * (unexplained / (POOR_FIT * max(entry.saving, 1))) ** 2
            for key, share in (one.suspects or dict.fromkeys(one.elements, 1.0)).items():
                shares[key] += share * entry.probability / (1 + min(float(unoffered), 1))
        return shares

    def darkness(self) -> dict[str, float]:
        """For the buses that the best hypothesis leaves dark, how sure that is."""
        chances = dict.fromkeys(self.hypothesis.dark, 0.0)
        for entry in self.of(self.hypothesis.outcome):
            for bus in entry.hypothesis.dark if entry.probability > 1e-4 else ():
                if bus in chances:
                    chances[bus] += entry.probability
        return chances

    @property
    def steps(self) -> Floats:
        return np.asarray(self.best.fit.steps[self.best.row])

    @property
    def slack(self) -> Floats:
        return np.asarray(self.best.fit.slack[self.best.row])

    @cached_property
    def dead(self) -> Flags:
        """The meters that it leaves with nothing, or next to it."""
        return np.asarray(self.best.fit.dead[self.best.row])

    @property
    def unaccounted(self) -> Flags:
        """Of those, the ones that need a second cause: they died though a loop should have left
        them a little flow, or came alive on a branch that another outage keeps open."""
        situation, wiring = self.situation, self.situation.knowledge.wiring
        if self.hypothesis.outcome == "restoration":
            outages, grid = situation.belief.outages, situation.grid
            out = [
                k for key in outages.keys() - {self.hypothesis.ends} for k in outages[key].opened
            ]
            places = [grid.vertex[key] for key in out if key in grid.vertex]
            return self.dead & self._turned & np.isin(situation.vertex, places)
        is_left_more = np.abs(situation.step - self.steps) > LOW_FLOW * np.abs(situation.step) + 3
        doubtful = self.dead & self._turned & is_left_more & ~self._own(self.best.offer.dead)
        if not doubtful.any() or self.hypothesis.outcome != "outage":
            return np.asarray(doubtful & False)
        bridges = wiring.bridges(situation.state.opening(self.hypothesis.elements))[0]
        return doubtful & np.isin(situation.vertex, wiring.branch[bridges.on_loop])

    @property
    def predicted(self) -> Flags:
        """The sensors whose steps it accounts for."""
        notable = np.abs(self.steps) > np.abs(self.situation.step) / 3
        return np.asarray((self.best.fit.fits[self.best.row] & notable) | self.dead)

    @property
    def loose(self) -> Flags:
        """Those that it can only allow for. A meter that died needs more than that."""
        is_excused = ~self._turned | (self.hypothesis.cause == "unknown")
        return np.asarray(self._own(self.best.offer.loose) & is_excused)

    @cached_property
    def changed(self) -> Integers:
        """The columns that show it, the most telling first."""
        situation = self.situation
        strength = np.abs(situation.observation.strength[situation.columns])
        own = (self.predicted & (strength > MOVED)) | (self.dead & self._turned)
        own[situation.focus] |= self.loose[situation.focus]
        places = np.flatnonzero(own) if own.any() else situation.focus[:1]
        size = np.round(np.maximum(strength, np.abs(situation.step)), 6)
        keys = -size, situation.is_position, ~(self.dead & self._turned)
        return situation.columns[places[np.lexsort([key[places] for key in keys])]]

    @property
    def _turned(self) -> Flags:
        return self.situation.observation.turned[self.situation.columns]

    def _own(self, flags: Flags | bool) -> Flags:
        return np.asarray(np.broadcast_to(flags, self.best.fit.steps.shape)[self.best.row])
