"""The weeks that a forecast is made from, thinned to steps of a quarter of an hour or more."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from ..arrays import Floats, Integers
from ..detect.levels import median
from ..errors import InputError
from ..historian.source import Block
from ..times import Timeline, format_duration
from .smf import FIRST_DAYS

DAY = timedelta(days=1)
STEPS = [timedelta(minutes=m) for m in (15, 20, 30, 60, 120, 180, 240, 360, 480, 720, 1440)]
LARGEST = 1e30  # beyond this a reading is a collector's code for none


@dataclass(frozen=True)
class Past:
    """One row for each step, and one column for each sensor. NaN is missing."""

    steps: Timeline
    first: int  # the number of the first step
    levels: Floats  # the median of each step's ticks
    samples: Floats  # one tick of each step: the band must hold ticks, which scatter more
    next_tick: int  # after the last reading

    @property
    def end(self) -> int:
        return self.first + len(self.levels)

    @property
    def days(self) -> float:
        """How much of it has readings. A day counts if half of its steps have any."""
        each_day, filled = (
            DAY // self.steps.interval,
            np.isfinite(self.levels[::-1]).sum(axis=1) > 0,
        )
        days = [filled[start : start + each_day] for start in range(0, len(filled), each_day)]
        return float(sum(len(day) if day.mean() >= 0.5 else day.sum() for day in days) / each_day)

    def part(self, end: int | None = None, columns: Integers | slice = slice(None)) -> "Past":
        """Some of the sensors, or the steps before `end`."""
        rows = slice(None if end is None else max(end - self.first, 0))
        levels, samples = self.levels[rows, columns], self.samples[rows, columns]
        return Past(self.steps, self.first, levels, samples, self.next_tick)


def steps_for(ticks: Timeline) -> Timeline:
    if ticks.interval > DAY:
        interval = format_duration(ticks.interval)
        raise InputError(f"A forecast needs a reading every day, and the interval is {interval}.")
    return Timeline(next(step for step in STEPS if step >= ticks.interval))


class Thinner:
    """Takes blocks of ticks in order, and keeps their latest `span`."""

    def __init__(self, ticks: Timeline, sensors: int, span: timedelta) -> None:
        self._ticks, self.steps, self._sensors = ticks, steps_for(ticks), sensors
        self._most = span // self.steps.interval
        self._done: deque[tuple[int, Floats]] = deque(maxlen=self._most)
        self._open: list[Floats] = []  # the ticks of the newest step
        self._step = self.next_tick = 0

    def resume(self, past: Past) -> int:
        """Begin with all but its last step, which may lack ticks. Returns the first tick to add."""
        rows = np.stack([past.levels[:-1], past.samples[:-1]], axis=1)
        self._done.extend(row for row in enumerate(rows, past.first) if np.isfinite(row[1]).any())
        self.next_tick = self._ticks.tick_from(self.steps.time(past.end - 1))
        return self.next_tick

    def add(self, blocks: Iterable[Block]) -> "Thinner":
        for block in filter(lambda block: len(block.ticks), map(Block.with_readings, blocks)):
            for step, rows in self._by_step(block):
                if step != self._step and self._open:
                    self._done.append((self._step, _thinned(self._open)))
                    self._open = []
                self._step = step
                self._open.append(rows)
            self.next_tick = int(block.ticks[-1]) + 1
        return self

    def past(self) -> Past:
        rows = [*self._done, (self._step, _thinned(self._open))] if self._open else [*self._done]
        end = rows[-1][0] + 1 if rows else 0
        rows = [(step, both) for step, both in rows if step >= end - self._most]
        rows = rows[self._strays(np.array([step for step, _ in rows], int)) :]
        first = rows[0][0] if rows else end
        table = np.full((2, end - first, self._sensors), np.nan, np.float32)
        for step, both in rows:
            table[:, step - first] = both
        return Past(self.steps, first, table[0], table[1], self.next_tick)

    def _strays(self, steps: Integers) -> int:
        """How many come before the first days that are full enough to start from."""
        span = FIRST_DAYS * (DAY // self.steps.interval)
        following = np.searchsorted(steps, steps + span) - np.arange(len(steps))
        return int(np.argmax(following >= span / 2)) if len(steps) else 0

    def _by_step(self, block: Block) -> Iterator[tuple[int, Floats]]:
        steps = block.ticks * self._ticks.nanoseconds // self.steps.nanoseconds
        numbers, starts = np.unique(steps, return_index=True)
        return zip(numbers.tolist(), np.split(block.values, starts[1:]), strict=True)


def _thinned(parts: list[Floats]) -> Floats:
    rows = np.vstack(parts)
    rows[np.abs(rows) > LARGEST] = np.nan
    level, sample = median(rows) if len(rows) > 1 else rows[0], rows[len(rows) // 2]
    return np.array([level, np.where(np.isnan(sample), level, sample)], np.float32)
