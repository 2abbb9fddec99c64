"""What the pass asks of a historian."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Floats, Integers

ALL_TICKS = (-(2**62), 2**62)


@dataclass(frozen=True)
class Block:
    """Ticks that have readings, ascending, with one column for each sensor. NaN is missing."""

    ticks: Integers
    values: Floats

    @classmethod
    def join(cls, parts: Sequence["Block"]) -> "Block":
        if len(parts) == 1:
            return parts[0]
        return cls(np.concatenate([p.ticks for p in parts]), np.vstack([p.values for p in parts]))

    def within(self, first: int, end: int) -> "Block":
        rows = slice(*np.searchsorted(self.ticks, [first, end]))
        return Block(self.ticks[rows], self.values[rows])

    def with_readings(self) -> "Block":
        filled = ~np.isnan(self.values).all(axis=1)
        return self if filled.all() else Block(self.ticks[filled], self.values[filled])


class Historian(Protocol):
    def read(self, first: int, end: int) -> Iterator[Block]:
        """The ticks from `first` up to but not including `end`, in blocks of bounded size.

        They stop at the newest point, so the next read starts after the last tick given.
        """
        ...

    def count_late(self) -> int:
        """How many points have arrived, since the last call, for ticks that were already read."""
        ...
