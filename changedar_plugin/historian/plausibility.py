"""Values that no meter can have read."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Integers
from ..grid.quantities import is_per_unit, si_factor
from ..grid.sensors import Sensor
from ..machine_code import compiled

# What a device puts in a 16 or 32 bit register when it has no value; the smallest size first.
REGISTER_LIMITS = (2**15 - 1, -(2**15), 2**16 - 1, 2**31 - 1, -(2**31), 2**32 - 1)
# A float decoded from the wrong bytes mostly lands far outside these.
SMALLEST, LARGEST = 1e-30, 1e30
# In V, A, W and var, beyond any power system. A sensor that states no unit is held to them too.
MOST = {"voltage": 2e6, "current": 1e6, "active power": 1e12, "reactive power": 1e12}
MOST_PER_UNIT = 5.0


class Plausibility:
    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self._most = np.array([_most(sensor) / abs(sensor.scale) for sensor in sensors])
        self._scale = np.array([sensor.scale for sensor in sensors], float)

    def readings(self, columns: Integers, stored: Floats) -> Floats:
        """After `scale`; NaN for a value that is impossible as the historian stores it."""
        columns, stored = (
            np.ascontiguousarray(columns, np.int64),
            np.ascontiguousarray(stored, float),
        )
        return _scaled(stored, columns, self._most, self._scale)


@compiled
def _scaled(stored: Floats, columns: Integers, most: Floats, scale: Floats) -> Floats:
    readings = np.empty(len(stored))
    for n, value in enumerate(stored):
        size = abs(value)
        is_possible = size <= most[columns[n]] and (size >= SMALLEST or size == 0)
        if size >= REGISTER_LIMITS[0] and value in REGISTER_LIMITS:
            is_possible = False
        readings[n] = value * scale[columns[n]] if is_possible else np.nan
    return readings


def _most(sensor: Sensor) -> float:
    if sensor.kind == "voltage" and is_per_unit(sensor.unit):
        return MOST_PER_UNIT
    return MOST.get(sensor.kind, LARGEST) / (si_factor(sensor.kind, sensor.unit) or 1)
