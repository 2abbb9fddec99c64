"""A forecast as it is shown: for the ticks after the last reading."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cached_property

import numpy as np

from ..arrays import Floats, Integers
from ..grid.network import Grid
from ..grid.sensors import Sensor
from ..times import Timeline
from .past import Past
from .projection import Projection
from .streamcast import WhatIf


@dataclass(frozen=True)
class Forecast:
    """Values are in the sensors' units, after `scale`."""

    name: str
    grid: Grid
    sensors: Sequence[Sensor]
    timeline: Timeline
    ticks: range
    zone: tzinfo  # in which times are told
    followed: tzinfo  # whose wall clock the days were cut by
    past: Past
    projection: Projection
    what_if: WhatIf
    wanted: Sequence[int]  # the columns that were asked for

    @cached_property
    def columns(self) -> list[int]:
        """Those of the wanted ones that have enough readings."""
        gaps = np.isnan(self.projection.low).sum(axis=0)
        return [column for column in self.wanted if not gaps[column]]

    @cached_property
    def largest_first(self) -> list[int]:
        """Flows before all else."""
        sizes = np.abs(self.projection.value).max(axis=0)
        flows = ("current", "active power")
        return sorted(self.columns, key=lambda c: (self.sensors[c].kind not in flows, -sizes[c]))

    def time_of(self, row: int) -> datetime:
        """The start of one of the projection's steps."""
        return self.past.steps.time(self.past.end + row)

    def at(self, ticks: Integers) -> Floats:
        """Ticks × `columns` × value, low and high; on a line between the middles of the steps."""
        ratio = self.timeline.interval / self.past.steps.interval
        places = ((ticks + 0.5) * ratio - self.past.end + 0.5).clip(0, len(self._knots) - 1)
        before = np.minimum(places.astype(int), len(self._knots) - 2)
        share = (places - before)[:, None, None]
        return np.asarray(self._knots[before] * (1 - share) + self._knots[before + 1] * share)

    @cached_property
    def _knots(self) -> Floats:
        """The first is the last step of the past, with the band of the next."""
        projection = self.projection
        steps = np.stack([projection.value, projection.low, projection.high], axis=2)
        jump = np.nan_to_num(self.past.levels[-1] - projection.unchanged[0])
        last = np.maximum(steps[0] + jump[:, None], projection.floor[:, None])
        return np.concatenate([[last], steps])[:, self.columns]
