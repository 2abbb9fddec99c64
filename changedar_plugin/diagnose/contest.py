"""One contest among all causes: each hypothesis gets its share of the probability."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Flags, Floats
from ..detect.shape import SIGNIFICANT
from . import coincidence
from .causes import CAUSES, FROM_AFTER, WITHOUT_THE_MODEL, load, unknown
from .causes.sensor import VOLTAGE_GAIN_ERROR
from .corroboration import corroboration
from .experience import TOLD_TIMES
from .field import Field
from .likelihood import Likelihood
from .similarity import stands_alone
from .situation import Situation
from .verdict import Entry, Verdict

ROOM = 6.0  # bits that the leader leaves unexplained; with fewer, the long shots have no chance
CONVINCING = 40.0  # bits
DOUBT = 1.3  # what tells one suspect from another is divided by this, at least
FEW_BRANCHES = 30  # with so many, a habit is hardly likelier than some outage that is like it
ACCOUNTED = 0.9  # of the sensors that moved
MOST_BESIDE = 2  # routine steps in the same tick
AGAIN_BITS, MOST_AGAIN = 3.0, 3  # by the square of the times that an outage was inferred before
DENIED = -1.5  # bits, by the levels
RIVAL = 20.0  # bits that a capacitor can gain when it is viewed from the side on which it is off


def decide(situation: Situation, apart: Flags) -> Verdict:
    """`apart` marks the sensors that may have a cause of their own."""
    apart = apart[situation.columns] & situation.moved
    if verdict := _without_the_model(situation, apart):
        return verdict
    likelihood = Likelihood(situation, apart, situation.view.company if situation.view else 1.0)
    fields = [Field(situation, likelihood, CAUSES)]

    def entries() -> list[Entry]:
        return [entry for field in fields for entry in field.entries]

    def is_open() -> bool:
        leader = entries()[int(_bits(situation, entries()).argmax())]
        return bool(leader.fit.unexplained[leader.row] > ROOM)

    def may_be_a_capacitor() -> bool:
        bits = _bits(situation, entries())
        banks = [entry.hypothesis.cause == "capacitor" for entry in entries()]
        is_close = bits[banks].max(initial=-np.inf) > bits.max() - RIVAL
        return bool(is_close and entries()[int(bits.argmax())].is_inferred)

    # Each further stage costs as much as the first, so it is held only if there is need.
    while is_open() and (field := _beside_a_companion(fields[-1])):
        fields.append(field)
    for field in fields[::-1]:
        if is_open() or may_be_a_capacitor():
            field.widen(FROM_AFTER)
    while is_open() and (field := _beside_a_companion(fields[-1])):
        fields.append(field)
    bits = _bits(situation, entries())
    further, leader = corroboration(situation, entries(), bits), int(bits.argmax())
    if entries()[leader].is_inferred and further[leader] < DENIED and fields[-1].widen(FROM_AFTER):
        # The return of a branch that nobody saw go can look like its outage.
        bits = _bits(situation, entries())
        further = corroboration(situation, entries(), bits)
    final, leader = entries(), int((bits + further).argmax())
    if (best := final[leader]).is_inferred and best.hypothesis.dark and not best.hypothesis.ends:
        final.append(replace(best, hypothesis=load.in_place_of(situation, best.hypothesis)))
        bits, further = _bits(situation, final), np.append(further, further[leader])
    return _verdict(final, _with_doubt(final, bits + further))


def _beside_a_companion(field: Field) -> Field | None:
    """All causes compete again beside a routine step of the same tick."""
    if len(field.beside) == MOST_BESIDE or field.situation.observation.is_assumed.any():
        return None
    if not (other := coincidence.companion(field.likelihood, *field.shapes, field.steps)):
        return None
    if field.beside and not coincidence.is_known(other[0]):
        return None  # enough new steps would explain anything
    steps = other[1] + (0 if field.steps is None else field.steps)
    return Field(field.whole, field.likelihood, CAUSES, (*field.beside, other[0]), steps)


def _without_the_model(situation: Situation, apart: Flags) -> Verdict | None:
    """Most steps are habits, or the crumbs of another cause. Those need no power flow."""
    habits, observation = situation.knowledge.experience.habits, situation.observation
    is_left_over = observation.explained is not None
    news = situation.moved
    if observation.watched is not None:  # an idle meter flickers in and out of rest
        news = news | observation.watched[situation.columns]
    if not (habits or is_left_over) or (observation.turned[situation.columns] & news).any():
        return None
    entries = Field(situation, Likelihood(situation, apart, 1.0), WITHOUT_THE_MODEL).entries
    verdict = _verdict(entries, _bits(situation, entries))
    unexplained = verdict.best.fit.unexplained[verdict.best.row]
    if not (habit := habits.get(verdict.hypothesis.habit)):
        is_nothing = verdict.hypothesis.outcome == "nothing"
        return verdict if is_left_over and is_nothing and unexplained < ROOM / 2 else None
    moved = (np.abs(situation.step) > SIGNIFICANT) & ~apart
    fits = np.abs(situation.step - verdict.steps) < 2.5 * verdict.slack + 3
    is_settled = habit.times > TOLD_TIMES and fits[moved].sum() > ACCOUNTED * moved.sum()
    # An outage is rarer than a habit by the number of branches, and has that to make up.
    model = situation.knowledge.model
    room = min(math.log2(1 + (model.branches if model else 0) / FEW_BRANCHES), ROOM)
    if room <= ROOM / 2:  # on a small grid, a step that came only once may have been an outage
        room = ROOM / 2 * (habit.times > 1)
    return verdict if is_settled or unexplained < room else None


def _bits(situation: Situation, entries: Sequence[Entry]) -> Floats:
    """Against the first entry, which is that nothing happened."""
    savings = np.array([entry.saving for entry in entries]) - entries[0].saving
    bits = np.nan_to_num(savings, nan=-np.inf) + _for_passing_over(situation, entries, savings)
    bits += [coincidence.prior(entry.hypothesis, entry.beside) for entry in entries]
    return np.asarray(bits + _for_recurring(situation, entries, bits))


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


def _with_doubt(entries: Sequence[Entry], bits: Floats) -> Floats:
    """Which element switched hangs on fine differences, and so on the model's errors, which many
    sensors share. Those count for less, the more the leader leaves unexplained."""
    priors = np.array([coincidence.prior(entry.hypothesis, entry.beside) for entry in entries])
    outcomes, result = np.array([entry.hypothesis.outcome for entry in entries]), bits.copy()
    for outcome in ("outage", "restoration"):
        own = np.flatnonzero((outcomes == outcome) & np.isfinite(bits))
        if len(own) and (leader := entries[own[bits[own].argmax()]]).offer.bearings:
            doubt = min(DOUBT + leader.fit.unexplained[leader.row] / (2 * CONVINCING), 2 * DOUBT)
            tempered = priors[own] + (bits - priors)[own] / doubt
            result[own] = (
                tempered + np.logaddexp2.reduce(bits[own]) - np.logaddexp2.reduce(tempered)
            )
    return result


def _verdict(entries: Sequence[Entry], bits: Floats) -> Verdict:
    shares = np.exp2(bits - np.logaddexp2.reduce(bits)).tolist()
    return Verdict(
        [
            replace(entries[n], probability=shares[n], saving=entries[n].saving - entries[0].saving)
            for n in np.argsort(-np.round(bits, 6), kind="stable").tolist()
        ]
    )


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
