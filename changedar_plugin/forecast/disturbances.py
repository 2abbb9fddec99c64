"""Hours in which the grid was switched, so that last week's outage is not forecast for today."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_opening

from ..detect.levels import median, spread
from .gaps import ratio
from .past import DAY, Past

WILD = 5.0  # standard deviations
ROUNDS = 5


def undisturbed(past: Past) -> Past:
    """Weather and weekends move all flows together, and a switching moves a few on their own.

    What lasts for a day or more is left in, as the grid's new state.
    """
    each_day, (steps, sensors) = DAY // past.steps.interval, past.levels.shape
    days = np.pad(past.levels, ((0, -steps % each_day), (0, 0)), constant_values=np.nan)
    days = days.reshape(-1, each_day, sensors)
    distances = np.nan_to_num(days - median(days)).reshape(-1, sensors)[:steps]
    away = ratio(distances, spread(distances))
    tame, shares = away.clip(-WILD / 2, WILD / 2), np.ones(sensors)
    for _ in range(ROUNDS):  # the power method, for what they have in common
        shares = tame @ shares @ tame
        shares /= np.linalg.norm(shares) or 1
    own = away - np.outer(tame @ shares, shares)
    is_wild = np.abs(own) > WILD * spread(own)
    is_wild &= ~binary_opening(is_wild, np.ones((each_day, 1)))
    return replace(past, levels=np.where(is_wild, np.nan, past.levels))
