"""What the levels of the readings say to the hypotheses that lead on their steps.

A step is worked out from one operating point, which may have a small flow the wrong way round. An
estimate of the state that a hypothesis leaves behind owes nothing to that. It also shows up a
switching that mimics a step, but would leave flows that the meters do not read.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..physics.sparsity import DivergedError
from .belief import State
from .situation import Situation
from .verdict import Entry

TEMPERATURE = 3.0  # the model's errors last, and the steps have told much of it already
MOST_TRIED, FIRST_MARGIN, MARGIN = 6, 20.0, 6.0  # the last two in bits behind the leader
SAME = 1.0  # two hypotheses' steps that differ by less, in squared deviations, are one
IMPOSSIBLE_BITS = -30.0  # no estimate of that state converges


def corroboration(situation: Situation, entries: Sequence[Entry], bits: Floats) -> Floats:
    """Further bits for each entry. Only a few are tried; the others go by the most alike."""
    further = np.zeros(len(entries))
    if situation.observation.is_assumed.any() or not situation.view:
        return further
    states = [_states(situation, entry) for entry in entries]
    open_ = np.array([pair is not None for pair in states])
    switching = np.array([entry.hypothesis.is_switching for entry in entries])
    if not switching.any() or bits[switching].max() < bits.max() - FIRST_MARGIN:
        return further
    steps = np.array([e.fit.steps[e.row] + situation.step - e.situation.step for e in entries])
    kinds = np.array([entry.hypothesis.outcome for entry in entries])
    nearest, margin = np.full(len(entries), np.inf), FIRST_MARGIN
    for _ in range(MOST_TRIED):
        scores = np.where(open_, bits + further, -np.inf)
        if scores[number := int(scores.argmax())] < (bits + further).max() - margin:
            break
        saving = _saving(situation, *states[number]) / TEMPERATURE
        margin = MARGIN
        apart = ((steps - steps[number]) ** 2 / (1 + (steps[number] / 50) ** 2)).sum(axis=1)
        same = (apart < SAME) & (kinds == kinds[number]) & open_
        same |= np.array([pair == states[number] for pair in states])
        # One that was not tried may yet be right where this one is wrong.
        follows = (switching | open_) & (apart < nearest) & (nearest >= 0)
        further[follows], nearest[follows] = max(saving, 0), apart[follows]
        further[same], nearest[same], open_[same] = saving, -1, False
    # A faulty sensor excuses its own level.
    if (faults := np.flatnonzero(kinds == "sensor_fault")).size and (
        after := situation.view_of(situation.state, True)
    ):
        costs = after.point.meter_bits[after.model.meter_of[situation.columns]] * after.is_modelled
        for number in faults:
            fit, row = entries[number].fit, entries[number].row
            further[number] = costs[fit.dead[row] | (fit.steps[row] != 0)].sum() / TEMPERATURE
    return further


def _states(situation: Situation, entry: Entry) -> tuple[State, State, frozenset[str]] | None:
    """Before and after, with any capacitors that switch. None where the levels have no say."""
    one, state, model = entry.hypothesis, situation.state, situation.knowledge.model
    banks = frozenset(
        key for h in (one, *entry.beside) if h.cause == "capacitor" for key in h.elements
    )
    banks -= situation.knowledge.experience.banks
    if not one.is_switching:
        return (state, state, banks) if banks else None
    # A unit returns at any power.
    units = model.circuit.generators if model and one.outcome == "outage" else {}
    if not model or not all(key in model.circuit.rows or key in units for key in one.elements):
        return None
    outages = situation.belief.outages
    if one.outcome == "outage":
        if one.amends:
            state = state.closing(outages[one.amends[0]].opened).opening(one.amends[1:])
        return state, state.opening(one.elements), banks
    if one.ends and len(opened := outages[one.ends].opened) == 1:
        state = state.closing(opened)
    elif one.ends or one.cause == "open_point":
        return state, state.closing(one.elements), banks
    return state.opening(one.elements), state, banks


def _saving(situation: Situation, before: State, after: State, banks: frozenset[str]) -> float:
    """Against the belief, on both sides."""
    sides, saving = situation.levels, 0.0
    for is_after, state in enumerate((before, after)) if sides else ():
        try:
            saving += sides.point(situation.state, bool(is_after)).bits
        except DivergedError:
            continue
        try:
            saving -= sides.point(state, bool(is_after), banks).bits
        except DivergedError:
            return IMPOSSIBLE_BITS * TEMPERATURE
    return saving
