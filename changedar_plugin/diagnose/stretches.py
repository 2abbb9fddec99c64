"""The ticks on either side of a change that no other change disturbs.

One event brings on the next: a tap changer answers an outage within minutes.
"""

from typing import Literal

import numpy as np

from ..arrays import Floats, Integers
from ..detect.evidence import LEAP, Evidence
from ..detect.levels import carried_forward, median
from ..detect.shape import SIGNIFICANT

JUMP = 7.0  # standard deviations of a move; one sensor that leaps is enough
LEAST_SENSORS, LEAST_OPPOSED = 3, 2
SPIKE = 0.3  # of a move: what may be left of it when it is undone


def undisturbed(window: Floats, jitter: Floats, since: int) -> tuple[Integers, Integers]:
    """The rows of the window's first half, and of its second. The change is between them.

    The first half has `since` rows at most.
    """
    span, filled = len(window) // 2, carried_forward(window)
    moves = _moves(window, jitter)
    # A spike is undone by the next move, and so is its end by the one before.
    wider = np.vstack([filled[2:], filled[-1:]]) - np.vstack([filled[:1], filled[:-2]])
    jumps = (np.abs(moves) > JUMP) & (np.sign(moves) * wider > np.abs(np.diff(window, axis=0)) / 2)
    leaps = jumps & (np.abs(moves) > LEAP)
    starts = np.flatnonzero((jumps.sum(axis=1) >= LEAST_SENSORS) | leaps.any(axis=1)) + 1
    first = starts[starts < span - 1].max(initial=span - since)
    early = np.arange(span - 1 if _are_two(moves, span - 2) else first, span)
    if _are_two(moves, span - 1):
        return early, np.array([span])
    # Sensors are polled at different moments, so the next tick still belongs to this change.
    late = span + (span + 1 in starts)
    return early, np.arange(late, starts[starts > late].min(initial=2 * span))


def is_apart(evidence: Evidence, side: Literal[-1, 1]) -> bool:
    """Whether the move of the tick before, or after, is a change of its own."""
    moves = _moves(evidence.window, evidence.calibration.jitter)
    return _are_two(moves, evidence.span - 1 - (side < 0))


def _moves(window: Floats, jitter: Floats) -> Floats:
    """In their own scatter. NaN where a sensor skipped a tick, since it shows an earlier move."""
    span, moves = len(window) // 2, np.diff(window, axis=0)
    sides = np.abs(moves[: span - 1]), np.abs(moves[span:])
    scale = np.fmax(np.sqrt(2) * jitter, 1.5 * np.fmax(median(sides[0]), median(sides[1])))
    return np.asarray(moves / (scale + 1e-100))


def _are_two(moves: Floats, row: int) -> bool:
    """Late polls and averaging spread one change over two ticks, but move no sensor both ways."""
    if not 0 < row < len(moves) - 2:
        return False
    earlier, one, other, later = moves[row - 1 : row + 3]
    opposed = (np.minimum(np.abs(one), np.abs(other)) > SIGNIFICANT) & (one * other < 0)
    for move, beside in ((one, other), (one, earlier), (other, later)):
        opposed &= np.abs(move + beside) > SPIKE * np.abs(move)
    return bool(opposed.sum() >= LEAST_OPPOSED)
