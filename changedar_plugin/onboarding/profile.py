"""How each sensor has lately behaved, for `init` and `check`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..historian.points import Points
from ..historian.queries import Queries
from ..historian.rhythm import by_sensor, period
from .survey import DAY

SECOND = 10**9
ENOUGH_POINTS_EACH, MOST_POINTS = 100, 200_000
REGULAR_SHARE = 0.85


@dataclass(frozen=True)
class Profile:
    level: float  # the median size of its stored values; NaN if none is a number of good quality
    period: int | None  # in nanoseconds
    regular: bool  # polled, and not reporting by exception
    rises: int  # how often it rose, if like a counter it never fell but to start again


def sample(queries: Queries, sensors: int, newest: Sequence[int], now: int) -> tuple[Points, range]:
    """The latest points, and their span. It grows backwards, since the rate is not yet known."""
    end = min(sorted(newest)[len(newest) * 3 // 4], now) + 1
    start, length, parts = end, SECOND, list[Points]()
    while end - start < DAY and sum(map(len, parts)) < min(
        ENOUGH_POINTS_EACH * sensors, MOST_POINTS
    ):
        earlier = end - min(length, DAY)
        parts.append(queries.points(earlier, start)[0])
        start, length = earlier, 4 * length
    return Points.join(parts), range(start, end)


def profiles(points: Points) -> dict[int, Profile]:
    found = {}
    for column, own in by_sensor(points):
        values = own.values if own.good is None else own.values[own.good]
        values = np.abs(values[np.isfinite(values)])
        spacing, gaps = period(own.times), np.diff(own.times)
        regular = spacing and len(gaps) > 2 and np.mean(gaps < 1.7 * spacing) >= REGULAR_SHARE
        level = float(np.median(values)) if len(values) else np.nan
        found[column] = Profile(level, spacing, bool(regular), _rises(values))
    return found


def _rises(sizes: Floats) -> int:
    moves = np.diff(sizes)
    restarts = (moves < 0) & (sizes[1:] < sizes[:-1] / 2)
    return int((moves > 0).sum()) if (moves < 0).sum() == restarts.sum() <= 1 else 0


def lateness(ages: dict[int, int], known: dict[int, Profile]) -> int | None:
    """How overdue the next point is, for the slowest tenth of the polled sensors.

    It is one look, and so a lower bound: a point that is not due yet cannot be seen to be late.
    """
    overdue = sorted(
        max(ages[column] - profile.period, 0)
        for column, profile in known.items()
        if profile.regular and profile.period and column in ages
    )
    return overdue[(len(overdue) - 1) * 9 // 10] if overdue else None
