"""The band: as wide as it would have had to be for the forecasts made so far.

The paper draws futures from one-step errors, which understates a day's. Here each error is of a
forecast that was really made that far ahead, as in conformal prediction.
"""

from collections import deque

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..arrays import Floats
from .gaps import mean, ratio, toward

COVERAGE = 0.9
OF_A_NORMAL = 2.06  # mean errors to either side, until there is a record
SIZE_RATE, PATTERN_RATE = 0.2, 0.07
SHARED_DAYS = 7  # the say of all sensors' pattern in one's own
SMOOTHING = 1 / 24  # of a day
LEAST_DAYS, DAYS_KEPT, SCORES_A_DAY = 3, 28, 200


class Band:
    """For one day ahead. An error's size is its sensor's lately, times the pattern of its hour."""

    def __init__(self, steps: int, sensors: int) -> None:
        self._days = np.zeros(sensors)
        self._size, self._pattern = np.full(sensors, np.nan), np.full((steps, sensors), np.nan)
        self._scores: deque[Floats] = deque(maxlen=DAYS_KEPT)

    def learn(self, error: Floats) -> None:
        size, expected = np.abs(error), self._expected()
        # An expectation from one day is wilder than the one that the band will have.
        if (judged := (expected > 0) & ~np.isnan(size) & (self._days > 1)).any():
            shares = (np.arange(SCORES_A_DAY) + 0.5) / SCORES_A_DAY
            self._scores.append(np.quantile(size[judged] / expected[judged], shares))
        self._days += ~np.isnan(size).all(axis=0)
        early = ratio(np.ones(1), self._days)
        self._size = toward(self._size, mean(size), np.maximum(early, SIZE_RATE))
        self._pattern = toward(self._pattern, size, np.maximum(early, PATTERN_RATE))

    def half_width(self) -> Floats:
        """NaN for a sensor with too short a record."""
        factor = np.quantile(self._scores, COVERAGE) if self._scores else OF_A_NORMAL
        return np.where(self._days < LEAST_DAYS, np.nan, factor * self._expected())

    def _expected(self) -> Floats:
        own = np.nan_to_num(ratio(self._pattern, mean(self._pattern)), nan=1)
        shared = own.mean(axis=1, keepdims=True)
        own = gaussian_filter1d(own, SMOOTHING * len(own), axis=0, mode="nearest")
        trust = self._days / (self._days + SHARED_DAYS)
        return np.asarray(self._size * (trust * own + (1 - trust) * shared))
