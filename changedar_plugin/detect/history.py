"""The bounded stretch of readings from which everything learned is derived."""

import numpy as np

from ..arrays import Floats, Integers

NEVER = np.iinfo(np.int64).min


class History:
    """A ring of the latest `capacity` ticks. A missing reading is NaN, and so is a skipped tick."""

    def __init__(self, sensors: int, capacity: int) -> None:
        self.sensors, self.capacity = sensors, capacity
        self._rows = np.empty((capacity, sensors))
        self._ticks = np.full(capacity, NEVER)

    def add(self, tick: int, values: Floats) -> None:
        self._rows[tick % self.capacity] = values
        self._ticks[tick % self.capacity] = tick

    def forget(self, first: int = NEVER) -> None:
        """The ticks from `first` on."""
        self._ticks[self._ticks >= first] = NEVER

    @property
    def newest(self) -> int | None:
        return tick if (tick := int(self._ticks.max())) > NEVER else None

    def row(self, tick: int) -> Floats:
        """Not a copy."""
        return self._rows[tick % self.capacity] if self.has(tick) else np.full(self.sensors, np.nan)

    def between(self, first: int, last: int) -> Floats:
        """A copy of the ticks from `first` to `last`, both included, one row each."""
        return self.rows(np.arange(first, last + 1))

    def rows(self, ticks: Integers, columns: Integers | None = None) -> Floats:
        places = ticks % self.capacity
        rows = self._rows[places] if columns is None else self._rows[places[:, None], columns]
        rows[self._ticks[places] != ticks] = np.nan
        return rows

    def has(self, tick: int) -> bool:
        return bool(self._ticks[tick % self.capacity] == tick)

    def ticks_with_readings(self, first: int, last: int) -> list[int]:
        return list(np.sort(self._ticks[(self._ticks >= first) & (self._ticks <= last)]).tolist())
