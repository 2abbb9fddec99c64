"""The hour that a clock repeats or skips, as the order of one column's times shows it."""

from collections.abc import Sequence
from datetime import UTC, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from ...arrays import Flags, Integers
from ...errors import InputError
from ...tables.table import Table
from ...times import EPOCH

HOUR = 3600 * 10**9
ORDERLY_SHARE = 0.8
LOCAL_EPOCH = EPOCH.replace(tzinfo=None)


class Clock:
    """Follows one column of times, from top to bottom."""

    def __init__(self, table: Table, zone: tzinfo | None) -> None:
        self._table, self._zone = table, zone
        self._previous: int | None = None
        self._forward = self._backward = 0
        self._usual_step = 0
        # The present run of rows in an hour that the clock shows twice: its first line, whether
        # the clock has been seen to turn, and the latest time.
        self._run: tuple[int, bool, int] | None = None
        self._unturned: list[int] = []

    def follow(
        self, lines: Sequence[int], times: Integers, doubled: Integers, bare: Flags
    ) -> Integers:
        """`doubled` is how much later a time's second coming is; a `bare` one has no zone."""
        steps = np.diff(times, prepend=times[0] if self._previous is None else self._previous)
        self._previous = int(times[-1])
        self._forward += int((steps > 0).sum())
        self._backward += int((steps < 0).sum())
        if steps.any() and not self._usual_step:
            self._usual_step = int(np.median(np.abs(steps[steps != 0])))
        if bare.any():
            self._refuse_clock_changes(lines, times, steps, bare)
        if doubled.any() or self._run:
            return self._unfolded(lines, times, doubled)
        return np.asarray(times)

    def doubt(self) -> str:
        """At the end: a sentence on a repeated hour that could be either, or nothing."""
        self._end_run()
        if not self._unturned:
            return ""
        return (
            f"{self._table.place(self._unturned[0])}: the clock shows this hour twice, but the "
            f"file has it once; it was taken for the {'first' if self._direction > 0 else 'second'}"
            ". Times in UTC or with offsets leave no doubt."
        )

    @property
    def _direction(self) -> int:
        return 1 if self._forward >= self._backward else -1

    def _refuse_clock_changes(
        self, lines: Sequence[int], times: Integers, steps: Integers, bare: Flags
    ) -> None:
        """Taken for UTC, local times would mix two hours in autumn, and move by one in spring."""
        moves, usual = steps * self._direction, min(self._usual_step, HOUR)
        repeats = (moves <= -HOUR // 2) & (moves >= -HOUR)
        skips = (moves > HOUR) & (moves <= HOUR + 2 * usual)
        for row in np.flatnonzero(bare & (repeats | skips)).tolist():
            middle = int(times[row] - steps[row] // 2)
            change = "repeated" if repeats[row] else "skipped"
            if change in clock_changes(middle - middle % (HOUR // 4)):
                raise InputError(
                    f"{self._table.place(lines[row])}: the times have no zone, and an hour is "
                    f"{change} here, as at a clock change. Set readings.timezone, for example to "
                    "Europe/Berlin, or to UTC if that is what they are in."
                )

    def _unfolded(self, lines: Sequence[int], times: Integers, doubled: Integers) -> Integers:
        """In the repeated hour, the rows after the clock turns back belong to its other pass."""
        result, direction = times.copy(), self._direction
        for row, (time, shift) in enumerate(zip(times.tolist(), doubled.tolist(), strict=True)):
            if not shift:
                self._end_run()
                continue
            line, turned, latest = self._run or (lines[row], False, time)
            back = (latest - time) * direction
            turns = self._run is not None and (2 * back >= shift or self._usual_step >= shift)
            orderly = ORDERLY_SHARE * (self._forward + self._backward)
            if (turns and turned) or max(self._forward, self._backward) < orderly:
                raise InputError(
                    f"{self._table.place(lines[row])}: the clocks of {self._zone} show this time "
                    "twice, and the order of the rows does not tell which is meant. Export the "
                    "times in UTC, or with their offsets."
                )
            self._run = line, turned or turns, time
            result[row] += shift * (self._run[1] == (direction > 0))
        return result

    def _end_run(self) -> None:
        if self._run and not self._run[1] and not self._unturned:
            self._unturned.append(self._run[0])
        self._run = None


@lru_cache(maxsize=4096)
def clock_changes(wall_time: int) -> set[str]:
    """Whether the clocks of any zone repeat or skip this time."""
    time = LOCAL_EPOCH + timedelta(microseconds=wall_time // 1000)
    changes = set()
    for zone in _all_zones():
        first, second = (time.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
        if first != second:
            changes.add("repeated" if first < second else "skipped")
    return changes


@lru_cache(maxsize=1)
def _all_zones() -> list[ZoneInfo]:
    return [ZoneInfo(name) for name in available_timezones()]
