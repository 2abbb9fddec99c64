"""How often sensors really report."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import compress

import numpy as np

from ..arrays import Integers
from .points import Points

ROUND_SECONDS = (
    *(0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5),
    *(1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200, 86_400),
)
MOST_SENSORS_ASKED = 400
VARIED = 3.5  # the long pauses of a sensor that reports by exception, over its short ones
SKIPPED_SCANS = 10  # at most, in the shortest pauses
TICKS_PER_PAUSE = 30  # at most, in a usual one: or no noise could be learned
FEW_POINTS = 8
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


def _is_by_exception(times: Integers) -> bool:
    """Its pauses vary, where those of one that is polled and loses some points do not."""
    gaps = np.diff(np.unique(times))
    if len(gaps) < 2 or gaps.max() <= VARIED * gaps.min():
        return False
    short, long = np.quantile(gaps, [0.15, 0.85])
    return bool(long > VARIED * short)


def _scan(gaps: Integers) -> int:
    """The period at which sensors that report by exception are looked at."""
    (short, usual), step = np.quantile(gaps, [0.02, 0.5]), int(np.gcd.reduce(gaps))
    # A far finer step is just that of the timestamps.
    scan = step if short <= SKIPPED_SCANS * step else _rounded(short)
    return max(scan, _rounded(usual / TICKS_PER_PAUSE))


def _rounded(nanoseconds: float) -> int:
    return int(_ROUND[np.searchsorted(_BOUNDS, nanoseconds)])


def _asked(points: Points) -> list[Integers]:
    """The times of each sensor, or of some if there are many."""
    if len(present := np.flatnonzero(np.bincount(points.columns))) > MOST_SENSORS_ASKED:
        asked = np.random.default_rng(0).choice(present, MOST_SENSORS_ASKED, replace=False)
        points = points[np.isin(points.columns, asked)]
    return [own.times for _, own in by_sensor(points)]


def is_compressed(points: Points) -> bool:
    """Whether a quarter of the sensors report by exception."""
    varied = list(map(_is_by_exception, _asked(points)))
    return 4 * sum(varied) >= len(varied) > 0


def usual_interval(points: Points) -> timedelta | None:
    """The shortest period that a quarter of the sensors keep up with; slower ones get held."""
    series, periods = _asked(points), []
    if is_compressed(points):
        # One with few points cannot show that it reports by exception too.
        polled = [len(times) > FEW_POINTS and not _is_by_exception(times) for times in series]
        gaps = [np.diff(np.unique(t)) for t, flag in zip(series, polled, strict=True) if not flag]
        series, periods = list(compress(series, polled)), [_scan(np.concatenate(gaps))] * len(gaps)
    periods = sorted([*periods, *filter(None, map(period, series))])
    if not periods:
        return None
    return timedelta(milliseconds=max(round(periods[len(periods) // 4] / 1e6), 1))
