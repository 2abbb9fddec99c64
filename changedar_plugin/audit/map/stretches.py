"""The readings, thinned to a few stretches of hours. The grid's state is estimated once in each."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from ...arrays import Floats, Integers
from ...detect.levels import carried_forward, median

MOST_STRETCHES, FEWEST_STRETCHES, WINDOWS = 16, 4, 18
TICKS_PER_STRETCH = 180  # of the history, which keeps the cost in step with that of detection
WINDOW = timedelta(minutes=10)  # long enough for loads to move by more than a meter's noise
WILD = 8  # times the median distance from a window's median
LEAST_MOVES = 3
LEAST_SWING, SMOOTH = 0.05, 6  # of a load: a share of its level, and times its usual move


@dataclass(frozen=True)
class Stretches:
    """`levels` is stretches × windows × sensors, and NaN where a sensor has nothing to say."""

    rows: Integers  # of the history, at which each window starts
    levels: Floats

    @classmethod
    def of(cls, values: Floats, interval: timedelta) -> "Stretches":
        count = min(max(len(values) // TICKS_PER_STRETCH, FEWEST_STRETCHES), MOST_STRETCHES)
        window = max(min(WINDOW // interval, len(values) // (count * WINDOWS)), 1)
        length = window * WINDOWS
        starts = np.linspace(0, len(values) - length, count).astype(int)
        levels = [_levels(values[start : start + length].astype(float)) for start in starts]
        return cls(starts[:, None] + window * np.arange(WINDOWS), np.array(levels))

    @property
    def table(self) -> Floats:
        """All windows × sensors."""
        return self.levels.reshape(-1, self.levels.shape[2])


def follows_a_load(levels: Floats) -> bool:
    """Whether one sensor's levels rise and fall smoothly, as a dead meter's noise does not."""
    if not (known := np.isfinite(levels[:, 0])).any():
        return False
    swing = np.ptp(np.quantile(levels[known], [0.1, 0.9]))
    size, move = (np.median(np.abs(one)) for one in (levels[known], np.diff(levels[known])))
    return bool(swing > max(LEAST_SWING * size, SMOOTH * move))


def across_windows(levels: Floats) -> Floats:
    """Each stretch's median."""
    return median(np.moveaxis(levels, 1, 0).reshape(WINDOWS, -1)).reshape(len(levels), -1)


def _levels(values: Floats) -> Floats:
    """Means without the spikes: medians would not add up as the flows do."""
    windows = np.moveaxis(values.reshape(WINDOWS, -1, values.shape[1]), 1, 0)
    middle = median(windows.reshape(len(windows), -1)).reshape(windows.shape[1:])
    distance = np.abs(windows - middle)
    is_tame = distance <= WILD * median(distance.reshape(values.shape))
    levels = np.where(is_tame, windows, middle).mean(axis=0)
    levels = carried_forward(carried_forward(levels)[::-1])[::-1]
    # A value that stands still is stale, unless it is the nothing of a dead branch.
    is_frozen = ((np.diff(levels, axis=0) != 0).sum(axis=0) < LEAST_MOVES) & (levels[-1] != 0)
    return np.where(is_frozen, np.nan, levels)
