"""What the pass asks of a historian, and how points become ticks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Floats, Integers


@dataclass(frozen=True)
class Block:
    """Ticks that have readings, ascending, with one column for each sensor. NaN is missing."""

    ticks: Integers
    values: Floats


class Historian(Protocol):
    def read(self, first: int, end: int) -> Iterator[Block]:
        """The ticks from `first` up to but not including `end`, in blocks of bounded size."""
        ...


def align(ticks: Integers, columns: Integers, values: Floats, sensors: int) -> Block:
    """Gather points in any order into rows.

    Of several points in one tick the lower median is kept. Unlike a mean it is a value that was
    really read: a spike does not move it, and a step within the tick does not blur.
    """
    usable = np.isfinite(values)
    ticks, columns, values = ticks[usable], columns[usable], values[usable]
    present, rows = np.unique(ticks, return_inverse=True)
    cells = rows * sensors + columns
    counts = np.bincount(cells, minlength=len(present) * sensors)
    table = np.full(len(present) * sensors, np.nan)
    if counts.max(initial=0) <= 1:
        table[cells] = values
    else:
        middle = np.cumsum(counts) - counts + (counts - 1) // 2
        table[counts > 0] = values[np.lexsort((values, cells))][middle[counts > 0]]
    return Block(present, table.reshape(-1, sensors))
