"""Days by the wall clock, which is what load follows when daylight saving begins or ends."""

from datetime import UTC, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from ..arrays import Floats, Integers
from .gaps import mean, ratio
from .past import DAY, Past
from .smf import WEEK

# One for each set of dates on which many people's clocks change.
USUAL_RULES = ("Europe/Berlin", "America/New_York", "Australia/Sydney", "Pacific/Auckland")
CLEARLY_BETTER = 0.7


class Clock:
    """Cuts the past into days that end with its last step, so no day is ever half seen."""

    def __init__(self, past: Past, zone: tzinfo) -> None:
        self._past, self._zone = past, zone
        self.steps_a_day = DAY // past.steps.interval
        self._places = self.places(np.arange(past.first, past.end))

    def places(self, steps: Integers) -> Integers:
        """On the wall clock, counted from the first step after the past."""
        timeline, end = self._past.steps, self._past.end

        def offset(step: int) -> timedelta:
            return timeline.time(step).astimezone(self._zone).utcoffset() or timedelta()

        last = offset(end - 1)
        shifts = [round((offset(step) - last) / timeline.interval) for step in steps.tolist()]
        return np.asarray(steps - end + shifts)

    def fold(self, rows: Floats) -> Floats:
        """Days × steps × sensors. A skipped hour is a gap; a repeated one counts once."""
        days = -(int(self._places.min()) // self.steps_a_day)
        folded = np.full((days * self.steps_a_day, rows.shape[1]), np.nan, rows.dtype)
        is_past = self._places < 0
        folded[self._places[is_past]] = rows[is_past]
        return folded.reshape(days, self.steps_a_day, -1)

    def unfold(self, days: Floats, count: int) -> Floats:
        """The next `count` steps, from the days that follow the past."""
        rows, end = days.reshape(-1, days.shape[2]), self._past.end
        places = self.places(np.arange(end, end + count)).clip(0)
        return rows[np.where(places < len(rows), places, places - self.steps_a_day)]


def followed_zone(past: Past) -> tzinfo:
    """For a site that names none: one whose change of the clocks the readings have followed."""
    steps, each_day = np.arange(past.first, past.end), DAY // past.steps.interval
    for zone in map(ZoneInfo, USUAL_RULES):
        shifts = Clock(past, zone).places(steps) - (steps - past.end)
        change = np.count_nonzero(shifts)
        if each_day <= change <= len(steps) - each_day:
            before = _shape(past.levels[:change][::-1], each_day)[::-1]
            after = _shape(past.levels[change:], each_day)
            moved, unmoved = (
                np.square(np.roll(before, shift, axis=0) - after).sum() for shift in (shifts[0], 0)
            )
            if moved < CLEARLY_BETTER * unmoved:
                return zone
    return UTC


def _shape(rows: Floats, each_day: int) -> Floats:
    """Of the first days, without its level and size."""
    days = min(len(rows) // each_day, WEEK)
    shape = mean(rows[: days * each_day].reshape(days, each_day, -1))
    shape = np.nan_to_num(shape - mean(shape))
    return ratio(shape, np.linalg.norm(shape, axis=0))
