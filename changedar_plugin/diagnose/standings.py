"""How the entries of a contest stand: the bits of each, from its fit and all its priors."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Flags, Floats
from ..detect.shape import SIGNIFICANT
from . import coincidence
from .causes import unknown
from .causes.sensor import VOLTAGE_GAIN_ERROR
from .similarity import stands_alone
from .situation import Situation
from .verdict import Entry

CONVINCING = 40.0  # bits
AGAIN_BITS, MOST_AGAIN = 3.0, 3  # by the square of the times that an outage was inferred before


class Standings:
    """`bits` are against the first entry, which is that nothing happened."""

    def __init__(self, situation: Situation, entries: list[Entry]) -> None:
        self.entries = entries
        self.priors = np.array([coincidence.prior(e.hypothesis, e.beside) for e in entries])
        self.is_switching: Flags = np.array([entry.hypothesis.is_switching for entry in entries])
        savings = np.array([entry.saving for entry in entries]) - entries[0].saving
        bits = np.fmax(savings, -np.inf) + _for_passing_over(situation, entries, savings)
        bits += self.priors
        self.bits: Floats = bits + _for_recurring(situation, entries, bits)
        self.leader = entries[int(self.bits.argmax())]


def _for_recurring(situation: Situation, entries: Sequence[Entry], bits: Floats) -> Floats:
    """A routine step that passes for an unmetered branch's outage does so every day, and no line
    fails so. That speaks for the routine causes, and not for the next suspect."""
    is_outage = np.array([entry.hypothesis.outcome == "outage" for entry in entries])
    leader = entries[int(np.where(is_outage, bits, -np.inf).argmax())]
    if not (leader.is_inferred and is_outage.any()):
        return np.zeros(len(entries))
    times = situation.knowledge.experience.stops.get(leader.hypothesis.elements[0], 0)
    is_routine = np.array([entry.hypothesis.cause in coincidence.ROUTINE for entry in entries])
    return np.where(is_routine, AGAIN_BITS * min(times, MOST_AGAIN) ** 2, 0.0)


def _for_passing_over(situation: Situation, entries: Sequence[Entry], savings: Floats) -> Floats:
    """A hypothesis with no account of the very step in question needs a second cause for it;
    unless it explains so much else that the fault is rather the model's, or the map's."""
    first, observation = situation.focus[0], situation.observation
    column, size = situation.columns[first], abs(situation.step[first])
    passed_over = ~np.array([e.fit.touched[e.row, first] for e in entries])
    is_turned, is_later = observation.turned[column], observation.explained is not None
    is_nothing = np.array([entry.hypothesis.outcome == "nothing" for entry in entries])
    bits = np.zeros(len(entries))
    if is_turned or size > 2 * SIGNIFICANT or observation.is_expected:
        bits = unknown.prior(situation) * passed_over * np.clip(1 - savings / CONVINCING, 0, 1)
        if _may_be_nothing(situation):
            bits[is_nothing] = 0
    if is_turned and (is_later or not situation.knowledge.model or observation.is_assumed.any()):
        if situation.view and not observation.is_assumed.any():
            # A flow may have dwindled by two causes together, where another has died outright.
            turned = observation.turned[situation.columns]
            passed_over &= [
                not (e.hypothesis.is_switching and (e.fit.dead[e.row] & turned).any())
                for e in entries
            ]
        bits[passed_over & ~is_nothing] = -np.inf  # the others will have their turn
    return bits


def _may_be_nothing(situation: Situation) -> bool:
    """Whether the step in question could be noise, or left over from an earlier cause."""
    first, observation = situation.focus[0], situation.observation
    column, size = situation.columns[first], abs(situation.step[first])
    if not size > 2 * SIGNIFICANT:
        return not observation.is_expected or observation.explained is not None
    if observation.explained is None or (observation.turned[column] and not situation.view):
        return False
    if situation.belief.last_switching == situation.knowledge.seconds:
        # The model's error leaves much over from a switching, but not a leap of one voltage alone,
        # unless its neighbours have gone dark.
        leaps = situation.is_voltage[first] and size > VOLTAGE_GAIN_ERROR * situation.before[first]
        is_blackout = (observation.turned & situation.sensor_map.is_voltage).any()
        return bool(is_blackout or not (leaps and stands_alone(situation)))
    return bool(observation.explained[column] > 0)
