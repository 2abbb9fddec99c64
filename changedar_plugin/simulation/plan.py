"""What a simulation is asked for, and what it gives."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from ..arrays import Floats
from ..grid.sensors import Sensor

LEAD_IN = 120  # ticks without events, so that a detector can warm up
CLEARANCE = 15  # least ticks between one switching and the next


@dataclass(frozen=True)
class Plan:
    ticks: int = 1440
    interval: timedelta = timedelta(minutes=1)
    outages: int = 10
    outage_ticks: int = 20  # 0: a tripped line stays out
    blackouts: bool = True  # whether an outage may cut buses off
    sensor_faults: int = 0
    load_swing: float = 0.3  # how far below its peak the daily load falls
    load_noise: float = 0.005
    meter_noise: float = 0.005  # relative; a tenth of it on voltages
    dirty: bool = True  # gaps and spikes
    seed: int = 0
    transients: int = 0  # lines that trip and reclose
    transient_ticks: int = 1
    operated: bool = False  # a grid that people operate, and that differs from its model
    routine: float = 1.0  # the share of its tap changers, capacitors and large loads that switch

    def ticks_in(self, minutes: float) -> int:
        return max(round(timedelta(minutes=minutes) / self.interval), 1)

    @property
    def hours(self) -> Floats:
        """Of each tick, since the first midnight."""
        return np.arange(self.ticks) * (self.interval / timedelta(hours=1))


@dataclass(frozen=True)
class Label:
    tick: int
    kind: str  # outage, restoration, transient, sensor_<fault>, routine_<what> or map_<error>
    element: str
    visible: bool | None = None  # judged only for the switchings of an operated grid


@dataclass(frozen=True)
class Telemetry:
    sensors: list[Sensor]
    values: Floats  # ticks × sensors
    labels: list[Label]
