"""A file's times as instants: the order of day and month, the zone, and rows that have none."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta, tzinfo
from functools import cached_property
from itertools import islice

import numpy as np

from ...arrays import Flags, Integers
from ...errors import InputError
from ...tables.table import Table, clean
from ...tables.timestamps import (
    DayOrMonthError,
    ImpossibleTimeError,
    NoTimeError,
    any_time,
    parse_timestamp,
    shows_day_first,
)
from ...times import EPOCH, MICROSECOND
from .clock_changes import LOCAL_EPOCH, Clock

# Beyond both, rows without a time are no footer: the file is being misread.
FEW_ROWS, FEW_SHARE = 20, 0.1
log = logging.getLogger(__name__)


class TimeColumn:
    """Reads the times of a file batch by batch, from top to bottom.

    `all_times` starts again from the top; it is used to look ahead, as for a day above 12.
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
        self._clocks: dict[int, Clock] = defaultdict(lambda: Clock(table, zone))
        self._has_bare = False
        self._read = 0
        self._skipped = dict.fromkeys((NoTimeError, ImpossibleTimeError), 0)
        self._first_skipped: dict[type[NoTimeError], str] = {}

    def read(
        self, lines: Sequence[int], texts: Sequence[str], column: int
    ) -> tuple[Flags, Integers]:
        """Which rows have a time, and those times in nanoseconds since the epoch."""
        first_line = dict(zip(reversed(texts), reversed(lines), strict=True))
        distinct = {text: place for place, text in enumerate(dict.fromkeys(texts))}
        places = np.array([distinct[text] for text in texts])
        parsed, kept = np.zeros((len(distinct), 3), np.int64), np.ones(len(distinct), bool)
        counts = np.bincount(places).tolist()
        for text, place in distinct.items():
            try:
                parsed[place] = self._parse(clean(text))
            except ValueError as error:
                reason = f"{self._table.place(first_line[text])}: {error}"
                if not isinstance(error, NoTimeError):
                    raise InputError(f"{reason}.") from None
                kept[place] = False
                self._skipped[type(error)] += counts[place]
                self._first_skipped.setdefault(type(error), reason)
        kept = kept[places]
        times, doubled, bare = parsed[places[kept]].T
        self._read += len(times)
        if not len(times):
            return kept, times
        self._has_bare |= bool(bare.any())
        lines = lines if kept.all() else np.array(lines)[kept].tolist()
        return kept, self._clocks[column].follow(lines, times, doubled, bare > 0)

    def finish(self) -> None:
        for kind, reason in self._first_skipped.items():
            count = self._skipped[kind]
            is_many = kind is NoTimeError and count > max(FEW_ROWS, FEW_SHARE * self._read)
            if is_many or not self._read:
                raise InputError(f"{reason}. Rows like it: {count:,}; with a time: {self._read:,}.")
            log.warning("%s. Rows like it are skipped (%s in all).", reason, f"{count:,}")
        if self._has_bare:
            log.warning(
                "%s: the times have no zone, and were taken for UTC. If they are local, set "
                "readings.timezone.",
                self._table.path,
            )
        if doubt := next(filter(None, (clock.doubt() for clock in self._clocks.values())), ""):
            log.warning("%s", doubt)

    def _parse(self, text: str) -> tuple[int, int, bool]:
        """The instant; how much later its second coming is, if any; and whether UTC is assumed."""
        try:
            time, abbreviation = parse_timestamp(text, self._day_first)
        except DayOrMonthError:
            self._day_first = self._look_for_day(text)
            time, abbreviation = parse_timestamp(text, self._day_first)
        if time.year == EPOCH.year and self._is_recent:
            raise ImpossibleTimeError(f'"{text}" is what a clock shows that was never set')
        if time.tzinfo:
            return _nanoseconds(time - EPOCH), 0, False
        if self._zone is None and not abbreviation:
            return _nanoseconds(time - LOCAL_EPOCH), 0, True
        earlier, later = self._instants(text, time, abbreviation)
        return earlier, later - earlier, False

    @cached_property
    def _is_recent(self) -> bool:
        """A simulation may count from 1970; a recording of this century does not."""
        times = filter(None, map(any_time, map(clean, self._all_times())))
        recent = (time for time in times if time.year >= 2000)
        return next(islice(recent, FEW_ROWS, None), None) is not None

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


def _nanoseconds(since_epoch: timedelta) -> int:
    return since_epoch // MICROSECOND * 1000
