"""StreamCast's streaming fit, STREAMFIT: a level, a trend and a daily season for each column."""

from itertools import product

import numpy as np

from ..arrays import Floats
from .gaps import mean
from .smf import FIRST_DAYS

# The level's rate in an hour, the trend's share of that, and the season's rate in a day.
RATES = np.array(list(product((0.01, 0.03, 0.1, 0.25, 0.5), (0, 0.002), (0.03, 0.1, 0.2, 0.4)))).T


class Smoothing:
    """`rates` are three, or three for each column. A gap leaves all as it was."""

    def __init__(self, days: Floats, rates: Floats) -> None:
        folded = mean(days)
        self._level = mean(folded)
        self._trend, self._season = np.zeros_like(self._level), np.nan_to_num(folded - self._level)
        hours = 24 / len(folded)
        self._rates = 1 - (1 - rates[0]) ** hours, rates[1] * hours, rates[2]

    def learn(self, day: Floats) -> Floats:
        """Returns the error of each step, as forecast from the one before."""
        level, errors = np.where(np.isnan(self._level), mean(day), self._level), day - self._season
        level_rate, trend_rate, season_rate = self._rates
        for error, is_read in zip(errors, ~np.isnan(day), strict=True):
            error -= level + self._trend
            change = np.where(is_read, level_rate * error, 0)
            level += change + self._trend * is_read
            self._trend += trend_rate * change
        self._level = level
        self._season += season_rate * np.nan_to_num(errors)
        return errors

    def predict(self, ahead: int) -> Floats:
        steps = np.arange(len(self._season)) + 1 + (ahead - 1) * len(self._season)
        return np.asarray(self._level + steps[:, None] * self._trend + self._season)


def best_rates(days: Floats) -> Floats:
    """For each column, by its errors a day ahead. One-step errors would choose a nervous level."""
    columns, choices = days.shape[2], RATES.shape[1]
    trials = np.repeat(days, choices, axis=2)
    smoothing, squares = Smoothing(trials[:FIRST_DAYS], np.tile(RATES, columns)), 0.0
    for day in trials[FIRST_DAYS:]:
        squares += np.nansum((day - smoothing.predict(1)) ** 2, axis=0)
        smoothing.learn(day)
    return RATES[:, np.reshape(squares, (columns, choices)).argmin(axis=1)]
