"""Meters that are not quite what the sensor map says."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Integers
from ...grid.network import Grid
from ...grid.sensors import Sensor
from ..plan import Label

VOLTAGE_GAIN, FLOW_GAIN = 0.002, 0.007
FLOW_RATIOS = (0.5, 2 / 3, 0.8, 1.25, 1.5, 2.0)  # a neighbouring tap of the current transformer
VOLTAGE_RATIOS = (100 / 110, 110 / 100)  # the other usual secondary voltage
SENSORS_PER_RATIO, SENSORS_PER_SWAP = 100, 200
LEAST_SENSORS = 12  # somebody has checked every meter of a smaller map


@dataclass(frozen=True)
class Wiring:
    source: Integers  # for each sensor, the one whose quantity it really measures
    gain: Floats
    labels: list[Label]

    @classmethod
    def drawn(cls, grid: Grid, sensors: list[Sensor], rng: np.random.Generator) -> "Wiring":
        is_voltage = np.array([sensor.kind == "voltage" for sensor in sensors], dtype=bool)
        gain = 1 + np.where(is_voltage, VOLTAGE_GAIN, FLOW_GAIN) * rng.standard_normal(len(sensors))
        source, labels = np.arange(len(sensors)), list[Label]()
        if len(sensors) < LEAST_SENSORS:
            return cls(source, gain, labels)
        pairs = _neighbours(grid, sensors, rng)
        for pick in rng.permutation(len(pairs))[: len(sensors) // SENSORS_PER_SWAP + 1]:
            source[pairs[pick]] = pairs[pick][::-1]
            labels += [Label(0, "map_swapped", sensors[column].element) for column in pairs[pick]]
        # Sensor faults strike voltages, so those are spared wherever there are flows.
        is_free = (source == np.arange(len(sensors))) & (~is_voltage | is_voltage.all())
        count = len(sensors) // SENSORS_PER_RATIO + 1
        for column in rng.permutation(np.flatnonzero(is_free))[:count]:
            gain[column] *= rng.choice(VOLTAGE_RATIOS if is_voltage[column] else FLOW_RATIOS)
            labels.append(Label(0, "map_ratio", sensors[column].element))
        return cls(source, gain, labels)

    def applied(self, values: Floats) -> Floats:
        return np.asarray(values[..., self.source] * self.gain)


def _neighbours(grid: Grid, sensors: list[Sensor], rng: np.random.Generator) -> list[list[int]]:
    """At most one pair of like meters for each bus, on different branches."""
    panels = defaultdict[tuple[str, str], dict[str, int]](dict)
    for column, sensor in enumerate(sensors):
        if sensor.kind != "voltage":
            panels[sensor.site(grid), sensor.kind][sensor.element] = column
    shared = (list(panel.values()) for panel in panels.values() if len(panel) > 1)
    return [rng.permutation(columns)[:2].tolist() for columns in shared]
