"""Different readings of one sensor at one time, of which only the last can count."""

from collections.abc import Iterable
from datetime import timedelta

import numpy as np

from ...arrays import Integers
from ...times import EPOCH, format_time
from ..points import Points
from .clock_changes import HOUR, clock_changes

DROPPED = {
    24 * HOUR: ("days", "time of day"),
    HOUR // 60: ("minutes", "seconds"),
    HOUR // 3600: ("seconds", "fractions"),
}
ZONES = range(-12, 15)  # hours from UTC


def collisions(batches: Iterable[Points]) -> str:
    """A sentence that counts them and names their likely cause, or nothing."""
    count, first, last, grain = 0, 0, 0, 0
    for points in batches:
        if len(times := _colliding(points)):
            first, last = first if count else int(times[0]), int(times[-1])
            count += len(times)
        grain = int(np.gcd.reduce(points.times, initial=grain))
    if not count:
        return ""
    moment = format_time(EPOCH + timedelta(microseconds=first // 1000))
    return (
        f"readings collide: {count:,} have the time of another reading of their sensor, first at "
        f"{moment}, and only the last of each counts. {_cause(first, last, grain)}"
    ).strip()


def _colliding(points: Points) -> Integers:
    order = np.lexsort((points.columns, points.times))
    earlier, later = order[:-1], order[1:]
    same = points.columns[earlier] == points.columns[later]
    same &= points.times[earlier] == points.times[later]
    earlier, later = earlier[same], later[same]
    return points[later[np.abs(points.values[later] - points.values[earlier]) > 0]].times


def _cause(first: int, last: int, grain: int) -> str:
    if last - first < HOUR and any("repeated" in clock_changes(first + n * HOUR) for n in ZONES):
        return (
            "They are within an hour on a day when clocks go back: the zone seems to have been "
            "dropped, as a spreadsheet does. Export the times in UTC, or with their offsets."
        )
    for unit, (whole, lost) in DROPPED.items():
        if grain % unit == 0:
            return (
                f"The times are whole {whole}: a spreadsheet may have dropped their {lost}. Use "
                "the export as it was before it was saved there."
            )
    return ""
