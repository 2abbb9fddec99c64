"""Points as a historian stores them, and the one value that each tick takes from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..machine_code import compiled
from .holding import UNUSABLE


@dataclass(frozen=True)
class Points:
    """Points in any order. Of two at one time from one sensor, the later in the arrays counts.

    A NaN value is a point that carries no reading, such as "I/O Timeout". An empty cell is no
    point at all, and is left out.
    """

    times: Integers  # nanoseconds since the epoch
    columns: Integers  # each point's sensor, by its place in the map
    values: Floats  # before `scale`
    good: Flags | None = None  # from `quality.is_good`, if there is a quality

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, chosen: Flags | Integers | slice) -> Self:
        good = None if self.good is None else self.good[chosen]
        return type(self)(self.times[chosen], self.columns[chosen], self.values[chosen], good)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        parts = [part for part in parts if len(part)]
        if len(parts) == 1:
            return parts[0]
        if not parts:
            return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        flags = [np.ones(len(part), bool) if part.good is None else part.good for part in parts]
        return cls(
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.values for part in parts]),
            None if all(part.good is None for part in parts) else np.concatenate(flags),
        )


def gather(points: Points, rows: Integers, height: int, angles: Flags) -> tuple[Floats, Floats]:
    """Two tables of ticks by sensors: the lower median of each tick's points, and the last one.

    Unlike a mean, that median is a value that was really read: a spike does not move it, and a
    step within the tick does not blur.
    """
    width = len(angles)
    medians, latest = np.empty((2, height, width))
    columns, values = np.ascontiguousarray(points.columns, np.int64), points.values
    if _place_singly(medians, latest, rows, columns, np.ascontiguousarray(values), UNUSABLE):
        return medians, latest

    cells = rows * width + columns
    medians, latest = np.full((2, height * width), np.nan)
    order = np.lexsort((points.times, cells))
    cells, times, values = cells[order], points.times[order], values[order]
    last = np.append(cells[1:] != cells[:-1], True)
    latest[cells[last]] = np.fmin(values[last], UNUSABLE)
    kept = (last | np.append(times[1:] != times[:-1], True)) & ~np.isnan(values)
    cells, values = cells[kept], values[kept]
    filled, starts, counts = np.unique(cells, return_index=True, return_counts=True)
    ranks = values
    if angles.any() and len(values):
        # Angles are ranked around their mean direction, as 179° lies beside −179°.
        turns = np.exp(1j * np.radians(values))
        centres = np.repeat(np.add.reduceat(turns, starts), counts)
        ranks = np.where(angles[cells % width], np.angle(turns * centres.conj()), values)
    medians[filled] = values[np.lexsort((ranks, cells))][starts + (counts - 1) // 2]
    return medians.reshape(-1, width), latest.reshape(-1, width)


@compiled
def _place_singly(
    medians: Floats,
    latest: Floats,
    rows: Integers,
    columns: Integers,
    values: Floats,
    unusable: float,
) -> bool:
    """False as soon as two points share a cell."""
    medians[:], latest[:] = np.nan, np.nan
    for n, value in enumerate(values):
        row, column = rows[n], columns[n]
        if not np.isnan(latest[row, column]):
            return False
        medians[row, column], latest[row, column] = value, unusable if np.isnan(value) else value
    return True
