"""A sensor that is polled seldom, or whose clock is wrong, shows a switching late."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from ..hypothesis import Hypothesis, Offer
from ..situation import Situation

POLL_TICKS, WRONG_CLOCK = 5, timedelta(minutes=15)
POLL_BITS, WRONG_CLOCK_BITS = -2.0, -10.0


def offers(situation: Situation) -> Iterator[Offer]:
    knowledge, belief = situation.knowledge, situation.belief
    if belief.last_switching is None:
        return
    ago = timedelta(seconds=knowledge.seconds - belief.last_switching)
    if not timedelta() < ago <= max(POLL_TICKS * knowledge.interval, WRONG_CLOCK):
        return
    # What has died must be what the switching left dead, and what lives must have been seen to.
    outages, vertex = belief.outages.values(), situation.grid.vertex
    out = [vertex.get(key, -1) for outage in outages for key in outage.opened + outage.dark]
    shown = situation.spelled_out(dict.fromkeys(belief.moved_last, 1.0)) != 0
    died, revived = situation.turned(backwards=False), situation.turned(backwards=True)
    is_out = np.isin(situation.vertex, out) | np.isin(situation.site, out)
    is_slow = situation.observation.is_slow[situation.columns]
    is_next_poll = ago <= min(2 * knowledge.interval, WRONG_CLOCK)
    due = [is_out | (shown & is_next_poll & situation.is_flow), ~is_out]
    late = situation.moved & np.select([died, revived], due, ~shown | is_slow)
    polled = late & (is_slow | is_next_poll)
    polled &= ago <= POLL_TICKS * knowledge.interval
    # A clock is a station's.
    station = late & (situation.site == situation.site[situation.focus[0]]) & ~situation.is_voltage
    station &= ago <= WRONG_CLOCK
    for which, prior in ((polled, POLL_BITS), (station, WRONG_CLOCK_BITS)):
        if which[situation.focus[0]]:
            # Whatever they show is as good an echo as any.
            step = situation.step * which
            echo = Hypothesis("nothing", "unknown", prior)
            yield Offer([echo], shift=step, dead=died & which, error=0.25)
