"""The simple forecasts that SMF and StreamCast have to beat on a site's own history."""

import math

import numpy as np

from ..arrays import Floats
from .gaps import mean, toward
from .smf import WEEK

DAILY_RATE, WEEKLY_RATE = 0.3, 0.25


class Baselines:
    def __init__(self, days: Floats) -> None:
        self._shape, self._yesterday = mean(days), days[-1]
        # How each weekday differs from the daily shape, the next one first.
        self._weekdays = np.zeros((WEEK, *self._shape.shape))
        self._weekdays[-len(days) :] = np.nan_to_num(days - self._shape)
        self._days = len(days)

    def learn(self, day: Floats) -> None:
        self._days += 1
        rate = max(WEEKLY_RATE, 1 / math.ceil(self._days / WEEK))
        weekday = toward(self._weekdays[0], day - self._shape, rate)
        self._weekdays = np.concatenate([self._weekdays[1:], [weekday]])
        self._shape, self._yesterday = toward(self._shape, day, DAILY_RATE), day

    def predict(self, ahead: int) -> dict[str, Floats]:
        return {
            "as yesterday": self._yesterday,
            "daily shape": self._shape,
            "weekly shape": self._shape + self._weekdays[(ahead - 1) % WEEK],
        }
