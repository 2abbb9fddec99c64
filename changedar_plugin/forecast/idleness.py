"""Lines that are out, whose zeros say nothing of what they will carry once they are back."""

from datetime import timedelta

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..arrays import Flags, Floats
from ..detect.levels import quantile
from .gaps import mean
from .past import DAY
from .smf import WEEK

DEAD = 0.02  # of a sensor's high readings; a dead line seldom reads exactly nothing
SHORTEST = timedelta(hours=3)
SELDOM = 0.002  # of the time


def is_out(days: Floats) -> Flags:
    """Nothing, where that is no habit of the hour, as with sun, or of the weekday.

    A flow that often passes through zero must stay there for some hours.
    """
    size = np.abs(days)
    limit = DEAD * quantile(size.reshape(-1, days.shape[2]), 0.9)
    is_dead = np.where(np.isnan(days), np.nan, size <= limit)
    is_odd = (is_dead == 1) & (mean(is_dead) <= 0.5)
    for weekday in range(WEEK):
        if len(same := is_dead[weekday::WEEK]) > 1:
            is_odd[weekday::WEEK] &= mean(same) <= 0.5
    # A gap does not end a spell, and a spell's length is odd so that it has a middle.
    length, is_odd = int(SHORTEST / DAY * days.shape[1]) | 1, is_odd.reshape(-1, days.shape[2])
    may_be = is_odd | np.isnan(days).reshape(is_odd.shape)
    spells = minimum_filter1d(may_be, length, axis=0, mode="constant")
    is_long = maximum_filter1d(spells, length, axis=0)
    is_steady = (is_odd & ~is_long)[:-length].mean(axis=0) < SELDOM
    return np.asarray(is_odd & (is_long | is_steady)).reshape(days.shape)
