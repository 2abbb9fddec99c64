"""Hours in which the grid was switched, so that last week's outage is not forecast for today."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..detect.levels import median, spread
from .gaps import ratio
from .past import DAY, Past
from .smf import WEEK

WILD = 5.0  # standard deviations
LEAST_SHARE = 0.25  # of an even share in what they have in common
LASTING = 0.4  # of the two days around a step
ROUNDS = 5


def undisturbed(past: Past) -> Past:
    """Weather and weekends move all flows together, and a switching moves a few on their own.

    What lasts for about a day or more is left in, as the grid's new state; so is a weekly habit.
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
    if not (takes_part := shares**2 > LEAST_SHARE / sensors).any():
        return past
    own = away - np.outer(np.median(away[:, takes_part] / shares[takes_part], axis=1), shares)
    is_wild = np.abs(own) > WILD * spread(own)
    is_wild &= uniform_filter1d(is_wild * 1.0, 2 * each_day, axis=0) < LASTING
    week = WEEK * each_day
    recurs = np.abs(own[week:] - own[:-week]) < np.abs(own[week:] + own[:-week]) / 2
    is_wild[week:] &= ~recurs
    is_wild[:-week] &= ~recurs
    return replace(past, levels=np.where(is_wild, np.nan, past.levels))
