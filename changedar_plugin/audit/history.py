"""The readings under audit, as one table."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Integers
from ..events.wording import Wording, listed
from ..grid.network import Grid
from ..grid.sensors import Sensor
from ..historian.source import Block
from ..times import Timeline, format_time

MOST_VALUES = 100_000_000
LARGEST = 1e18  # its square is still a 32-bit float


@dataclass(frozen=True)
class History:
    """A row for each tick with any reading. Nothing is held: NaN means that no point came."""

    grid: Grid
    sensors: Sequence[Sensor]
    timeline: Timeline
    ticks: Integers
    values: Floats
    is_cut: bool = False  # older readings were left out, for want of memory

    @classmethod
    def of(
        cls, grid: Grid, sensors: Sequence[Sensor], timeline: Timeline, blocks: Iterable[Block]
    ) -> "History":
        kept, rows, is_cut = deque[Block](), 0, False
        for block in blocks:
            values = block.values.clip(-LARGEST, LARGEST).astype(np.float32)
            kept.append(Block(block.ticks, values))
            rows += len(values)
            while len(kept) > 1 and rows * len(sensors) > MOST_VALUES:
                rows, is_cut = rows - len(kept.popleft().ticks), True
        whole = Block.join(kept or [Block(np.empty(0, int), np.empty((0, len(sensors))))])
        return cls(grid, sensors, timeline, whole.ticks, whole.values, is_cut)

    @cached_property
    def wording(self) -> Wording:
        return Wording(self.grid, self.sensors)

    def time(self, row: int) -> str:
        return format_time(self.timeline.time(int(self.ticks[row])))

    def named(self, column: int) -> str:
        """Such as 'P0031, the current on line 57 (Oberfeld–Rain)'."""
        return f"{self.sensors[column].tag}, the {self.wording.signal(column)}"

    def tags(self, columns: Iterable[int]) -> tuple[str, ...]:
        return tuple(self.sensors[column].tag for column in columns)

    def elements(self, columns: Iterable[int]) -> tuple[str, ...]:
        return tuple(self.sensors[column].element for column in columns)

    def sites(self, columns: Iterable[int]) -> str:
        """The buses at which some sensors stand, for a sentence."""
        return listed(list(dict.fromkeys(map(self.wording.place, columns))))
