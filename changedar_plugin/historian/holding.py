"""How long a sensor's last value stands for the ticks in which it sends nothing.

A sensor that reports in nearly every tick is not held: its silence is a gap, and a flat line
across a gap would end in a step that never happened. One that is polled slowly is held for twice
its longest recent pause. One whose pauses vary reports by exception, and is held until stale.
The decision is taken at each point from those before it, however the readings are cut up.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..arrays import Flags, Floats, Integers

UNUSABLE = np.inf  # a point that carries no reading; it ends a hold
PAUSE_TICKS = 60  # pauses are remembered for this long, and a longer one counts as endless
STEADY_TICKS = 16
BRIEF_PAUSE = 4  # jitter and a lost point or two make pauses this long
COLLAPSE = 0.05
EVIDENCE_TICKS = 2 * PAUSE_TICKS


def held_values(latest: Floats, stale_ticks: int, always: Flags) -> Floats:
    """The value that stands at each tick, or NaN.

    `latest` has a row for every tick and holds each tick's last point, or NaN if there is none.
    A row of the result depends on the `stale_ticks + EVIDENCE_TICKS` rows before it.
    """
    present = ~np.isnan(latest)
    rows = np.arange(len(latest), dtype=np.int32)[:, None]
    never = np.int32(-(stale_ticks + EVIDENCE_TICKS))
    newest = np.maximum.accumulate(np.where(present, rows, never), axis=0)
    source = np.maximum(newest, 0)
    values = np.take_along_axis(latest, source, axis=0)

    pause = np.full_like(newest, PAUSE_TICKS)
    pause[1:] = np.minimum(rows[1:] - newest[:-1], PAUSE_TICKS)
    pause *= present
    longest = _recent_most(pause)
    shortest = PAUSE_TICKS - _recent_most(np.where(present, PAUSE_TICKS - pause, 0))
    polled = (longest < PAUSE_TICKS) & (longest <= np.maximum(2 * shortest, BRIEF_PAUSE))
    limit = np.where(polled, np.minimum(2 * longest, stale_ticks), stale_ticks)
    limit[_is_steady(pause, STEADY_TICKS) & _is_steady(pause, PAUSE_TICKS)] = 0

    # A noisy current passes its deadband in every tick, until the line trips and it falls silent.
    size = np.where(np.isfinite(values), np.abs(values), np.nan)
    collapsed = latest == 0
    collapsed[1:] |= (size[1:] < COLLAPSE * size[:-1]) & (pause[1:] < PAUSE_TICKS)
    limit[collapsed | always] = stale_ticks

    stands = rows - newest <= np.take_along_axis(limit, source, axis=0)
    return np.where(stands & (values != UNUSABLE), values, np.nan)


def _recent_most(table: Integers) -> Integers:
    trailing = (PAUSE_TICKS - 1) // 2
    return np.asarray(maximum_filter1d(table, PAUSE_TICKS, 0, mode="constant", origin=trailing))


def _is_steady(pause: Integers, ticks: int) -> Flags:
    """Whether three quarters of the points in the last `ticks` followed another directly."""
    balance = np.cumsum(4 * (pause == 1) - 3 * (pause > 0), axis=0)
    balance[ticks:] = balance[ticks:] - balance[:-ticks]
    return balance >= 0
