"""What the levels of the readings say to the hypotheses that lead on their steps.

A step is worked out from one operating point, which may have a small flow the wrong way round. An
estimate of the state that a hypothesis leaves behind owes nothing to that. It also shows up a
switching that mimics a step, but would leave flows that the meters do not read.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from ..physics.sparsity import DivergedError
from .belief import State
from .sides import Sides
from .situation import Situation
from .standings import Standings
from .verdict import Entry

TEMPERATURE = 3.0  # the model's errors last, and the steps have told much of it already
MOST_TRIED, FIRST_MARGIN, MARGIN = 6, 20.0, 6.0  # the last two in bits behind the leader
SAME, SAME_SHARE = 1.0, 0.02  # steps that differ by less, in deviations or of their size, are one
IMPOSSIBLE_BITS = -30.0  # no estimate of that state converges


@dataclass(frozen=True)
class Claim:
    """What a hypothesis says of the grid on the two sides of the change."""

    before: State
    after: State
    banks: frozenset[str]  # the buses at which a new capacitor switches


def corroboration(situation: Situation, standings: Standings) -> Floats:
    """Further bits for each entry. The first is that nothing happened."""
    entries, bits, switching = standings.entries, standings.bits, standings.is_switching
    is_close = bits[switching].max(initial=-np.inf) > bits.max() - FIRST_MARGIN
    if not is_close or situation.observation.is_assumed.any() or not situation.view:
        return np.zeros(len(entries))
    further = _tried(situation, entries, bits, switching)
    # Levels can bear a step out. What they say beyond that is that the belief was wrong before.
    leader = int(np.where(switching, bits + further, -np.inf).argmax())
    step_bits = max(entries[leader].saving - entries[0].saving, 0)
    further[switching] -= max(further[leader] - step_bits / 2, 0)
    for number, entry in enumerate(entries):
        is_unplaced = entry.hypothesis.cause == "supply" and entry is entries[leader]
        if entry.hypothesis.outcome == "sensor_fault" or is_unplaced:
            further[number] = _excused(situation, entry) / TEMPERATURE
        elif entry.hypothesis.dark and not entry.fit.dead[entry.row].any():
            further[number] = min(further[number], 0)  # a mere load step leaves the same levels
    return further


def _tried(
    situation: Situation, entries: Sequence[Entry], bits: Floats, switching: Flags
) -> Floats:
    """Each try costs a state estimate, so the others go by the most alike of those tried."""
    claims, sides = [_claim(situation, entry) for entry in entries], situation.sides
    waiting = np.array([claim is not None for claim in claims])
    steps = np.array([e.fit.steps[e.row] + situation.step - e.situation.step for e in entries])
    outcomes = np.array([entry.hypothesis.outcome for entry in entries])
    further, nearest, margin = np.zeros(len(bits)), np.full(len(bits), np.inf), FIRST_MARGIN
    for _ in range(MOST_TRIED):
        scores = np.where(waiting, bits + further, -np.inf)
        claim = claims[number := int(scores.argmax())]
        if not (sides and claim) or scores[number] < (bits + further).max() - margin:
            break
        saving, margin, entry = _saving(sides, situation.state, claim), MARGIN, entries[number]
        has_died = (entry.fit.dead[entry.row] & situation.turned(backwards=False)).any()
        if saving > 0 and entry.hypothesis.outcome == "outage" and not has_died:
            # As far as the earlier levels favour it too, it only makes up for some other error.
            earlier = _saving(
                sides, situation.state, Claim(claim.after, situation.state, frozenset())
            )
            saving = max(saving - max(earlier, 0), 0)
        apart = ((steps - steps[number]) ** 2 / (1 + (SAME_SHARE * steps[number]) ** 2)).sum(axis=1)
        same = (apart < SAME) & (outcomes == outcomes[number]) & waiting
        same |= np.array([other == claim for other in claims])
        # One that was not tried may yet be right where this one is wrong.
        follows = (switching | waiting) & (apart < nearest)
        further[follows], nearest[follows] = max(saving, 0), apart[follows]
        further[same], nearest[same], waiting[same] = saving, -1, False
    return further


def _claim(situation: Situation, entry: Entry) -> Claim | None:
    """None where the levels have no say."""
    one, state, model = entry.hypothesis, situation.state, situation.knowledge.model
    switched = (h.elements for h in (one, *entry.beside) if h.cause == "capacitor" and not h.habit)
    banks = frozenset().union(*switched)
    if not one.is_switching:
        return Claim(state, state, banks) if banks else None
    # A unit returns at any power.
    units = model.circuit.generators if model and one.outcome == "outage" else {}
    if not model or not all(key in model.circuit.rows or key in units for key in one.elements):
        return None
    outages = situation.belief.outages
    if one.outcome == "outage":
        if one.amends:
            state = state.closing(outages[one.amends[0]].opened).opening(one.amends[1:])
        return Claim(state, state.opening(one.elements), banks)
    if one.ends and len(opened := outages[one.ends].opened) == 1:
        state = state.closing(opened)
    elif one.ends or one.cause == "open_point":
        return Claim(state, state.closing(one.elements), banks)
    return Claim(state.opening(one.elements), state, banks)


def _saving(sides: Sides, believed: State, claim: Claim) -> float:
    saving = 0.0
    for is_after, state in ((False, claim.before), (True, claim.after)):
        if state == believed and not claim.banks:
            continue
        try:
            claimed = sides.bits(state, is_after, claim.banks)
        except DivergedError:
            return IMPOSSIBLE_BITS
        with suppress(DivergedError):
            saving += sides.fitted(believed, is_after).point.bits - claimed
    return saving / TEMPERATURE


def _excused(situation: Situation, fault: Entry) -> float:
    """What the levels of the sensors that it takes as faulty, or as dark, cost all others."""
    if not (after := situation.view_of(situation.state, backwards=True)):
        return 0.0
    own = (fault.fit.dead[fault.row] | (fault.fit.steps[fault.row] != 0)) & after.is_modelled
    return float(after.point.meter_bits[after.model.meter_of[situation.columns[own]]].sum())
