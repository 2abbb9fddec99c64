"""The bounded stretch of readings from which everything learned is derived."""

import numpy as np

from ..arrays import Floats


class History:
    """A ring of the latest `capacity` ticks. A missing reading is NaN, and so is a skipped tick."""

    def __init__(self, sensors: int, capacity: int) -> None:
        self.sensors, self.capacity = sensors, capacity
        self._rows = np.full((capacity, sensors), np.nan)
        self._ticks = np.full(capacity, np.iinfo(np.int64).min)

    def add(self, tick: int, values: Floats) -> None:
        self._rows[tick % self.capacity] = values
        self._ticks[tick % self.capacity] = tick

    def between(self, first: int, last: int) -> Floats:
        """A copy of the ticks from `first` to `last`, both included, one row each."""
        ticks = np.arange(first, last + 1)
        rows = self._rows[ticks % self.capacity]
        rows[self._ticks[ticks % self.capacity] != ticks] = np.nan
        return rows

    def ticks_with_readings(self, first: int, last: int) -> list[int]:
        return sorted(self._ticks[(self._ticks >= first) & (self._ticks <= last)].tolist())
