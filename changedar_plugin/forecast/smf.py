"""SMF: seasonal matrix factorisation whose components drift (Hooi et al., SDM 2019).

The matrix of one time is a day: its steps by its sensors. A *component* is a daily shape, a share
in it for each sensor, and a strength for each day of the week.

Unlike the paper's counts, flows have signs, units and gaps. So nothing is held above zero, each
sensor counts by its own spread and has a level of its own, and the gradient steps are divided by
their curvature. A weekend changes shapes as well as strengths, so a weekday's weights are a whole
matrix and not the paper's diagonal.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .gaps import mean, ratio, toward

WEEK = 7
FIRST_DAYS = 3  # it starts from the mean of these, as the paper does
MOST_COMPONENTS = 15
SHAPE_RATE = 0.1  # the share of a day's surprise that shapes and shares take up
WILD = 3.0  # usual surprises; an outage beyond this teaches no more than one at it
DAMPING = 0.1  # keeps a faint component from swinging


class Pace(NamedTuple):
    """The weekday takes up a share of each surprise, and the level a share of the rest."""

    level: float
    first_weekday: float
    weekday: float


# A surprise may last into the next day, as weather does, or come again in a week, as work does.
DAILY, WEEKLY = Pace(0.75, 0.1, 0.1), Pace(0.15, 0.9, 0.25)


class SeasonalFactors:
    def __init__(self, days: Floats, pace: Pace) -> None:
        self._pace = pace
        folded = mean(days)
        self._level, self._days = mean(folded), len(days)
        self._variance = mean(mean((days - self._level) ** 2))
        self._surprise = self._variance.copy()
        centred = np.nan_to_num(folded - self._level)
        shapes = np.linalg.svd(centred * np.sqrt(self._weights), full_matrices=False)[0]
        self.shapes = shapes[:, :MOST_COMPONENTS]  # steps × components, each of unit length
        self.shares = centred.T @ self.shapes  # sensors × components, in the sensors' units
        # How each weekday differs. The first is the next day's, and the last the newest day's.
        self._mixes = np.zeros((WEEK, self.shapes.shape[1], self.shapes.shape[1]))
        self._weekday_levels = np.zeros((WEEK, len(self._level)))

    @property
    def strengths(self) -> Floats:
        """Of each component on each weekday, from the next on."""
        return np.asarray(np.linalg.norm(self.shapes + self.shapes @ self._mixes, axis=1))

    @property
    def loadings(self) -> Floats:
        """The shares, in each sensor's spread."""
        return np.asarray(self.shares * np.sqrt(self._weights)[:, None])

    @property
    def members(self) -> Floats:
        """The same, with each component's of unit length."""
        return ratio(self.loadings, np.linalg.norm(self.loadings, axis=0))

    @property
    def _weights(self) -> Floats:
        return ratio(np.ones(1), self._variance)

    def predict(self, ahead: int) -> Floats:
        """A day; 1 is the next, and 0 the newest as it is now fitted."""
        weekday = (ahead - 1) % WEEK
        daily = (self.shapes + self.shapes @ self._mixes[weekday]) @ self.shares.T
        return np.asarray(self._level + self._weekday_levels[weekday] + daily)

    def learn(self, day: Floats) -> Floats:
        """Returns how far the day was from the forecast, in each sensor's spread."""
        self._days += 1
        rate = max(SHAPE_RATE, 1 / self._days)
        weeks = (self._days - FIRST_DAYS - 1) // WEEK + 1
        weekly = max(self._pace.weekday, self._pace.first_weekday / weeks)
        self._level = np.where(np.isnan(self._level), mean(day), self._level)
        error = day - self.predict(1)
        self._variance = toward(self._variance, mean((day - self._level) ** 2), rate)
        surprise = error * np.sqrt(self._weights)
        limit = WILD * np.sqrt(np.where(self._surprise > 0, self._surprise, np.inf))
        error = np.clip(error, -limit, limit)
        self._surprise = toward(self._surprise, mean(error**2), rate)

        shift = np.nan_to_num(error).mean(axis=0)
        self._level += self._pace.level * (1 - weekly) * shift
        self._weekday_levels[0] += weekly * shift
        self._drift(np.nan_to_num(error - mean(error)), rate * (1 - weekly), weekly)
        self._weekday_levels = np.roll(self._weekday_levels, -1, axis=0)
        self._mixes = np.roll(self._mixes, -1, axis=0)
        return np.asarray(surprise)

    def _drift(self, error: Floats, rate: float, weekly: float) -> None:
        """The paper's Algorithm 1, one factor after the other."""
        shapes, shares = self.shapes, self.shares
        weighted = shares * self._weights[:, None]
        missed = _step(shapes.T @ shapes, shapes.T @ error)  # components × sensors
        stronger = _step(shares.T @ weighted, (missed @ weighted).T).T
        bent = _step(shares.T @ weighted, ((error - shapes @ missed) @ weighted).T)

        self._mixes[0] += weekly * stronger
        shapes = shapes + rate * bent.T
        lengths = np.linalg.norm(shapes, axis=0)
        self.shapes = shapes / lengths
        self.shares = (shares + rate * missed.T) * lengths


def _step(curvature: Floats, gradient: Floats) -> Floats:
    damping = DAMPING * np.trace(curvature) / len(curvature) or 1.0
    return np.linalg.solve(curvature + damping * np.eye(len(curvature)), gradient)
