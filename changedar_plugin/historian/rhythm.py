"""How often sensors really report."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from ..arrays import Integers
from .points import Points

ROUND_SECONDS = (
    *(0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5),
    *(1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200, 86_400),
)
MOST_SENSORS_ASKED = 400
_ROUND = np.rint(np.array(ROUND_SECONDS) * 1e9).astype(np.int64)
_BOUNDS = np.sqrt(_ROUND[1:] * 1.0 * _ROUND[:-1])


def by_sensor(points: Points) -> Iterator[tuple[int, Points]]:
    """Each sensor that has points, and its points in order of time."""
    order = np.lexsort((points.times, points.columns))
    columns, starts = np.unique(points.columns[order], return_index=True)
    for column, chosen in zip(columns.tolist(), np.split(order, starts[1:]), strict=False):
        yield column, points[chosen]


def period(times: Integers) -> int | None:
    """One sensor's commonest spacing, in nanoseconds; a round one if its timestamps jitter.

    The commonest and not the median, as a sensor that reports by exception skips most scans.
    """
    gaps = np.diff(np.unique(times))
    if not len(gaps):
        return None
    spacings, counts = np.unique(gaps, return_counts=True)
    if 2 * counts.max() > len(gaps):
        return int(spacings[counts.argmax()])
    return int(_ROUND[np.bincount(np.searchsorted(_BOUNDS, gaps)).argmax()])


def usual_interval(points: Points) -> timedelta | None:
    """The shortest period that a quarter of the sensors keep up with; slower ones get held."""
    if len(present := np.flatnonzero(np.bincount(points.columns))) > MOST_SENSORS_ASKED:
        asked = np.random.default_rng(0).choice(present, MOST_SENSORS_ASKED, replace=False)
        points = points[np.isin(points.columns, asked)]
    periods = sorted(filter(None, (period(own.times) for _, own in by_sensor(points))))
    if not periods:
        return None
    return timedelta(milliseconds=max(round(periods[len(periods) // 4] / 1e6), 1))
