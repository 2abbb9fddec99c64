"""Values that no meter can have read."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..grid.quantities import is_per_unit, si_factor
from ..grid.sensors import Sensor

# What a device puts in a 16 or 32 bit register when it has no value.
REGISTER_LIMITS = (2**15 - 1, -(2**15), 2**16 - 1, 2**31 - 1, -(2**31), 2**32 - 1)
# A float decoded from the wrong bytes mostly lands far outside these.
SMALLEST, LARGEST = 1e-30, 1e30
# In V, A, W and var, beyond any power system. A sensor that states no unit is held to them too.
MOST = {"voltage": 2e6, "current": 1e6, "active power": 1e12, "reactive power": 1e12}
MOST_PER_UNIT = 5.0


class Plausibility:
    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self._most = np.array([_most(sensor) / abs(sensor.scale) for sensor in sensors])

    def allows(self, columns: Integers, stored: Floats) -> Flags:
        """Judges values as the historian stores them, before `scale`."""
        size = np.abs(stored)
        possible: Flags = (size <= self._most[columns]) & ((size >= SMALLEST) | (size == 0))
        large = np.flatnonzero(size >= min(map(abs, REGISTER_LIMITS)))
        possible[large[np.isin(stored[large], REGISTER_LIMITS)]] = False
        return possible


def _most(sensor: Sensor) -> float:
    if sensor.kind == "voltage" and is_per_unit(sensor.unit):
        return MOST_PER_UNIT
    return MOST.get(sensor.kind, LARGEST) / (si_factor(sensor.kind, sensor.unit) or 1)
