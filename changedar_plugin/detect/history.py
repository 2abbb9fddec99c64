"""The bounded stretch of readings from which everything learned is derived."""

import numpy as np

from ..arrays import Floats, Integers
from ..machine_code import compiled

NEVER = np.iinfo(np.int64).min


class History:
    """A ring of the latest `capacity` ticks. A missing reading is NaN, and so is a skipped tick."""

    def __init__(self, sensors: int, capacity: int) -> None:
        self.sensors, self.capacity = sensors, capacity
        self.ring: Floats = np.empty((capacity + 1, sensors))
        self.ring[capacity] = np.nan  # for every tick that is not held
        self._ticks = np.full(capacity, NEVER)

    def add(self, tick: int, values: Floats) -> None:
        self.ring[tick % self.capacity] = values
        self._ticks[tick % self.capacity] = tick

    def forget(self, first: int = NEVER) -> None:
        """The ticks from `first` on."""
        self._ticks[self._ticks >= first] = NEVER

    @property
    def newest(self) -> int | None:
        return tick if (tick := int(self._ticks.max())) > NEVER else None

    def row(self, tick: int) -> Floats:
        """Not a copy."""
        place = tick % self.capacity
        row: Floats = self.ring[place if self._ticks.item(place) == tick else self.capacity]
        return row

    def between(self, first: int, last: int) -> Floats:
        """A copy of the ticks from `first` to `last`, both included, one row each."""
        return self.rows(np.arange(first, last + 1))

    def rows(self, ticks: Integers, columns: Integers | None = None) -> Floats:
        places = self.places(ticks)
        return self.ring[places] if columns is None else self.ring[places[:, None], columns]

    def places(self, ticks: Integers) -> Integers:
        """Their rows in the `ring`."""
        return _places(self._ticks, ticks)

    def has(self, tick: int) -> bool:
        return bool(self._ticks.item(tick % self.capacity) == tick)

    def ticks_with_readings(self, first: int, last: int) -> list[int]:
        return list(self.read_ticks(first, last).tolist())

    def read_ticks(self, first: int, last: int) -> Integers:
        return np.sort(self._ticks[(self._ticks >= first) & (self._ticks <= last)])


@compiled
def _places(held: Integers, ticks: Integers) -> Integers:
    places = np.empty_like(ticks)
    for number, tick in enumerate(ticks):
        places[number] = tick % len(held) if held[tick % len(held)] == tick else len(held)
    return places
