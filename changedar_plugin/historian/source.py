"""What the pass asks of a historian."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from ..arrays import Floats, Integers


@dataclass(frozen=True)
class Block:
    """Ticks that have readings, ascending, with one column for each sensor. NaN is missing."""

    ticks: Integers
    values: Floats


class Historian(Protocol):
    def read(self, first: int, end: int) -> Iterator[Block]:
        """The ticks from `first` up to but not including `end`, in blocks of bounded size.

        They stop at the newest point, so the next read starts after the last tick given.
        """
        ...

    def count_late(self) -> int:
        """How many points have arrived, since the last call, for ticks that were already read."""
        ...
