"""A file's times as instants: the order of day and month, the zone, and clock changes."""

import logging
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from ...arrays import Flags, Integers
from ...errors import InputError
from ...tables.table import Table, clean
from ...tables.timestamps import DayOrMonthError, parse_timestamp, shows_day_first
from ...times import EPOCH, MICROSECOND

HOUR = 3600 * 10**9
ORDERLY_SHARE = 0.8
LOCAL_EPOCH = EPOCH.replace(tzinfo=None)
log = logging.getLogger(__name__)


class TimeColumn:
    """Reads the times of a file batch by batch, from top to bottom.

    `all_times` starts again from the top; it is used to look ahead for a day above 12.
    """

    def __init__(
        self,
        table: Table,
        zone: tzinfo | None,
        day_first: bool | None,
        all_times: Callable[[], Iterator[str]],
    ) -> None:
        self._table, self._zone, self._day_first = table, zone, day_first
        self._all_times = all_times
        self._previous: int | None = None
        self._forward = self._backward = 0
        self._usual_step = 0
        self._warned = False
        # The present run of rows in an hour that the clock shows twice: its first line, whether
        # the clock has been seen to turn, and the latest time.
        self._run: tuple[int, bool, int] | None = None
        self._unturned: list[int] = []

    def read(self, lines: Sequence[int], texts: Sequence[str]) -> Integers:
        """Nanoseconds since the epoch."""
        first_line = dict(zip(reversed(texts), reversed(lines), strict=True))
        distinct = {text: place for place, text in enumerate(dict.fromkeys(texts))}
        parsed = [self._parse(first_line[text], clean(text)) for text in distinct]
        times, doubled, bare = np.array(parsed, np.int64)[[distinct[text] for text in texts]].T
        steps = np.diff(times, prepend=times[0] if self._previous is None else self._previous)
        self._previous = int(times[-1])
        self._forward += int((steps > 0).sum())
        self._backward += int((steps < 0).sum())
        if steps.any() and not self._usual_step:
            self._usual_step = int(np.median(np.abs(steps[steps != 0])))
        if bare.any():
            self._refuse_clock_changes(lines, times, steps, bare > 0)
        if doubled.any() or self._run:
            return self._unfolded(lines, times, doubled)
        return np.asarray(times)

    def finish(self) -> None:
        self._end_run()
        if self._unturned:
            log.warning(
                "%s: the clock shows this hour twice, but the file has it once; it was taken for "
                "the %s. Times in UTC or with offsets leave no doubt.",
                self._table.place(self._unturned[0]),
                "first" if self._direction > 0 else "second",
            )

    def _parse(self, line: int, text: str) -> tuple[int, int, bool]:
        """The instant; how much later its second coming is, if any; and whether UTC is assumed."""
        try:
            try:
                time, abbreviation = parse_timestamp(text, self._day_first)
            except DayOrMonthError:
                self._day_first = self._look_for_day(text)
                time, abbreviation = parse_timestamp(text, self._day_first)
            if time.tzinfo:
                return _nanoseconds(time - EPOCH), 0, False
            if self._zone is None and not abbreviation:
                return _nanoseconds(time - LOCAL_EPOCH), 0, True
            earlier, later = self._instants(text, time, abbreviation)
            return earlier, later - earlier, False
        except ValueError as error:
            raise InputError(f"{self._table.place(line)}: {error}.") from None

    def _look_for_day(self, text: str) -> bool:
        for other in self._all_times():
            if (day_first := shows_day_first(clean(other))) is not None:
                return day_first
        raise ValueError(
            f'"{text}" could have the day or the month first, and no date in the file tells. '
            "Set readings.day_first to true or false"
        )

    def _instants(self, text: str, time: datetime, abbreviation: str) -> tuple[int, int]:
        both = [time.replace(tzinfo=self._zone, fold=fold) for fold in (0, 1)]
        both = [local for local in both if abbreviation in ("", local.tzname())]
        if not both:
            raise ValueError(
                f'"{text}" is in {abbreviation}. Set readings.timezone to the zone that is meant, '
                "such as Europe/Berlin"
            )
        earlier, later = (_nanoseconds(both[end] - EPOCH) for end in (0, -1))
        if later < earlier:
            raise ValueError(
                f'"{text}" was skipped by the clocks of {self._zone}. Check readings.timezone; a '
                "clock that ignores summer time has a fixed offset, such as +01:00"
            )
        return earlier, later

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
            if change in _clock_changes(middle - middle % (HOUR // 4)):
                raise InputError(
                    f"{self._table.place(lines[row])}: the times have no zone, and an hour is "
                    f"{change} here, as at a clock change. Set readings.timezone, for example to "
                    "Europe/Berlin, or to UTC if that is what they are in."
                )
        if not self._warned:
            self._warned = True
            log.warning(
                "%s: the times have no zone, and were taken for UTC. If they are local, set "
                "readings.timezone.",
                self._table.path,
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


def _nanoseconds(since_epoch: timedelta) -> int:
    return since_epoch // MICROSECOND * 1000


@lru_cache(maxsize=4096)
def _clock_changes(wall_time: int) -> set[str]:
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
