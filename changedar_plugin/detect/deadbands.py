"""The noise of series of which a historian has kept few readings, so that each is a step."""

import numpy as np

from ..arrays import Floats
from .levels import count, quantile, size_quantile
from .moves import Moves

WIDEST = 0.06  # as a share of the level; a larger move is an event
HELD_TICKS = 6  # on average, for a sensor to count as compressed; a slow poll is quicker
LEAST_SHARE = 0.2  # of the sensors, for the few moves of one to be the historian's doing
UPPER = 0.75


def deadbands(moves: Moves, usual: Floats) -> Floats:
    """How far each compressed sensor moves when nothing happens. NaN for the others."""
    if (2 * moves.repeats > moves.seen).mean() < LEAST_SHARE:
        return np.full(len(usual), np.nan)
    shares = np.abs(moves.sizes) / np.where(usual > 0, usual, np.nan)
    shares[(shares == 0) | (shares > WIDEST)] = np.nan
    seen, own = count(np.isfinite(shares)), size_quantile(shares, UPPER)
    held = moves.repeats > HELD_TICKS * seen
    if (known := held & (seen > 0)).mean() < LEAST_SHARE:
        return np.full(len(usual), np.nan)
    # One that has seldom moved may yet move as far as the others do.
    peers = quantile(own[known], UPPER) / np.sqrt(1 + seen)
    return np.asarray(np.where(held, np.fmax(own, peers) * usual, np.nan))
