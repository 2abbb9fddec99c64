"""The switching state that the past was read in, and up to when."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime

import numpy as np

from ..arrays import Floats
from ..detect.levels import median
from .electrical import Network, State
from .past import DAY, Past
from .projection import LEAST_DAYS
from .situation import Situation

SETTLED_AFTER = 3 * DAY  # the forecast has then drifted to an outage's flows
STEPS_COMPARED = 4
CLEAR_BITS = 10.0


def find_reference(
    network: Network,
    past: Past,
    tags: Sequence[str],
    situation: Situation,
    give_way: Callable[[], None],
) -> tuple[State, datetime]:
    """The past is cut off where the first of the recent outages began.

    One that was found by its levels is dated when it was first seen, and a tie has no date at all.
    So the readings before each say whether it was already so.
    """

    def before(time: datetime) -> Floats:
        rows = past.part(past.steps.tick(time)).levels[-STEPS_COMPARED:]
        return median(rows) if len(rows) else np.full(len(tags), np.nan)

    def is_settled(time: datetime) -> bool:
        """Sooner, where cutting the past off there would leave too little of it."""
        is_needed = past.part(past.steps.tick(time)).days < LEAST_DAYS
        return situation.time - time >= (DAY if is_needed else SETTLED_AFTER)

    def was_so(state: State, other: State, time: datetime) -> bool:
        give_way()
        own, rival = (network.estimate(each, before(time)).bits for each in (state, other))
        return rival < own - CLEAR_BITS

    state, since = State(), situation.time
    for out in sorted(situation.outages, key=lambda out: out.since):
        opened, earlier = (
            state.opening(out.elements),
            dict(zip(tags, before(out.since), strict=True)),
        )
        if is_settled(out.since) or (
            not _was_seen(situation.steps[out.event], earlier)
            and was_so(state, opened, min(since, out.since))
        ):
            state = opened
        else:
            since = min(since, out.since)
    for tie in situation.ties:
        if was_so(state, closed := state.closing([tie]), since):
            state = closed
    return state, since


def _was_seen(steps: Mapping[str, Sequence[float]], earlier: Mapping[str, float]) -> bool:
    """Whether most of the sensors that it moved still had their old level just before it."""
    were = [(earlier.get(tag, np.nan), old, new) for tag, (old, new) in steps.items()]
    return 2 * sum(abs(level - old) < abs(level - new) for level, old, new in were) > len(were)
