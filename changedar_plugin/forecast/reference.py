"""The switching state that the past was read in, and up to when."""

from collections.abc import Callable
from datetime import datetime

from ..detect.levels import median
from .electrical import Network, State
from .past import DAY, Past
from .situation import Situation

SETTLED_AFTER = 3 * DAY  # the forecast has then drifted to an outage's flows
STEPS_COMPARED = 4
CLEAR_BITS = 10.0


def find_reference(
    network: Network, past: Past, situation: Situation, give_way: Callable[[], None]
) -> tuple[State, datetime]:
    """The past is cut off where the first of the recent outages began.

    One that was found by its levels is dated when it was first seen, and a tie has no date at all.
    So the readings before each say whether it was already so.
    """

    def was_so(state: State, other: State, time: datetime) -> bool:
        give_way()
        if not len(before := past.part(past.steps.tick(time)).levels[-STEPS_COMPARED:]):
            return True
        own, rival = (network.estimate(each, median(before)).bits for each in (state, other))
        return rival < own - CLEAR_BITS

    state, since = State(), situation.time
    for out in sorted(situation.outages, key=lambda out: out.since):
        opened = state.opening(out.elements)
        if situation.time - out.since >= SETTLED_AFTER or was_so(state, opened, min(since, out.since)):
            state = opened
        else:
            since = min(since, out.since)
    for tie in situation.ties:
        if was_so(state, closed := state.closing([tie]), since):
            state = closed
    return state, since
