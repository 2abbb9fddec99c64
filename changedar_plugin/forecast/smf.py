"""SMF: seasonal matrix factorisation whose components drift (Hooi et al., SDM 2019).

The matrix of one time is a day: its steps by its sensors. A *component* is a daily shape, a share
in it for each sensor, and a strength for each day of the week. Unlike the paper's counts, flows
have signs, units and gaps. So nothing is held above zero, each sensor counts by its own spread and
has a level of its own, and the gradient steps are divided by their curvature.
"""

import numpy as np

from ..arrays import Floats
from .gaps import mean, ratio, toward

WEEK = 7
FIRST_DAYS = 3  # it starts from the mean of these, as the paper does
MOST_COMPONENTS = 15
# The share of a day's surprise that each part takes up.
LEVEL_RATE, SHAPE_RATE, WEEKDAY_RATE = 0.7, 0.1, 0.1
WILD = 3.0  # usual surprises; an outage beyond this teaches no more than one at it
DAMPING = 0.1  # keeps a faint component from swinging


class SeasonalFactors:
    def __init__(self, days: Floats) -> None:
        folded = mean(days)
        self._level, self._days = mean(folded), len(days)
        self._variance = mean(mean((days - self._level) ** 2))
        self._surprise = self._variance.copy()
        centred = np.nan_to_num(folded - self._level)
        shapes = np.linalg.svd(centred * np.sqrt(self._weights), full_matrices=False)[0]
        self.shapes = shapes[:, :MOST_COMPONENTS]  # steps × components, each of unit length
        self.shares = centred.T @ self.shapes  # sensors × components, in the sensors' units
        # The last row is for the newest day's weekday, and the first for the next.
        self.strengths = np.ones((WEEK, self.shapes.shape[1]))
        self._weekday_levels = np.zeros((WEEK, len(self._level)))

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
        daily = (self.shapes * self.strengths[weekday]) @ self.shares.T
        return np.asarray(self._level + self._weekday_levels[weekday] + daily)

    def learn(self, day: Floats) -> Floats:
        """Returns how far the day was from the forecast, in each sensor's spread."""
        self._days += 1
        rate = max(SHAPE_RATE, 1 / self._days)
        self._level = np.where(np.isnan(self._level), mean(day), self._level)
        error = day - self.predict(1)
        self._variance = toward(self._variance, mean((day - self._level) ** 2), rate)
        surprise = error * np.sqrt(self._weights)
        limit = WILD * np.sqrt(np.where(self._surprise > 0, self._surprise, np.inf))
        error = np.clip(error, -limit, limit)
        self._surprise = toward(self._surprise, mean(error**2), rate)

        shift = np.nan_to_num(error).mean(axis=0)
        self._level += LEVEL_RATE * shift
        self._weekday_levels[0] += WEEKDAY_RATE * shift
        self._drift(np.nan_to_num(error - mean(error)), rate)
        self._weekday_levels = np.roll(self._weekday_levels, -1, axis=0)
        self.strengths = np.roll(self.strengths, -1, axis=0)
        return np.asarray(surprise)

    def _drift(self, error: Floats, rate: float) -> None:
        """The paper's Algorithm 1, one factor after the other."""
        weighted = self.shares * self._weights[:, None]
        curvature = (self.shapes.T @ self.shapes) * (self.shares.T @ weighted)
        stronger = _step(curvature, ((error @ weighted) * self.shapes).sum(axis=0))
        shapes = self.shapes * self.strengths[0]
        moved = _step(shapes.T @ shapes, shapes.T @ error).T
        shares = weighted * self.strengths[0]
        rest = error - shapes @ moved.T
        bent = _step(shares.T @ (self.shares * self.strengths[0]), (rest @ shares).T).T

        self.strengths[0] += WEEKDAY_RATE * np.clip(stronger, -1, 1)
        self.shapes = self.shapes + rate * bent
        lengths, usual = np.linalg.norm(self.shapes, axis=0), self.strengths.mean(axis=0)
        self.shares = (self.shares + rate * moved) * lengths * usual
        self.shapes, self.strengths = self.shapes / lengths, self.strengths / usual


def _step(curvature: Floats, gradient: Floats) -> Floats:
    damping = DAMPING * np.trace(curvature) / len(curvature) or 1.0
    return np.linalg.solve(curvature + damping * np.eye(len(curvature)), gradient)
