"""Bitsave scores (Hooi et al. 2018, section 5.1) for the mean, AR and seasonal AR models.

All three are least-squares fits of a reading on a constant and some of its own lags, so they
share one implementation. The sums ZᵀZ of the rows Z = [1, lags, reading] hold XᵀX, Xᵀy and yᵀy,
and slide by one row a tick whatever the window.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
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
            self._restart(tick, np.ones(self._history.sensors, dtype=bool))
        self._tick = tick
        before, after = self._before, self._after
        whole = before + after
        gain = _error(whole) - _error(before) - _error(after)
        return np.where((before[0, 0] > 0) & (after[0, 0] > 0), np.maximum(gain, 0), np.nan)

    def _slide(self, tick: int) -> None:
        oldest, crossing, newest = (
            self._sums(self._rows(row, row) - self._origin)
            for row in (tick - self._window - 1, tick - 1, tick + self._window)
        )
        self._before += crossing - oldest
        self._after += newest - crossing
        whole = self._before + self._after
        squares = np.trace(whole[1:, 1:])
        spread = squares - (whole[0, 1:] ** 2).sum(axis=0) / np.maximum(whole[0, 0], 1)
        self._peak = np.maximum(self._peak, squares)
        if (worn := self._peak > MOST_CANCELLATION * spread).any():
            self._restart(tick, worn)

    def _restart(self, tick: int, sensors: Flags) -> None:
        rows = self._rows(tick - self._window, tick + self._window)[..., sensors]
        readings = rows[-1]
        newest = np.isfinite(readings)[::-1].argmax(axis=0)
        origin = np.nan_to_num(readings[-1 - newest, np.arange(readings.shape[1])])
        before = self._sums(rows[:, : self._window] - origin)
        after = self._sums(rows[:, self._window :] - origin)
        self._before[..., sensors], self._after[..., sensors] = before, after
        self._origin[sensors], self._peak[sensors] = origin, np.trace((before + after)[1:, 1:])

    def _rows(self, first: int, last: int) -> Floats:
        """The lags, then the reading itself: terms × ticks × sensors."""
        lags = (*self._model.lags, 0)
        return np.stack([self._history.between(first - lag, last - lag) for lag in lags])

    @staticmethod
    def _sums(rows: Floats) -> Floats:
        complete = np.asarray(np.isfinite(rows).all(axis=0))
        terms = np.concatenate([complete[None], np.where(complete, rows, 0.0)])
        return np.asarray(np.einsum("its,jts->ijs", terms, terms))


def _error(sums: Floats) -> Floats:
    """The residual sum of squares, by eliminating one regressor at a time for all sensors."""
    scale = np.einsum("iis->is", sums)
    for regressor in range(len(sums) - 1):
        pivot, column = sums[0, 0], sums[1:, 0]
        usable = pivot > COLLINEAR * np.abs(scale[regressor])
        inverse = np.divide(1.0, pivot, out=np.zeros_like(pivot), where=usable)
        sums = sums[1:, 1:] - column[:, None] * (column * inverse)
    return np.asarray(np.maximum(sums[0, 0], 0))
