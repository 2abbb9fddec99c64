"""The simple forecasts that SMF and StreamCast have to beat on a site's own history."""

import math

import numpy as np

from ..arrays import Floats
from .gaps import mean, toward
from .smf import WEEK

DAILY_RATE, WEEKLY_RATE = 0.3, 0.25


class Baselines:
    def __init__(self, days: Floats) -> None:
        self._shape, self._yesterday, self._days = mean(days), days[-1], len(days)
        # Each weekday's own shape, the next one first; and how the last days have differed.
        self._weekdays = np.full((WEEK, *self._shape.shape), np.nan)
        self._weekdays[-len(days) :], self._lately = days, np.zeros_like(self._shape)

    def learn(self, day: Floats) -> None:
        self._days += 1
        rate = max(WEEKLY_RATE, 1 / math.ceil(self._days / WEEK))
        weekday = toward(self._weekdays[0], day, rate)
        self._lately = toward(self._lately, day - weekday, DAILY_RATE)
        self._weekdays = np.concatenate([self._weekdays[1:], [weekday]])
        self._shape, self._yesterday = toward(self._shape, day, DAILY_RATE), day

    def predict(self, ahead: int) -> dict[str, Floats]:
        weekday = self._weekdays[(ahead - 1) % WEEK] + self._lately
        return {
            "as yesterday": self._yesterday,
            "daily shape": self._shape,
            "weekly shape": np.where(np.isnan(weekday), self._shape, weekday),
        }
