"""Bitsave scores (Hooi et al. 2018, section 5.1) for the mean, AR and seasonal AR models.

All three are least-squares fits of a reading on a constant and some of its own lags, so they
share one implementation. The sums ZᵀZ of the rows Z = [1, lags, reading] hold XᵀX, Xᵀy and yᵀy,
and slide by one row a tick whatever the window.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Integers
from .history import History

FLOAT_BITS = 32
# Subtracting a row leaves rounding error of the size of the largest sum that it was part of.
# Once that is this many times the spread now in the window, the sums are started afresh.
MOST_CANCELLATION = 1e6
COLLINEAR = 1e-9


@dataclass(frozen=True)
class Model:
    lags: tuple[int, ...] = ()

    @classmethod
    def autoregressive(cls, order: int, season: int | None = None) -> "Model":
        lags = {*range(1, order + 1), *([season] if season else [])}
        return cls(tuple(sorted(lags)))

    @property
    def parameter_bits(self) -> int:
        return FLOAT_BITS * (len(self.lags) + 1)

    @property
    def memory(self) -> int:
        return max(self.lags, default=0)


class SlidingFit:
    """The squared error that a change at one tick would remove, for every sensor."""

    def __init__(self, history: History, model: Model, window: int) -> None:
        self._history, self._model, self._window = history, model, window
        size = len(model.lags) + 2
        self._before, self._after = np.zeros((2, size, size, history.sensors))
        # Sums are taken around a recent reading, or 400,000 ± 5 would lose its last digits.
        self._origin, self._peak = np.zeros((2, history.sensors))
        self._restart_every = 8 * (2 * window + 1)
        self._tick: int | None = None

    def gain(self, tick: int) -> Floats:
        """Error without a change at `tick`, less error with one; NaN where a side has no data."""
        if self._tick == tick - 1 and tick % self._restart_every:
            self._slide(tick)
        else:
            self._restart(tick, np.arange(self._history.sensors))
        self._tick = tick
        before, after = self._before, self._after
        gain = _error(before + after) - _error(before) - _error(after)
        return np.where(before[0, 0] * after[0, 0] > 0, np.maximum(gain, 0), np.nan)

    def _slide(self, tick: int) -> None:
        rows = self._rows(np.array([tick - self._window - 1, tick - 1, tick + self._window]))
        rows -= self._origin
        terms = _terms(rows).swapaxes(0, 1)
        oldest, crossing, newest = (row[:, None] * row for row in terms)
        self._before += np.subtract(crossing, oldest, out=oldest)
        self._after += np.subtract(newest, crossing, out=newest)
        totals = self._before[0] + self._after[0]
        squares = sum(self._before[n, n] + self._after[n, n] for n in range(1, len(totals)))
        spread = squares - (totals[1:] ** 2).sum(axis=0) / np.maximum(totals[0], 1)
        self._peak = np.maximum(self._peak, squares)
        if (worn := self._peak > MOST_CANCELLATION * spread).any():
            self._restart(tick, np.flatnonzero(worn))

    def _restart(self, tick: int, sensors: Integers) -> None:
        rows = self._rows(np.arange(tick - self._window, tick + self._window + 1), sensors)
        readings = rows[-1]
        newest = np.isfinite(readings)[::-1].argmax(axis=0)
        origin = readings[-1 - newest, np.arange(len(sensors))]
        origin[np.isnan(origin)] = 0
        before = _sums(rows[:, : self._window] - origin)
        after = _sums(rows[:, self._window :] - origin)
        self._before[..., sensors], self._after[..., sensors] = before, after
        self._origin[sensors], self._peak[sensors] = origin, np.trace((before + after)[1:, 1:])

    def _rows(self, ticks: Integers, sensors: Integers | None = None) -> Floats:
        """The lags, then the reading itself: terms × ticks × sensors."""
        lagged = ticks - np.array([*self._model.lags, 0])[:, None]
        return self._history.rows(lagged.ravel(), sensors).reshape(*lagged.shape, -1)


def _terms(rows: Floats) -> Floats:
    """With the constant in front; all zero where a reading is missing."""
    terms = np.concatenate([np.ones_like(rows[:1]), rows])
    if not (present := np.isfinite(rows)).all():
        np.copyto(terms, 0, where=~present.all(axis=0))
    return terms


def _sums(rows: Floats) -> Floats:
    terms = _terms(rows)
    return np.asarray(np.einsum("its,jts->ijs", terms, terms))


def _error(sums: Floats) -> Floats:
    """The residual sum of squares, by eliminating one regressor at a time for all sensors."""
    original = sums
    for regressor in range(len(sums) - 1):
        pivot, column = sums[0, 0], sums[1:, 0]
        usable = pivot > COLLINEAR * np.abs(original[regressor, regressor])
        sums = sums[1:, 1:] - column[:, None] * (column / np.where(usable, pivot, np.inf))
    return np.asarray(np.maximum(sums[0, 0], 0))
