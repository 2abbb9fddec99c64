"""The ticks on either side of a change that no other change disturbs.

One event brings on the next: a tap changer answers an outage within minutes.
"""

import numpy as np

from ..arrays import Floats, Integers
from ..detect.levels import carried_forward, median

JUMP, LEAP = 7.0, 12.0  # standard deviations of a move; one sensor that leaps is enough
LEAST_SENSORS = 3


def undisturbed(window: Floats, jitter: Floats, since: int) -> tuple[Integers, Integers]:
    """The rows of the window's first half, and of its second. The change is between them.

    The first half has `since` rows at most.
    """
    span, filled = len(window) // 2, carried_forward(window)
    moves = window[1:] - filled[:-1]
    sides = np.abs(moves[: span - 1]), np.abs(moves[span:])
    scale = np.fmax(np.sqrt(2) * jitter, 1.5 * np.fmax(median(sides[0]), median(sides[1])))
    # A spike is undone by the next move, and so is its end by the one before.
    wider = np.vstack([filled[2:], filled[-1:]]) - np.vstack([filled[:1], filled[:-2]])
    jumps = (np.abs(moves) > JUMP * scale) & (moves * wider > moves**2 / 2)
    # A sensor that skipped a tick shows an earlier jump.
    jumps &= np.isfinite(window[:-1])
    leaps = jumps & (np.abs(moves) > LEAP * scale)
    starts = np.flatnonzero((jumps.sum(axis=1) >= LEAST_SENSORS) | leaps.any(axis=1)) + 1
    first = starts[starts < span - 1].max(initial=span - since)
    # Sensors are polled at different moments, so the next tick still belongs to this change.
    late = span + (span + 1 in starts)
    return np.arange(first, span), np.arange(late, starts[starts > late].min(initial=2 * span))
